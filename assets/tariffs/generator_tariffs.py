"""Generators' tariffs by the reverse MW-mile method."""

from datetime import datetime

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import (
    PERIOD,
    PERIODS,
    for_each_partition,
    reference,
    settings,
    stored_tables,
)
from tpm_pipeline.assets.deeper_connection.charges import assets_with_revenue
from tpm_pipeline.assets.raw.grid import GRID, TRACED, one_interval
from tpm_pipeline.contracts import other_methods as tables
from tpm_pipeline.contracts.calendar import show
from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.errors import TpmError, counted, some
from tpm_pipeline.contracts.market import Intervals
from tpm_pipeline.contracts.other_methods import GeneratorCircuitFlows, GeneratorTariffs
from tpm_pipeline.contracts.reference import GridAssets
from tpm_pipeline.contracts.tracing import Coverage
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.shift_factors import has_reactances
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tariffs import reverse_mw_mile
from tpm_pipeline.settings import ReverseMwMile
from tpm_pipeline.sources import cells
from tpm_pipeline.storage.step import Check, Skip
from tpm_pipeline.storage.work import Work

RECOVERED = Check("payments_sum_to_the_revenue", "Generators' payments sum to the revenue to be recovered.")


def _chosen(work: Work, wanted: list[str]) -> pl.DataFrame:
    """The chosen intervals that lie in the period; without any, the one with the most load."""
    traced, starts = work.read(Intervals, TRACED), []
    for text in wanted:
        try:
            start = cells.instant(text)[0]
        except ValueError as error:
            raise TpmError(f"tpm.toml, reverse_mw_mile.intervals: '{text}' {error}.") from None
        if show(start)[:7] in work.period.months:
            if start not in traced["interval_start"]:
                raise TpmError(
                    f"tpm.toml, reverse_mw_mile.intervals: no interval was traced at {text}. Choose another."
                )
            starts.append(start)
    if wanted and not starts:
        work.note(["None of reverse_mw_mile.intervals is in this period, so its peak load was used."])
    peak = traced.sort("load_mw", descending=True, nulls_last=True, maintain_order=True).head(1)
    return traced.filter(pl.col("interval_start").is_in(starts)) if starts else peak


def _with_ratings(work: Work, nets: dict[datetime, Network]) -> dict[datetime, Network]:
    """The intervals whose cases give reactances and capacities."""
    rated = {
        start: net
        for start, net in nets.items()
        if has_reactances(net) and net.branches["capacity_mw"].null_count() < net.branches.height
    }
    if not rated:
        raise Skip("the cases give no reactances or no capacities")
    if unrated := [show(start) for start in nets if start not in rated]:
        work.note(
            [f"Generators' tariffs leave out {some(unrated)}: the cases give no reactances or no capacities."]
        )
    return rated


def _circuits(work: Work, nets: list[Network]) -> pl.DataFrame:
    """The circuits in service that have revenue. Sites are no part of this tariff."""
    branches = pl.concat(net.branches.select("branch", "capacity_mw") for net in nets).cast(AS_TEXT)
    assets = assets_with_revenue(work, branches["branch"]).filter(pl.col("annual_revenue") > 0)
    in_service = pl.col("asset").is_in(branches["branch"].implode())
    circuits, sites = assets.filter(in_service), pl.concat(net.site_names for net in nets)
    if not circuits.height:
        raise Skip("no circuit in service has revenue in reference/grid_assets.csv")
    unrated = branches.filter(pl.col("capacity_mw").fill_null(0) <= 0)["branch"]
    if names := some(circuits.filter(pl.col("asset").is_in(unrated.implode()))["asset"]):
        raise Skip(f"the cases give no capacity for {names}, for which there is revenue")
    absent = assets.filter(~in_service, ~pl.col("asset").is_in(sites.implode()))
    if absent.height and work.settings(ReverseMwMile).revenue is None:
        work.note(
            [
                f"Generators' tariffs leave out the {absent['annual_revenue'].sum():,.0f} of revenue of assets not in "
                f"service at the time: {some(absent['asset'])}. To recover it, set revenue in [reverse_mw_mile]."
            ]
        )
    return circuits


@dg.multi_asset(
    **stored_tables(
        GeneratorTariffs,
        GeneratorCircuitFlows,
        deps=[
            Coverage,
            *GRID,
            PERIOD,
            settings(ReverseMwMile),
            reference(tables.Generators),
            reference(GridAssets),
        ],
        partitions_def=PERIODS,
        checks=[RECOVERED],
    ),
    group_name="tariffs",
    code_version="2",
)
@for_each_partition
def generator_tariffs(work: Work) -> None:
    work.skip_without(Coverage, *GRID)
    settings, generators = work.settings(ReverseMwMile), work.reference(tables.Generators)
    work.reference(GridAssets, needed=True)
    chosen = _chosen(work, settings.intervals)["interval_start"]
    nets_by_start = _with_ratings(work, {start: one_interval(work, start) for start in chosen})
    starts, nets = list(nets_by_start), list(nets_by_start.values())
    circuits = _circuits(work, nets)
    each, dispatches = zip(
        *(reverse_mw_mile.circuit_flows(net, circuits, generators.rows["node"]) for net in nets), strict=True
    )
    dispatch = pl.concat(dispatches).group_by("node").agg(pl.max("dispatch_mw"), intervals=pl.len())
    rows = pl.concat(each).join(dispatch, on="node")
    flows = totals(
        rows,
        ["node", "branch"],
        mw=pl.col("mw") / len(nets),
        locational_per_kw=pl.col("locational_per_kw") / pl.col("intervals"),
    )
    revenue = float(circuits["annual_revenue"].sum()) if settings.revenue is None else settings.revenue
    tariffs = reverse_mw_mile.tariffs(flows, dispatch, generators.rows, revenue)
    work.note(
        generators.unknown(
            "node", set(tariffs["node"]), "service in the chosen intervals, so it has no tariff"
        )
    )
    at = f"{some(map(show, starts))}, {counted(circuits.height, 'circuit')} in service, and {revenue:,.2f} to recover"
    work.check(RECOVERED, abs(float(tariffs["payment"].sum()) - revenue) < 0.005, f"From {at}.")
    work.write(GeneratorTariffs, tariffs)
    work.write(
        GeneratorCircuitFlows,
        flows.filter((pl.col("mw").abs() > 1e-9) | (pl.col("locational_per_kw").abs() > 1e-12)),
    )
