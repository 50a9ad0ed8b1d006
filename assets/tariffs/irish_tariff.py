"""Bills under the rest of the Irish tariff."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import (
    for_each_partition,
    reference,
    settings,
    stored_tables,
)
from tpm_pipeline.contracts import other_methods as tables
from tpm_pipeline.contracts.errors import refuse, some
from tpm_pipeline.methods.tariffs import irish_tariff
from tpm_pipeline.settings import IrishTariff
from tpm_pipeline.sources.reference import Reference
from tpm_pipeline.sources.tables import repeats
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.work import Work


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


@dg.multi_asset(
    **stored_tables(
        tables.IrishBills,
        tables.IrishRates,
        deps=[
            settings(IrishTariff),
            *map(
                reference, [tables.TariffRates, tables.DemandAccounts, tables.MeterReadings, tables.UnitTrips]
            ),
        ],
        optional=True,
    ),
    group_name="tariffs",
    code_version="1",
)
@for_each_partition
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
