"""The rest of the Irish tariff of 2002 (ESB National Grid, sections 2 to 4 and Appendix 1)."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from tpm_pipeline.methods.sums import total

RATES_2002 = {
    "capacity_dts_t": 1182.2235,  # a MW a month
    "capacity_dts_d1": 1054.4214,
    "capacity_dts_d2": 3.9108,  # a MWh in day hours
    "network_transfer": 1.7621,
    "system_services": 2.3610,
    "capacity_margin": 2.0996,  # a MWh in day hours
    "trip_direct": 1.0881,  # a MW above TRIP_MW
    "trip_fast_wind_down": 0.5441,
    "loss_transmission_day": 1.0,
    "loss_transmission_night": 1.0,
    "loss_38kv_day": 1.018,
    "loss_38kv_night": 1.015,
    "loss_mv_day": 1.05,
    "loss_mv_night": 1.041,
    "loss_lv_day": 1.107,
    "loss_lv_night": 1.087,
}
LEAST_D1_MW = 0.5
GENERATION_SHARE = 0.25  # of the wires revenue; demand pays the rest
CAPACITY_SHARE = 0.6  # of what demand pays for the wires; the rest is charged on energy
TRIP_MW = 100
DAY_STARTS, DAY_ENDS = 8, 23  # hours of the clock


@dataclass(frozen=True)
class Forecasts:
    """A year's revenues and volumes, as [irish_tariff] in tpm.toml describes them. One that is not given is 0."""

    wires_revenue: float
    non_wires_revenue: float
    interconnector_receipts: float
    trip_receipts: float
    energy_mwh: float
    mic_dts_t_mw: float
    mic_dts_d1_mw: float
    day_dts_d2_mwh: float


def revenue_split(forecasts: Forecasts) -> dict[str, float]:
    """Sections 2, 3.1 and 5. Interconnector receipts offset the wires, and trip receipts the non-wires costs."""
    split = {}
    if forecasts.wires_revenue:
        wires = forecasts.wires_revenue - forecasts.interconnector_receipts
        demand = (1 - GENERATION_SHARE) * wires
        split["revenue_generation"] = GENERATION_SHARE * wires
        split["revenue_demand_capacity"] = CAPACITY_SHARE * demand
        split["revenue_demand_energy"] = (1 - CAPACITY_SHARE) * demand
    if forecasts.non_wires_revenue:
        split["revenue_system_services"] = forecasts.non_wires_revenue - forecasts.trip_receipts
    return split


def _capacity_rates(forecasts: Forecasts, revenue: float) -> dict[str, float]:
    """The rates of 2002, all scaled alike so that they raise the revenue."""
    yearly_volumes = {
        "capacity_dts_t": 12 * forecasts.mic_dts_t_mw,
        "capacity_dts_d1": 12 * forecasts.mic_dts_d1_mw,
        "capacity_dts_d2": forecasts.day_dts_d2_mwh,
    }
    revenue_at_2002_rates = sum(RATES_2002[name] * volume for name, volume in yearly_volumes.items())
    scale = revenue / revenue_at_2002_rates
    return {name: scale * RATES_2002[name] for name in yearly_volumes}


def rates_from_revenue(forecasts: Forecasts) -> dict[str, float]:
    """Section 3: the rates that recover whichever revenues are given."""
    split = revenue_split(forecasts)
    rates = {}
    if forecasts.wires_revenue:
        rates = _capacity_rates(forecasts, split["revenue_demand_capacity"])
        rates["network_transfer"] = split["revenue_demand_energy"] / forecasts.energy_mwh
    if forecasts.non_wires_revenue:
        rates["system_services"] = split["revenue_system_services"] / forecasts.energy_mwh
    return rates


def rates_in_force(rates_by_basis: Mapping[str, Mapping[str, float]]) -> pl.DataFrame:
    """Each rate, its value, and the basis that gave it. A later basis overrides an earlier one."""
    rows = {}
    for basis, rates in rates_by_basis.items():
        for name, value in rates.items():
            rows[name] = {"rate": name, "value": float(value), "basis": basis}
    return pl.DataFrame(list(rows.values()))


def _rate(rates: Mapping[str, float], name: pl.Expr) -> pl.Expr:
    return name.replace_strict(dict(rates), return_dtype=pl.Float64)


def _month_of(column: str) -> pl.Expr:
    return pl.col(column).dt.strftime("%Y-%m")


