"""Other ways to share a grid: other measures of use, the reverse MW-mile tariff and the rest of the Irish one."""

from dataclasses import replace

import polars as pl

from tpm_pipeline.contracts import other_methods as tables
from tpm_pipeline.contracts.calendar import show
from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.errors import TpmError, refuse, some
from tpm_pipeline.contracts.market import Intervals
from tpm_pipeline.contracts.other_methods import ComparedTraces, GeneratorCircuitFlows, GeneratorTariffs
from tpm_pipeline.contracts.reference import GridAssets
from tpm_pipeline.contracts.tracing import AssetHhi, Coverage, MeanFlowAllocations, NodeCustomers, NodePeaks
from tpm_pipeline.engine.step import Check, Skip, step
from tpm_pipeline.engine.work import Work
from tpm_pipeline.methods import deeper_connection, irish_tariff, measures, reverse_mw_mile
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.shift_factors import has_reactances
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.settings import Comparison, IrishTariff, ReverseMwMile, Tracing
from tpm_pipeline.sources import cells
from tpm_pipeline.sources.reference import Reference
from tpm_pipeline.sources.tables import repeats

from .deeper_connection import assets_with_revenue, base_case
from .ingest import GRID, TRACED, networks, one_interval
from .tracing import measure_options, note_sample, traced_hours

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
    if "minimum_distance" in flows:
        note_sample(work)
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
            case = replace(base, flows=rows, indices=indices, assets=assets_with_revenue(work, rows["asset"]))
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
    if wanted and not starts:
        work.note(["None of reverse_mw_mile.intervals is in this period, so its peak load was used."])
    peak = traced.sort("load_mw", descending=True, nulls_last=True, maintain_order=True).head(1)
    return traced.filter(pl.col("interval_start").is_in(starts)) if starts else peak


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
    at = f"{some(map(show, starts))}, {circuits.height} circuits in service, and {revenue:,.2f} to recover"
    work.check(RECOVERED, abs(float(tariffs["payment"].sum()) - revenue) < 0.005, f"From {at}.")
    work.write(GeneratorTariffs, tariffs)
    work.write(
        GeneratorCircuitFlows,
        flows.filter((pl.col("mw").abs() > 1e-9) | (pl.col("locational_per_kw").abs() > 1e-12)),
    )


def _revenue_problems(given: IrishTariff) -> list[str]:
    faults = {
        "interconnector_receipts is more than wires_revenue": given.interconnector_receipts
        > given.wires_revenue,
        "trip_receipts is more than non_wires_revenue": given.trip_receipts > given.non_wires_revenue,
        "non_wires_revenue needs energy_mwh": given.non_wires_revenue and not given.energy_mwh,
    }
    return [f"tpm.toml, irish_tariff: {fault}. Give both." for fault, found in faults.items() if found]


def _account_problems(accounts: Reference) -> list[str]:
    """Section 3: who each schedule is for."""
    schedule, mic, least = pl.col("schedule"), pl.col("mic_mw"), irish_tariff.LEAST_D1_MW
    faults = {
        "mic_mw is empty. Fill it in.": mic.is_null() & (schedule != "dts_d2"),
        f"DTS-D1 needs an MIC of {least} MW or more. Use DTS-D2.": (schedule == "dts_d1") & (mic < least),
        "DTS-T is for the transmission voltage. Use DTS-D1 or DTS-D2.": (schedule == "dts_t")
        & (pl.col("voltage") != "transmission"),
    }
    return [
        f"{accounts.label}, row {row}: {fault}"
        for fault, found in faults.items()
        for row in accounts.rows.filter(found)["row"]
    ]


def _reading_problems(readings: Reference) -> list[str]:
    """8:15 and 08:15:00 are one quarter-hour, which must not be billed twice."""
    quarter = pl.col("time").str.contains(r"^([01]?\d|2[0-3]):(00|15|30|45)(:00)?$")
    alike = readings.rows.filter(quarter).with_columns(
        pl.col("time").str.extract(r"^(\d+:\d+)").str.zfill(5),
        pl.col("again").fill_null(False),
        source=pl.lit(readings.label),
    )
    return [
        f"{readings.label}, row {row}: time must start a quarter-hour, like 08:15."
        for row in readings.rows.filter(~quarter)["row"]
    ] + repeats(alike, ["account", "day", "time", "again"], "{account} on {day} at {time}")


def _missing_readings(readings: pl.DataFrame, accounts: pl.DataFrame) -> list[str]:
    """Clocks skip an hour in March in Ireland, and in September in New Zealand."""
    month = pl.col("month")
    counts = (
        readings.filter(~pl.col("again").fill_null(False))
        .group_by("account", month=pl.col("day").dt.month_end())
        .len()
    )
    due = accounts.select("account").join(counts.select(month.unique()), how="cross")
    whole = month.dt.day().cast(pl.Int64) * 96 - 4 * month.dt.month().is_in([3, 9]).cast(pl.Int64)
    found = due.join(counts, on=["account", "month"], how="left").with_columns(pl.col("len").fill_null(0))
    short = found.filter(pl.col("len") < whole).sort("account", "month").iter_rows()
    gaps = some(f"{account} in {end:%Y-%m} ({count} quarter-hours)" for account, end, count in short)
    return [f"Irish bills lack some or all of a month's readings: {gaps}."] if gaps else []


@step("study", "other_methods", makes=[tables.IrishBills, tables.IrishRates], quiet=True)
def irish_bills(work: Work) -> None:
    settings, given = work.settings(IrishTariff), work.reference(tables.TariffRates)
    accounts, readings, trips = (
        work.reference(table) for table in (tables.DemandAccounts, tables.MeterReadings, tables.UnitTrips)
    )
    if not (
        readings.rows.height or trips.rows.height or given.rows.height or any(settings.model_dump().values())
    ):
        raise Skip("the study has no meter readings, trips, rates or revenue for the Irish tariff")
    refuse(
        _revenue_problems(settings)
        + given.unknown("rate", {*irish_tariff.RATES_2002, "unauthorised_capacity"}, "the tariff")
        + _account_problems(accounts)
        + readings.unknown("account", set(accounts.rows["account"]), "demand_accounts.csv")
        + _reading_problems(readings)
    )
    work.note(_missing_readings(readings.rows, accounts.rows))
    forecasts = settings.model_dump()
    derived = irish_tariff.revenue_split(forecasts) | irish_tariff.rates_from_revenue(forecasts)
    layers = {
        "the 2002 tariff": irish_tariff.RATES_2002,
        "tpm.toml": derived | {"unauthorised_capacity": settings.unauthorised_capacity_rate},
        given.label: dict(given.rows.select("rate", "value").iter_rows()),
    }
    rates = {
        name: (name, float(value), basis) for basis, layer in layers.items() for name, value in layer.items()
    }
    values = {name: value for name, value, _ in rates.values()}
    work.write(
        tables.IrishBills,
        irish_tariff.bills(readings.rows, accounts.rows, trips.rows, values, settings.bandwidth),
    )
    work.write(
        tables.IrishRates, pl.DataFrame(list(rates.values()), ["rate", "value", "basis"], orient="row")
    )
