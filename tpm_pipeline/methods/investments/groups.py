"""From regional customer groups to customers (Assumptions Book 3.3.3 to 3.3.7), and adjustments (chapter 5)."""

from collections.abc import Callable, Mapping
from datetime import date
from statistics import fmean
from typing import Any

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.methods.sums import share_of, to_cents, total, totals

from .market_benefits import existing
from .selection import Horizon, parts, within_a_year

GROUP = ["benefit", "group_name"]
SIMILAR = 0.8
_MEASURES = {
    "instantaneous_reserve": "injection",
    "frequency_keeping": "offtake",
    "voltage_support": "peak_kvar",
    "other_demand": "offtake",
    "other_supply": "injection",
}


def coincident_peak(offtake: pl.DataFrame, periods: int) -> pl.DataFrame:
    """Paragraphs 353 and 354: mean MWh in each capacity year's highest half-hours of the region's offtake."""
    sums = totals(offtake, ["capacity_year", "interval_start"], "mwh").sort(
        "mwh", descending=True, maintain_order=True
    )
    peaks = sums.group_by("capacity_year", maintain_order=True).head(periods).drop("mwh")
    weight = 1 / pl.len().over("capacity_year") / pl.col("capacity_year").n_unique()
    rows = offtake.join(peaks.with_columns(weight=weight), on=["capacity_year", "interval_start"])
    return totals(rows, ["location", "customer"], ira=pl.col("mwh") * pl.col("weight"))


def reliability(
    outages: pl.DataFrame, curves: pl.DataFrame, horizon: Horizon, demand_measure: str
) -> pl.DataFrame:
    """Paragraphs 262 to 268: the fall in expected curtailed energy, at its value."""
    if (bare := outages.join(curves, on="outage", how="anti")).height:
        raise TpmError(f"duration_curves.csv has no rows for its outage '{bare['outage'][0]}'. Add them.")
    rows, mw = horizon.weighted(curves, ["outage"], "duration_curves.csv"), pl.col("mw")
    within_a_year(rows, ["outage"], "duration_curves.csv")
    rows = rows.join(outages, on="outage")

    def lost(limit: str) -> pl.Expr:
        return (
            pl.when(pl.col("loses_all").fill_null(False))
            .then(mw * (mw > pl.col(limit)))
            .otherwise((mw - pl.col(limit)).clip(0))
        )

    saved = (lost("limit_before_mw") - lost("limit_after_mw")) * pl.col("hours") * pl.col("probability")
    rows = rows.with_columns(npb=saved * pl.col("value_per_mwh") * pl.col("weight"))
    measure = (
        pl.when(pl.col("customer_group") == "demand")
        .then(pl.lit(demand_measure))
        .otherwise(pl.lit("injection"))
    )
    sums = totals(rows.with_columns(measure=measure), ["outage", "locations", "measure"], npb=existing("npb"))
    return sums.select("locations", "measure", "npb", benefit=pl.lit("reliability"), group_name="outage")


def supplied(benefits: pl.DataFrame, horizon: Horizon) -> pl.DataFrame:
    """Paragraphs 279, 280, 283 and 355."""
    rows = horizon.weighted(benefits, ["benefit", "locations"], "supplied_benefits.csv")
    sums = totals(rows, ["benefit", "locations"], npb=existing("amount") * pl.col("weight"))
    measure = pl.col("benefit").replace_strict(_MEASURES)
    return sums.select(
        "locations",
        measure.alias("measure"),
        "npb",
        "benefit",
        group_name=pl.format("{} at {}", "benefit", "locations"),
    )


def amalgamate(groups: pl.DataFrame, adjacent: Callable[[str, str], bool]) -> dict[str, str]:
    """Paragraphs 346 to 348: each group's final group, named after the one with the highest NPB ÷ IRA in it."""
    waiting = list(
        groups.with_columns(ratio=pl.col("npb") / pl.col("ira"))
        .sort("ratio", "group_name", descending=True)
        .iter_rows(named=True)
    )
    final: dict[str, str] = {}
    while waiting:
        joined = [waiting.pop(0)]
        alike = [
            g
            for g in waiting
            if g["side"] == joined[0]["side"] and g["ratio"] >= SIMILAR * joined[0]["ratio"] - 1e-12
        ]
        for member in joined:  # which grows as neighbours join
            joined += [g for g in alike if g not in joined and adjacent(member["region"], g["region"])]
        final |= {group["group_name"]: joined[0]["group_name"] for group in joined}
        waiting = [group for group in waiting if group not in joined]
    return final