def metered_energy(
    readings: pl.DataFrame, accounts: pl.DataFrame, rates: Mapping[str, float]
) -> pl.DataFrame:
    """Appendix 1: each account's energy in each month, raised by its voltage's loss factor, and its peak.

    A reading is the mean kW over the quarter-hour from its `start`, which is an instant in Irish time.
    """
    is_day = pl.col("start").dt.hour().is_between(DAY_STARTS, DAY_ENDS, closed="left")
    day_or_night = pl.when(is_day).then(pl.lit("day")).otherwise(pl.lit("night"))
    loss_factor = _rate(rates, pl.format("loss_{}_{}", "voltage", day_or_night))
    mw = pl.col("kw") / 1000
    quarter_hours = readings.join(accounts, on="account").with_columns(
        mwh=mw / 4 * loss_factor,
        mwh_above_mic=(mw - pl.col("mic_mw")).clip(0) / 4 * loss_factor,
        is_day=is_day,
    )
    return quarter_hours.group_by("account", "schedule", "voltage", "mic_mw", month=_month_of("start")).agg(
        mwh=total("mwh"),
        day_mwh=total(pl.when("is_day").then("mwh").otherwise(0.0)),
        peak_mw=mw.max(),
        mwh_above_mic=total("mwh_above_mic"),
    )


def demand_quantities(metered: pl.DataFrame, rates: Mapping[str, float], bandwidth: float) -> pl.DataFrame:
    """Section 3: the quantity of each item on a demand account's monthly bill.

    Capacity is charged on the maximum import capacity (MIC) or, within the bandwidth below that, on the peak.
    A DTS-D2 account has no MIC, and pays on its energy in day hours.
    """

    def line(item: pl.Expr, quantity: pl.Expr) -> pl.DataFrame:
        return metered.select("account", "month", item=item, quantity=quantity)

    mic, is_d2 = pl.col("mic_mw"), pl.col("schedule") == "dts_d2"
    day_loss_factor = _rate(rates, pl.format("loss_{}_day", "voltage"))
    charged_mw = pl.col("peak_mw").clip(mic * (1 - bandwidth), mic) * day_loss_factor
    return pl.concat(
        [
            line(pl.format("capacity_{}", "schedule"), pl.when(is_d2).then("day_mwh").otherwise(charged_mw)),
            line(pl.lit("network_transfer"), pl.col("mwh")),
            line(pl.lit("system_services"), pl.col("mwh")),
            line(pl.lit("capacity_margin"), pl.col("day_mwh")),
            line(pl.lit("unauthorised_capacity"), pl.when(is_d2).then(0.0).otherwise("mwh_above_mic")),
        ]
    )


def trip_quantities(trips: pl.DataFrame) -> pl.DataFrame:
    """Section 4.5: a generator pays for the MW above TRIP_MW that each trip loses."""
    charged_mw = (pl.col("mw") - TRIP_MW).clip(0)
    by_kind = trips.group_by("account", month=_month_of("day"), item=pl.format("trip_{}", "trip"))
    return by_kind.agg(quantity=total(charged_mw))


def bills(
    readings: pl.DataFrame,
    accounts: pl.DataFrame,
    trips: pl.DataFrame,
    rates: Mapping[str, float],
    bandwidth: float,
) -> pl.DataFrame:
    """A line for each account, month and item that has a quantity, with its rate and amount."""
    metered = metered_energy(readings, accounts, rates)
    lines = pl.concat([demand_quantities(metered, rates, bandwidth), trip_quantities(trips)])
    lines = lines.filter(pl.col("quantity") > 0).with_columns(rate=_rate(rates, pl.col("item")))
    return lines.with_columns(amount=pl.col("quantity") * pl.col("rate"))


def incomplete_months(readings: pl.DataFrame, accounts: pl.DataFrame) -> pl.DataFrame:
    """The account, month, quarter_hours read and number `expected`, where an account lacks some of a month's.

    Only months in which some account was read are looked at. Clock changes make March an hour short, and October
    an hour long.
    """
    month_start, quarter_hours = pl.col("month_start"), pl.col("quarter_hours")
    counts = readings.group_by("account", month_start=pl.col("start").dt.truncate("1mo")).len("quarter_hours")
    account_months = accounts.select("account").join(counts.select(month_start.unique()), how="cross")
    expected = (month_start.dt.offset_by("1mo") - month_start).dt.total_minutes() // 15
    return (
        account_months.join(counts, on=["account", "month_start"], how="left")
        .select(
            "account",
            month=_month_of("month_start"),
            quarter_hours=quarter_hours.fill_null(0),
            expected=expected,
        )
        .filter(quarter_hours < pl.col("expected"))
        .sort("account", "month")
    )
