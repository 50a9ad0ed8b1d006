"""Market benefits under the price-quantity method (Assumptions Book 3.3.6).

The Book cites clauses 51 and 52 and paraphrases them; these formulas are our reading of its paraphrase.
"""

from dataclasses import dataclass

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.investment_inputs import FUELLED_TYPES, LOAD_TYPES
from tpm_pipeline.methods.sums import share_of, total, totals

from .selection import Horizon, within_a_year

_BLOCK = ["scenario", "year", "block"]
_VALUES = ["mwh", "dollars", "in_shortage"]
# Paragraph 142: diesel generation, a MW or a MWh.
_CAPITAL, _LIFE, _FIXED, _VARIABLE, _TONNES = 2_000_000, 30, 18_200, 13.8 + 24 * 9, 0.074 * 9


@dataclass(frozen=True)
class SelfSupply:
    energy_deficit_cost: float
    capacity_deficit_cost: float
    carbon_price: float
    discount_rate: float

    def cost(self, shortage: pl.Expr, hours: pl.Expr) -> pl.Expr:
        """Section 2.3.7: the lower of the deficit cost and the long-run cost of diesel that runs for `hours` a year."""
        annuity = sum((1 + self.discount_rate) ** -year for year in range(1, _LIFE + 1))
        diesel = (_CAPITAL / annuity + _FIXED) / hours + _VARIABLE + _TONNES * self.carbon_price
        deficit = (
            pl.when(shortage == "capacity")
            .then(self.capacity_deficit_cost)
            .otherwise(self.energy_deficit_cost)
        )
        return pl.when(shortage.is_null()).then(deficit).otherwise(pl.min_horizontal(deficit, diesel))


def periods_of_benefit(binding: pl.DataFrame, sides: pl.DataFrame) -> pl.DataFrame:
    """Paragraphs 314 to 316: by block and region, 1 where prices are alleviated and -1 where exacerbated."""
    rows = binding.select(*_BLOCK, "constraint_name").join(sides, on="constraint_name")
    shielded = binding.select(*_BLOCK, unless="constraint_name")
    relief = pl.when(pl.col("side") == "downstream").then(1).otherwise(-1)
    return (
        rows.join(shielded, on=[*_BLOCK, "unless"], how="anti")
        .group_by(*_BLOCK, "region")
        .agg(relief=relief.sum().sign())
    )


def node_benefits(
    results: pl.DataFrame, nodes: pl.DataFrame, relief: pl.DataFrame, horizon: Horizon, supply: SelfSupply
) -> pl.DataFrame:
    """Paragraphs 319, 320, 323 and 327: present values by node and side, under clause 51 (mwh) and 52 (dollars)."""
    rows = horizon.weighted(results, ["case"], "model_results.csv").join(
        nodes.select("node", "region", "type", "cost_per_mwh"), on="node"
    )
    within_a_year(rows, ["case", "node"], "model_results.csv")
    hours, keys = pl.col("hours"), [*_BLOCK, "node", "region", "weight"]
    load, generation = (pl.col(name).fill_null(0) for name in ("load_mw", "generation_mw"))
    negative = pl.when(pl.col("type").is_in(LOAD_TYPES)).then(0).otherwise(load.clip(upper_bound=0))
    rows = rows.with_columns(load=(load - negative) * hours, generation=(generation - negative) * hours)
    burning = rows.filter(pl.col("type").is_in(FUELLED_TYPES), pl.col("generation") > 0)
    if (free := burning.filter(pl.coalesce("cost", "cost_per_mwh").is_null())).height:
        raise TpmError(
            f"{some(free['node'].unique().sort())} burns fuel but has no cost. Give cost_per_mwh in model_nodes.csv."
        )
    rows = rows.with_columns(
        cost=pl.coalesce("cost", pl.col("cost_per_mwh") * pl.col("generation").clip(0), 0.0)
    )
    both = rows.filter(case="counterfactual").join(
        rows.filter(case="factual"), on=keys, how="full", coalesce=True, suffix="_f"
    )
    if (lone := both.filter(pl.col("hours").ne_missing(pl.col("hours_f"))).sort(keys)).height:
        which = ", ".join(map(str, lone.select(keys[:4]).row(0)))
        raise TpmError(
            f"the factual and the counterfactual do not both have {which} with the same hours. "
            "Add it, with zeros if need be."
        )
    # A region's buyers and sellers meet one cap. Of the two kinds of shortage, capacity sorts first.
    both = both.with_columns(short=pl.coalesce("shortage", "shortage_f").min().over(*_BLOCK, "region"))
    shortage = pl.col("short")
    short_hours = total(hours * shortage.is_not_null()).over("scenario", "year", "node")
    both = both.join(relief, on=[*_BLOCK, "region"], how="left").with_columns(
        pl.col("relief").fill_null(0), cap=supply.cost(shortage, short_hours)
    )

    def surplus(side: str, case: str) -> pl.Expr:
        cap, energy = pl.col("cap"), pl.col(side + case)
        price = (
            pl.when(pl.col("shortage" + case).is_null())
            .then(pl.min_horizontal("price" + case, cap))
            .otherwise(cap)
        )
        return (cap - price) * energy if side == "load" else price * energy - pl.col("cost" + case)

    both = both.with_columns(peak=pl.col("shortage").eq_missing("capacity").any().over(_BLOCK))
    frames, weight = [], pl.col("weight")
    for side, group, sign in (("load", "demand", 1), ("generation", "supply", -1)):
        mwh = sign * pl.col("relief") * pl.col(side) + pl.col(f"{side}_f") - pl.col(side)
        dollars = weight * (surplus(side, "_f") - surplus(side, ""))
        sums = totals(
            both,
            ["node"],
            mwh=weight * mwh,
            dollars=dollars,
            in_shortage=dollars * pl.col("peak"),
            volume=weight * pl.col(side),
        )
        active = both.filter((pl.col(side) != 0) | (pl.col(f"{side}_f") != 0))
        frames.append(
            sums.join(active, on="node", how="semi").with_columns(
                pl.col("volume") / horizon.weights["weight"].sum(), side=pl.lit(group)
            )
        )
    return pl.concat(frames).join(nodes, on="node")