def individual_npb(groups: pl.DataFrame, members: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 359. Groups without a positive benefit have no final group, and future ones no members."""
    kept = groups.drop_nulls("final_group").filter(~pl.col("future"))
    if (bare := kept.filter(pl.col("ira") == 0)).height:
        raise TpmError(
            f"its group '{bare['group_name'][0]}' has a benefit but no allocator. Give one in supplied_iras.csv."
        )
    final = ["benefit", "final_group"]
    rows = members.join(kept.select(*GROUP, "final_group", whole=total("npb").over(final)), on=GROUP)
    rows = rows.with_columns(
        individual_npb=pl.col("whole") * share_of("ira", *final), group_name="final_group"
    )
    rows = totals(rows, [*GROUP, "customer", "location"], "ira", "individual_npb").filter(
        pl.col("individual_npb") > 0
    )
    if not rows.height:
        raise TpmError(
            "no existing customer has a positive benefit, so it cannot be allocated. Check its inputs."
        )
    return rows


def benefit_factors(npb: pl.DataFrame, energy: pl.DataFrame) -> pl.DataFrame:
    """Paragraphs 360 and 442. `energy` has customer, location and annual_mwh."""
    rows = totals(npb, ["customer", "location"], "individual_npb").with_columns(
        allocation=share_of("individual_npb")
    )
    rows = rows.join(energy, on=["customer", "location"], how="left").with_columns(
        pl.col("annual_mwh").fill_null(0)
    )
    return rows.with_columns(
        factor_per_kwh=pl.col("allocation") / (1000 * pl.col("annual_mwh")).replace(0, None)
    )


def group_factor(name: str, groups: pl.DataFrame) -> float:
    """The allocation that a unit of allocator brings in a group. For a future group, its notional one decides."""
    if not (own := groups.filter(group_name=name)).height:
        raise TpmError(f"it has no group '{name}'.{nearest(name, groups['group_name'])}")
    kept = groups.drop_nulls("final_group")
    joined = kept.join(own, on=["benefit", "final_group"], how="semi")
    whole = kept.filter(~pl.col("future")).select(total("npb")).item()
    return joined.select(total("npb") / total("ira")).item() / whole if joined.height else 0.0


def comparator_factor(name: str, factors: pl.DataFrame, energy: pl.DataFrame) -> float:
    """The benefit factor, for each MWh, of a customer or of a customer@location."""
    places = energy.filter(pl.col("annual_mwh") > 0).with_columns(
        name=pl.format("{}@{}", "customer", "location")
    )
    if not (like := places.filter((pl.col("name") == name) | (pl.col("customer") == name))).height:
        match = nearest(name, {*places["name"], *places["customer"]})
        raise TpmError(f"the comparator '{name}' has no energy in its measurement period.{match}")
    own = factors.join(like, on=["customer", "location"], how="semi")
    return own.select(total("allocation")).item() / like.select(total("annual_mwh")).item()


def starting_allocation(
    event: Mapping[str, Any], factors: pl.DataFrame, groups: pl.DataFrame, energy: pl.DataFrame
) -> float:
    """Paragraph 443, in our reading of clause 83: a new customer's allocation before all are rescaled."""
    if name := event["joins"]:
        # A row for all investments meets some that have no such group.
        absent = event["investment"] is None and name not in groups["group_name"]
        return 0.0 if absent else event["ira"] * group_factor(name, groups)
    if not (names := parts(event["comparators"])):
        raise TpmError(f"{event['customer']} has no comparators. Name them in new_customers.csv.")
    return event["ira"] * fmean(comparator_factor(name, factors, energy) for name in names)


def adjusted(factors: pl.DataFrame, start: date, events: list[tuple[date, str, float]]) -> pl.DataFrame:
    """Allocations from the start, and again from each event's date, rescaled to sum to 1."""
    now = totals(factors, ["customer"], "allocation")
    history = [now.with_columns(from_date=start)]
    for day in sorted({day for day, _, _ in events}):
        new = pl.DataFrame(
            [(name, float(part)) for when, name, part in events if when == day], now.schema, orient="row"
        )
        if new["allocation"].sum():
            now = totals(pl.concat([now, new]), ["customer"], "allocation").with_columns(
                share_of("allocation")
            )
            history.append(now.with_columns(from_date=day))
    return pl.concat(history)


def yearly_charges(allocations: pl.DataFrame, costs: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 362. An adjustment within a pricing year counts for the days from its date."""
    spans = allocations.select(pl.col("from_date").unique().sort()).with_columns(
        until=pl.col("from_date").shift(-1)
    )
    first, end = (pl.date(pl.col("pricing_year") + years, 4, 1) for years in (0, 1))
    since = (
        pl.when(pl.col("from_date") == pl.col("from_date").min())
        .then(first)
        .otherwise(pl.max_horizontal("from_date", first))
    )
    days = costs.join(spans, how="cross").with_columns(
        days=(pl.min_horizontal("until", end) - since).dt.total_days().clip(0)
    )
    rows = (
        days.with_columns(part=share_of("days", "pricing_year"))
        .filter(pl.col("part") > 0)
        .join(allocations, on="from_date")
    )
    rows = totals(
        rows, ["pricing_year", "covered_cost", "customer"], allocation=pl.col("allocation") * pl.col("part")
    )
    return rows.with_columns(charge=pl.col("allocation") * pl.col("covered_cost")).with_columns(
        to_cents("charge").over("pricing_year")
    )
