"""Bills under the rest of the Irish tariff."""

from dataclasses import replace

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import for_each_partition, reference, settings, stored_tables
from tpm_pipeline.contracts.errors import refuse, some
from tpm_pipeline.contracts.other_methods import (
    DemandAccounts,
    IrishBills,
    IrishRates,
    MeterReadings,
    TariffRates,
    UnitTrips,
)
from tpm_pipeline.methods.tariffs import irish_tariff
from tpm_pipeline.settings import IrishTariff
from tpm_pipeline.sources import irish_meters
from tpm_pipeline.sources.reference import Reference
from tpm_pipeline.sources.tables import repeats
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.work import Work


@dg.multi_asset(
    **stored_tables(
        IrishBills,
        IrishRates,
        deps=[
            settings(IrishTariff),
            reference(TariffRates),
            reference(DemandAccounts),
            reference(MeterReadings),
            reference(UnitTrips),
        ],
        optional=True,
    ),
    group_name="tariffs",
    code_version="2",
)
@for_each_partition
def irish_bills(work: Work) -> None:
    """Bill demand accounts for their meter readings, and generators for their trips."""
    options, given_rates = work.settings(IrishTariff), work.reference(TariffRates)
    accounts = work.reference(DemandAccounts)
    readings = work.reference(MeterReadings)
    readings = replace(readings, rows=irish_meters.with_starts(readings.rows))
    trips = work.reference(UnitTrips)
    has_rows = readings.rows.height or trips.rows.height or given_rates.rows.height
    has_settings = any(options.model_dump().values())
    if not (has_rows or has_settings):
        raise Skip("the study has no meter readings, trips, rates or revenue for the Irish tariff")
    refuse(
        _revenue_problems(options)
        + given_rates.unknown("rate", {*irish_tariff.RATES_2002, "unauthorised_capacity"}, "the tariff")
        + _account_problems(accounts)
        + readings.unknown("account", set(accounts.rows["account"]), "demand_accounts.csv")
        + _reading_problems(readings)
    )
    _note_missing_readings(work, readings.rows, accounts.rows)
    rates = _rates(options, given_rates)
    bills = irish_tariff.bills(readings.rows, accounts.rows, trips.rows, _by_name(rates), options.bandwidth)
    work.write(IrishBills, bills)
    work.write(IrishRates, rates)


def _by_name(rates: pl.DataFrame) -> dict[str, float]:
    return dict(rates.select("rate", "value").iter_rows())


def _rates(options: IrishTariff, given_rates: Reference) -> pl.DataFrame:
    """The rates of 2002, overridden by those that follow from tpm.toml, and then by tariff_rates.csv."""
    forecasts = irish_tariff.Forecasts(
        **options.model_dump(exclude={"bandwidth", "unauthorised_capacity_rate"})
    )
    from_settings = irish_tariff.revenue_split(forecasts) | irish_tariff.rates_from_revenue(forecasts)
    from_settings["unauthorised_capacity"] = options.unauthorised_capacity_rate
    return irish_tariff.rates_in_force(
        {
            "the 2002 tariff": irish_tariff.RATES_2002,
            "tpm.toml": from_settings,
            given_rates.label: _by_name(given_rates.rows),
        }
    )


def _revenue_problems(options: IrishTariff) -> list[str]:
    faults = []
    if options.interconnector_receipts > options.wires_revenue:
        faults.append("interconnector_receipts is more than wires_revenue")
    if options.trip_receipts > options.non_wires_revenue:
        faults.append("trip_receipts is more than non_wires_revenue")
    if options.non_wires_revenue and not options.energy_mwh:
        faults.append("non_wires_revenue needs energy_mwh")
    return [f"tpm.toml, irish_tariff: {fault}. Give both." for fault in faults]


def _row_problems(file: Reference, is_wrong: pl.Expr, fault: str) -> list[str]:
    return [f"{file.label}, row {row}: {fault}" for row in file.rows.filter(is_wrong)["row"]]


def _account_problems(accounts: Reference) -> list[str]:
    """Section 3: who each schedule is for."""
    schedule, mic, least_mw = pl.col("schedule"), pl.col("mic_mw"), irish_tariff.LEAST_D1_MW
    lacks_mic = mic.is_null() & (schedule != "dts_d2")
    too_small = (schedule == "dts_d1") & (mic < least_mw)
    wrong_voltage = (schedule == "dts_t") & (pl.col("voltage") != "transmission")
    return (
        _row_problems(accounts, lacks_mic, "mic_mw is empty. Fill it in.")
        + _row_problems(accounts, too_small, f"DTS-D1 needs an MIC of {least_mw} MW or more. Use DTS-D2.")
        + _row_problems(
            accounts, wrong_voltage, "DTS-T is for the transmission voltage. Use DTS-D1 or DTS-D2."
        )
    )


def _reading_problems(readings: Reference) -> list[str]:
    is_unread, has_start = pl.col("wall").is_null(), pl.col("start").is_not_null()
    is_falsely_again = pl.col("again").fill_null(False) & ~pl.col("second_pass")
    # 8:15, 08:15:00 and 07:15Z may be one quarter-hour, which must not be billed twice.
    timed = readings.rows.filter(has_start & ~is_falsely_again).with_columns(source=pl.lit(readings.label))
    timed = timed.with_columns(when=pl.col("start").dt.strftime("%Y-%m-%d at %H:%M"))
    return (
        _row_problems(readings, is_unread, "time must start a quarter-hour, like 08:15 or 08:15+01:00.")
        + _row_problems(
            readings,
            ~is_unread & ~has_start,
            "Irish clocks skip from 01:00 to 02:00 on that day, so there is no such time. "
            "Correct or delete the row or, if the meter keeps GMT all year, end every time with +00:00.",
        )
        + _row_problems(
            readings,
            is_falsely_again,
            "again is only for the second pass from 01:00 to 01:45 on the day in October when Irish clocks go back. "
            "Clear it, or correct the day and time.",
        )
        + repeats(timed, ["account", "start"], "{account} on {when}")
    )


def _note_missing_readings(work: Work, readings: pl.DataFrame, accounts: pl.DataFrame) -> None:
    months = irish_tariff.incomplete_months(readings, accounts)
    gaps = [f"{account} in {month} ({read} quarter-hours)" for account, month, read, _ in months.iter_rows()]
    if gaps:
        lengths = months.select("month", "expected").unique().sort("month").iter_rows()
        whole = some(f"{month} has {expected}" for month, expected in lengths)
        work.note(
            [f"Irish bills lack some or all of a month's readings: {some(gaps)}. By Irish clocks, {whole}."]
        )
