"""Generators' tariffs by the reverse MW-mile method."""

from datetime import datetime

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import PERIOD, PERIODS, for_each_partition, reference, settings, stored_tables
from tpm_pipeline.assets.deeper_connection.charges import assets_with_revenue
from tpm_pipeline.assets.raw.grid import GRID, TRACED, one_interval
from tpm_pipeline.contracts.calendar import show
from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.errors import TpmError, counted, some
from tpm_pipeline.contracts.market import Intervals
from tpm_pipeline.contracts.other_methods import GeneratorCircuitFlows, Generators, GeneratorTariffs
from tpm_pipeline.contracts.reference import GridAssets
from tpm_pipeline.contracts.tracing import Coverage
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.shift_factors import has_reactances
from tpm_pipeline.methods.tariffs import reverse_mw_mile
from tpm_pipeline.settings import ReverseMwMile
from tpm_pipeline.sources import cells
from tpm_pipeline.storage.step import HALF_A_CENT, Check, Skip
from tpm_pipeline.storage.work import Work

RECOVERED = Check("payments_sum_to_the_revenue", "Generators' payments sum to the revenue to be recovered.")


@dg.multi_asset(
    **stored_tables(
        GeneratorTariffs,
        GeneratorCircuitFlows,
        deps=[
            Coverage,
            *GRID,
            PERIOD,
            settings(ReverseMwMile),
            reference(Generators),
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
    """Charge generators for their flows on each circuit, and recover the rest of the revenue by a postage stamp."""
    work.skip_without(Coverage, *GRID)
    options, generators = work.settings(ReverseMwMile), work.reference(Generators)
    work.reference(GridAssets, needed=True)
    nets_by_start = _rated_networks(work, _chosen_starts(work, options.intervals))
    nets = list(nets_by_start.values())
    circuits = _circuits_with_revenue(work, nets)
    revenue = float(circuits["annual_revenue"].sum()) if options.revenue is None else options.revenue

    uses = [reverse_mw_mile.circuit_flows(net, circuits, generators.rows["node"]) for net in nets]
    use = reverse_mw_mile.mean_use(uses)
    tariffs = reverse_mw_mile.tariffs(use.flows, use.dispatch, generators.rows, revenue)

    in_service = set(tariffs["node"])
    work.note(generators.unknown("node", in_service, "service in the chosen intervals, so it has no tariff"))
    times = some(show(start) for start in nets_by_start)
    detail = f"From {times}, {counted(circuits.height, 'circuit')} in service, and {revenue:,.2f} to recover."
    work.check(RECOVERED, abs(float(tariffs["payment"].sum()) - revenue) < HALF_A_CENT, detail)
    work.write(GeneratorTariffs, tariffs)
    work.write(GeneratorCircuitFlows, reverse_mw_mile.without_negligible(use.flows))


def _parse_start(text: str) -> datetime:
    try:
        return cells.instant(text)[0]
    except ValueError as error:
        raise TpmError(f"tpm.toml, reverse_mw_mile.intervals: '{text}' {error}.") from None


def _refuse_untraced(text: str, start: datetime, traced: pl.DataFrame) -> None:
    if start not in traced["interval_start"]:
        raise TpmError(
            f"tpm.toml, reverse_mw_mile.intervals: no interval was traced at {text}. Choose another."
        )


def _chosen_starts(work: Work, wanted: list[str]) -> pl.Series:
    """The starts of the wanted intervals that are in the period; without any, of the one with the most load."""
    traced = work.read(Intervals, TRACED)
    starts = []
    for text in wanted:
        start = _parse_start(text)
        month = show(start)[:7]
        if month in work.period.months:
            _refuse_untraced(text, start, traced)
            starts.append(start)
    if starts:
        return traced.filter(pl.col("interval_start").is_in(starts))["interval_start"]
    if wanted:
        work.note(["None of reverse_mw_mile.intervals is in this period, so its peak load was used."])
    by_load = traced.sort("load_mw", descending=True, nulls_last=True, maintain_order=True)
    return by_load["interval_start"].head(1)


def _is_rated(net: Network) -> bool:
    return has_reactances(net) and net.branches["capacity_mw"].is_not_null().any()


def _rated_networks(work: Work, starts: pl.Series) -> dict[datetime, Network]:
    """The grid in each of the intervals whose cases give reactances and capacities."""
    nets = {start: one_interval(work, start) for start in starts}
    rated = {start: net for start, net in nets.items() if _is_rated(net)}
    if not rated:
        raise Skip("the cases give no reactances or no capacities")
    if unrated := [show(start) for start in nets if start not in rated]:
        work.note(
            [f"Generators' tariffs leave out {some(unrated)}: the cases give no reactances or no capacities."]
        )
    return rated


def _circuits_with_revenue(work: Work, nets: list[Network]) -> pl.DataFrame:
    """The circuits in service that have revenue. Sites are no part of this tariff."""
    branches = pl.concat(net.branches.select("branch", "capacity_mw") for net in nets).cast(AS_TEXT)
    sites = pl.concat(net.site_names for net in nets)
    assets = assets_with_revenue(work, branches["branch"]).filter(pl.col("annual_revenue") > 0)
    in_service = pl.col("asset").is_in(branches["branch"].implode())
    is_site = pl.col("asset").is_in(sites.implode())
    circuits = assets.filter(in_service)
    if not circuits.height:
        raise Skip("no circuit in service has revenue in reference/grid_assets.csv")
    _skip_without_capacities(circuits, branches)
    _note_revenue_left_out(work, assets.filter(~in_service, ~is_site))
    return circuits


def _skip_without_capacities(circuits: pl.DataFrame, branches: pl.DataFrame) -> None:
    unrated = branches.filter(pl.col("capacity_mw").fill_null(0) <= 0)["branch"]
    if names := some(circuits.filter(pl.col("asset").is_in(unrated.implode()))["asset"]):
        raise Skip(f"the cases give no capacity for {names}, for which there is revenue")


def _note_revenue_left_out(work: Work, out_of_service: pl.DataFrame) -> None:
    if out_of_service.height and work.settings(ReverseMwMile).revenue is None:
        revenue, names = out_of_service["annual_revenue"].sum(), some(out_of_service["asset"])
        remark = (
            f"Generators' tariffs leave out the {revenue:,.0f} of revenue of assets not in "
            f"service at the time: {names}. To recover it, set revenue in [reverse_mw_mile]."
        )
        work.note([remark])
