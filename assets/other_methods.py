"""Other ways to share a grid: other measures of use, the reverse MW-mile tariff and the rest of the Irish one."""

from dataclasses import replace

import polars as pl

from tpm_pipeline.contracts import other_methods as tables
from tpm_pipeline.contracts.calendar import show
from tpm_pipeline.contracts.errors import TpmError, refuse, some
from tpm_pipeline.contracts.market import Intervals
from tpm_pipeline.contracts.other_methods import ComparedTraces, GeneratorCircuitFlows, GeneratorTariffs
from tpm_pipeline.contracts.reference import GridAssets
from tpm_pipeline.contracts.tracing import AssetHhi, Coverage, MeanFlowAllocations, NodeCustomers, NodePeaks
from tpm_pipeline.engine.step import Check, Skip, step
from tpm_pipeline.engine.work import Work
from tpm_pipeline.methods import deeper_connection, irish_tariff, measures, reverse_mw_mile
from tpm_pipeline.methods.shift_factors import has_reactances
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.settings import Comparison, IrishTariff, ReverseMwMile, Tracing
from tpm_pipeline.sources import cells

from .boundaries import one_interval
from .deeper_connection import assets_with_revenue, base_case
from .ingest import GRID, TRACED, networks
from .tracing import measure_options, traced_hours

RECOVERED = Check("payments_sum_to_the_revenue", "Generators' payments sum to the revenue to be recovered.")


@step("month", "other_methods", makes=[ComparedTraces], needs=GRID, quiet=True)
def compared_traces(work: Work) -> None:
    names = [
        name
        for name in dict.fromkeys(work.settings(Comparison).measures)
        if name != work.settings(Tracing).measure
    ]
    if not names:
        raise Skip("[comparison] in tpm.toml names no other measure")
    traces = (
        measures.measure_all(name, networks(work), measure_options(work, name)).with_columns(
            measure=pl.lit(name)
        )
        for name in names
    )
    work.write(ComparedTraces, pl.concat(traces))


@step(
    "period",
    "other_methods",
    makes=[tables.MeasureUsage, tables.MeasureCharges],
    needs=[ComparedTraces, Coverage, MeanFlowAllocations, NodeCustomers, NodePeaks, AssetHhi],
    quiet=True,
)
def measure_usage(work: Work) -> None:
    flows, owners = {work.settings(Tracing).measure: work.read(MeanFlowAllocations)}, work.read(NodeCustomers)
    means = work.sql("compared_flows", compared_traces=ComparedTraces, hours=traced_hours(work))
    flows |= {name: rows for (name,), rows in means.group_by("measure")}
    base = base_case(work) if work.reference(GridAssets).rows.height else None
    usage, charges = [], []
    for name, rows in flows.items():
        indices = deeper_connection.hhi(deeper_connection.flow_shares(rows, owners))
        usage.append(
            totals(rows, ["asset", "direction"], "mw")
            .join(indices, on=["asset", "direction"])
            .with_columns(measure=pl.lit(name))
        )
        if base:
            case = replace(base, flows=rows, indices=indices)
            charges.append(
                totals(case.charges, ["asset", "customer"], "charge").with_columns(measure=pl.lit(name))
            )
    work.write(tables.MeasureUsage, pl.concat(usage))
    if charges:
        work.write(tables.MeasureCharges, pl.concat(charges))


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
    peak = traced.sort("load_mw", descending=True, maintain_order=True).head(1)
    return traced.filter(pl.col("interval_start").is_in(starts)) if starts else peak


@step(
    "period",
    "other_methods",
    makes=[GeneratorTariffs, GeneratorCircuitFlows],
    needs=[Coverage, *GRID],
    checks=[RECOVERED],
)
def generator_tariffs(work: Work) -> None:
    settings, generators = work.settings(ReverseMwMile), work.reference(tables.Generators)
    work.reference(GridAssets, needed=True)
    starts = _chosen(work, settings.intervals)["interval_start"]
    nets = [one_interval(work, start) for start in starts]
    if not all(
        has_reactances(net) and net.branches["capacity_mw"].null_count() < net.branches.height for net in nets
    ):
        raise Skip("the cases give no reactances or no capacities")
    branches = pl.concat(net.branch_names for net in nets)
    circuits = assets_with_revenue(work, branches).filter(pl.col("asset").is_in(branches.implode()))
    if not circuits.height:
        raise Skip("no circuit in service has revenue in reference/grid_assets.csv")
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
    work.note(generators.unknown("node", set(tariffs["node"]), "the chosen intervals, so it has no tariff"))
    at = f"{some(map(show, starts))}, {circuits.height} circuits in service, and {revenue:,.2f} to recover"
    work.check(RECOVERED, abs(float(tariffs["payment"].sum()) - revenue) < 0.005, f"From {at}.")
    work.write(GeneratorTariffs, tariffs)
    work.write(
        GeneratorCircuitFlows,
        flows.filter((pl.col("mw").abs() > 1e-9) | (pl.col("locational_per_kw").abs() > 1e-12)),
    )


@step("study", "other_methods", makes=[tables.IrishBills, tables.IrishRates], quiet=True)
def irish_bills(work: Work) -> None:
    settings, given = work.settings(IrishTariff), work.reference(tables.TariffRates)
    accounts, readings, trips = (
        work.reference(table) for table in (tables.DemandAccounts, tables.MeterReadings, tables.UnitTrips)
    )
    if not (readings.rows.height or trips.rows.height or given.rows.height or settings.wires_revenue):
        raise Skip("the study has no meter readings, trips, rates or revenue for the Irish tariff")
    quarter = pl.col("time").str.contains(r"^([01]?\d|2[0-3]):(00|15|30|45)(:00)?$")
    no_mic = accounts.rows.filter(pl.col("mic_mw").is_null(), pl.col("schedule") != "dts_d2")
    refuse(
        given.unknown("rate", set(irish_tariff.RATES_2002), "the tariff")
        + readings.unknown("account", set(accounts.rows["account"]), "demand_accounts.csv")
        + [
            f"{readings.label}, row {row}: time must start a quarter-hour, like 08:15."
            for row in readings.rows.filter(~quarter)["row"]
        ]
        + [f"{accounts.label}, row {row}: mic_mw is empty. Fill it in." for row in no_mic["row"]]
    )
    forecasts = settings.model_dump()
    derived = (
        irish_tariff.revenue_split(forecasts) | irish_tariff.rates_from_revenue(forecasts)
        if settings.wires_revenue
        else {}
    )
    layers = {
        "the 2002 tariff": irish_tariff.RATES_2002,
        "tpm.toml": derived | {"unauthorised_capacity": settings.unauthorised_capacity_rate},
        given.label: dict(given.rows.select("rate", "value").iter_rows()),
    }
    rates = {
        name: (name, float(value), basis) for basis, layer in layers.items() for name, value in layer.items()
    }
    counts = (
        readings.rows.group_by("account", month=pl.col("day").dt.month_end()).len().sort("account", "month")
    )
    short = counts.filter(pl.col("len") < pl.col("month").dt.day().cast(pl.Int64) * 96 - 4).iter_rows()
    if gaps := some(f"{account} in {month:%Y-%m} ({count} quarter-hours)" for account, month, count in short):
        work.note([f"Irish bills that rest on part of a month's readings: {gaps}."])
    values = {name: value for name, value, _ in rates.values()}
    work.write(
        tables.IrishBills,
        irish_tariff.bills(readings.rows, accounts.rows, trips.rows, values, settings.bandwidth),
    )
    work.write(
        tables.IrishRates, pl.DataFrame(list(rates.values()), ["rate", "value", "basis"], orient="row")
    )
