"""The rest of the Irish tariff of 2002 (ESB National Grid, sections 2 to 4 and Appendix 1)."""

from collections.abc import Mapping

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
GENERATION_SHARE, CAPACITY_SHARE, TRIP_MW, DAY_HOURS = 0.25, 0.6, 100, (8, 23)


def revenue_split(given: Mapping[str, float]) -> dict[str, float]:
    """Sections 2, 3.1 and 5. Interconnector receipts offset the wires, and trip receipts the non-wires costs."""
    split = {}
    if given["wires_revenue"]:
        wires = given["wires_revenue"] - given["interconnector_receipts"]
        demand = (1 - GENERATION_SHARE) * wires
        split["revenue_generation"] = GENERATION_SHARE * wires
        split["revenue_demand_capacity"] = CAPACITY_SHARE * demand
        split["revenue_demand_energy"] = (1 - CAPACITY_SHARE) * demand
    if given["non_wires_revenue"]:
        split["revenue_system_services"] = given["non_wires_revenue"] - given["trip_receipts"]
    return split


def rates_from_revenue(given: Mapping[str, float]) -> dict[str, float]:
    """Section 3, for the revenues that are given. The capacity rates keep the proportions that they had in 2002."""
    split, rates = revenue_split(given), {}
    if given["wires_revenue"]:
        volumes = {
            "capacity_dts_t": 12 * given["mic_dts_t_mw"],
            "capacity_dts_d1": 12 * given["mic_dts_d1_mw"],
            "capacity_dts_d2": given["day_dts_d2_mwh"],
        }
        scale = split["revenue_demand_capacity"] / sum(RATES_2002[name] * v for name, v in volumes.items())
        rates = {name: scale * RATES_2002[name] for name in volumes}
        rates["network_transfer"] = split["revenue_demand_energy"] / given["energy_mwh"]
    if given["non_wires_revenue"]:
        rates["system_services"] = split["revenue_system_services"] / given["energy_mwh"]
    return rates


def _rate(rates: Mapping[str, float], name: pl.Expr) -> pl.Expr:
    return name.replace_strict(dict(rates), return_dtype=pl.Float64)


def bills(
    readings: pl.DataFrame,
    accounts: pl.DataFrame,
    trips: pl.DataFrame,
    rates: Mapping[str, float],
    bandwidth: float,
) -> pl.DataFrame:
    """Appendix 1 and sections 3 and 4.5. Within the bandwidth below its MIC, an account pays for its peak."""
    by_day = pl.col("time").str.extract(r"^(\d+)").cast(pl.Int64).is_between(*DAY_HOURS, closed="left")
    hours = pl.when(by_day).then(pl.lit("day")).otherwise(pl.lit("night"))
    loss, mw, mic = (
        _rate(rates, pl.format("loss_{}_{}", "voltage", hours)),
        pl.col("kw") / 1000,
        pl.col("mic_mw"),
    )
    month, d2 = pl.col("day").dt.strftime("%Y-%m"), pl.col("schedule") == "dts_d2"
    rows = readings.join(accounts, on="account").with_columns(
        mwh=mw / 4 * loss, over=(mw - mic).clip(0) / 4 * loss, by_day=by_day
    )
    months = rows.group_by("account", "schedule", "voltage", "mic_mw", month=month).agg(
        mwh=total("mwh"), day_mwh=total(pl.col("mwh") * pl.col("by_day")), peak=mw.max(), over=total("over")
    )
    contracted = pl.col("peak").clip(mic * (1 - bandwidth), mic) * _rate(
        rates, pl.format("loss_{}_day", "voltage")
    )
    items = [
        (pl.format("capacity_{}", "schedule"), pl.when(d2).then("day_mwh").otherwise(contracted)),
        (pl.lit("network_transfer"), pl.col("mwh")),
        (pl.lit("system_services"), pl.col("mwh")),
        (pl.lit("capacity_margin"), pl.col("day_mwh")),
        (pl.lit("unauthorised_capacity"), pl.when(d2).then(0.0).otherwise("over")),
    ]
    tripped = trips.group_by("account", month=month, item=pl.format("trip_{}", "trip")).agg(
        quantity=total((pl.col("mw") - TRIP_MW).clip(0))
    )
    lines = pl.concat(
        [
            *(months.select("account", "month", item=item, quantity=quantity) for item, quantity in items),
            tripped,
        ]
    )
    lines = lines.filter(pl.col("quantity") > 0).with_columns(rate=_rate(rates, pl.col("item")))
    return lines.with_columns(amount=pl.col("quantity") * pl.col("rate"))