def choose_clause(benefits: pl.DataFrame, asked: int | None) -> tuple[int, str]:
    """Paragraphs 298 to 300."""
    gains = pl.col("dollars").clip(0)
    new, plant = (
        benefits.filter(side="supply")
        .select(new=total(gains * pl.col("new_share")), plant=total(gains))
        .row(0)
    )
    groups = totals(benefits, ["region", "type", "side"], "in_shortage").filter(pl.col("in_shortage") > 0)
    demand, everyone = groups.filter(side="demand")["in_shortage"].sum(), groups["in_shortage"].sum()
    if new > plant / 2:
        clause, why = 51, "most of the generators' benefits go to new plant"
    elif float(demand) > float(everyone) / 2:
        clause, why = 52, "most of the benefits in peak shortages go to consumers"
    else:
        return asked or 51, "as the register asks" if asked else "the default"
    if asked not in (None, clause):
        raise TpmError(f"clause {clause} must apply, because {why}. Empty its clause in the register.")
    return clause, why


def existing(value: str) -> pl.Expr:
    """Paragraphs 267, 279 and 328: less the part of customers and large plant that do not yet exist."""
    return pl.col(value) * (1 - pl.col("new_share").fill_null(0))


def by_customer(benefits: pl.DataFrame, iras: pl.DataFrame, industrial: set[str]) -> pl.DataFrame:
    """Paragraphs 328 and 329. A shared load goes by offtake, but its growth goes to distributors alone."""
    rows = benefits.filter(pl.col("new_share") < 1).with_columns(
        existing(value) for value in [*_VALUES, "volume"]
    )
    measure = pl.when(pl.col("side") == "demand").then(pl.lit("offtake")).otherwise(pl.lit("injection"))
    unowned = rows.filter(pl.col("customer").is_null()).drop("customer").with_columns(measure=measure)
    shared = unowned.join(iras.filter(pl.col("ira") > 0), on=["location", "measure"])
    if (nobody := unowned.join(shared, on=["node", "side"], how="anti")).height:
        raise TpmError(
            f"no customer has {nobody['measure'][0]} at {nobody['location'][0]}. "
            "Give one in supplied_iras.csv, or correct the location or new_share in model_nodes.csv."
        )
    node, ira = ["node", "side"], pl.col("ira")
    fixed = pl.col("customer").is_in(sorted(industrial)) & (pl.col("side") == "demand")
    shared = shared.with_columns(fixed=fixed, own=ira / pl.max_horizontal(total(ira).over(node), "volume"))
    rest = (1 - total(pl.col("own") * pl.col("fixed")).over(node)) * share_of(ira * ~pl.col("fixed"), *node)
    share = (
        pl.when(pl.col("fixed").all().over(node))
        .then(share_of(ira, *node))
        .when("fixed")
        .then("own")
        .otherwise(rest)
    )
    shared = shared.with_columns(
        share=share, type=pl.when("fixed").then(pl.lit("industrial")).otherwise("type")
    )
    shared = shared.with_columns(pl.col(_VALUES) * pl.col("share"))
    return pl.concat([rows.drop_nulls("customer"), shared.select(rows.columns)])


def netted(benefits: pl.DataFrame, value: str) -> pl.DataFrame:
    """Paragraph 335: a customer's load and generation at one location are offset, in the group of the larger."""
    place, size = ["customer", "location"], pl.col(value).abs()
    ranked = benefits.with_columns(lead=total(value).over(*place, "side").abs()).sort(
        ["lead", size, "volume", "side", "type"], descending=True
    )
    rows = ranked.group_by(place).agg(
        pl.first("region", "side", "type"), *(total(name) for name in ("mwh", "dollars"))
    )
    is_load = pl.col("type").is_in(LOAD_TYPES)
    other = pl.when(is_load).then(pl.lit("generation_with_load")).otherwise(pl.lit("load_with_generation"))
    return rows.with_columns(
        type=pl.when(is_load == (pl.col("side") == "demand")).then("type").otherwise(other)
    )


def in_dollars(groups: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 344: the groups that gain under clause 51 share, by its MWh, what they gain under clause 52."""
    gaining = pl.col("mwh") > 0
    rate = total(pl.col("dollars").clip(0) * gaining) / total(pl.col("mwh") * gaining)
    return groups.with_columns(npb=pl.col("mwh") * rate.fill_nan(0))
