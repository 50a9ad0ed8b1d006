"""Each node's expected market benefit or disbenefit (Assumptions Book 3.3.6.10, paragraphs 312 to 327)."""

from typing import Literal, NamedTuple

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.investment_inputs import FUELLED_TYPES, LOAD_TYPES
from tpm_pipeline.methods.investments.horizon import Horizon, check_hours_fit_in_a_year
from tpm_pipeline.methods.sums import total, totals

from .model import BLOCK
from .self_supply import SelfSupply

# Once the two cases are side by side, these end the names of their columns.
_COUNTERFACTUAL = ""
_FACTUAL = "_factual"


class Portion(NamedTuple):
    """Paragraph 318: a node's load and its generation are valued apart."""

    energy: Literal["load", "generation"]
    """The column that has its MWh."""
    side: Literal["demand", "supply"]
    gain_downstream: int
    """1 if it gains from relief downstream of a constraint, where prices fall; -1 if it loses."""


_LOAD = Portion("load", "demand", gain_downstream=1)
_GENERATION = Portion("generation", "supply", gain_downstream=-1)


def periods_of_benefit(binding: pl.DataFrame, sides: pl.DataFrame) -> pl.DataFrame:
    """Paragraphs 314 to 316: by block and region, a `relief` of 1 downstream of what binds and -1 upstream."""
    affected = binding.select(*BLOCK, "constraint_name").join(sides, on="constraint_name")
    # While the HVDC link binds too, a region beyond it does not feel the constraint.
    exceptions = binding.select(*BLOCK, unless="constraint_name")
    affected = affected.join(exceptions, on=[*BLOCK, "unless"], how="anti")
    relief = pl.when(pl.col("side") == "downstream").then(1).otherwise(-1)
    return affected.group_by(*BLOCK, "region").agg(relief=relief.sum().sign())


def node_benefits(
    results: pl.DataFrame,
    nodes: pl.DataFrame,
    periods: pl.DataFrame,
    horizon: Horizon,
    self_supply: SelfSupply,
) -> pl.DataFrame:
    """Present values by node and side, beside the columns of `nodes`.

    `mwh` is the benefit under clause 51, `dollars` that under clause 52, and `in_shortage` the part of the
    dollars that comes in capacity shortages. `volume` is the mean yearly MWh in the counterfactual.
    """
    blocks = horizon.weighted(results, ["case"], "model_results.csv")
    blocks = blocks.join(nodes.select("node", "region", "type", "cost_per_mwh"), on="node")
    check_hours_fit_in_a_year(blocks, ["case", "node"], "model_results.csv")
    blocks = _with_fuel_cost(_with_energy(blocks))
    blocks = _cases_side_by_side(blocks)
    blocks = _with_relief_and_price_cap(blocks, periods, self_supply)
    portions = [_present_values(blocks, portion, horizon) for portion in (_LOAD, _GENERATION)]
    return pl.concat(portions).join(nodes, on="node")


def _clause_51_benefit(portion: Portion) -> pl.Expr:
    """Paragraphs 319 and 320: its MWh in the periods of benefit, as a gain or a loss, plus its change in MWh."""
    counterfactual_mwh = pl.col(portion.energy + _COUNTERFACTUAL)
    factual_mwh = pl.col(portion.energy + _FACTUAL)
    in_periods_of_benefit = portion.gain_downstream * pl.col("relief") * counterfactual_mwh
    return in_periods_of_benefit + factual_mwh - counterfactual_mwh


def _clause_52_benefit(portion: Portion) -> pl.Expr:
    """Paragraph 323: the change in its surplus."""
    return _surplus(portion, _FACTUAL) - _surplus(portion, _COUNTERFACTUAL)


def _surplus(portion: Portion, case: str) -> pl.Expr:
    """Load gains what it pays below the cap, and generation what it earns above its cost."""
    cap, mwh = pl.col("cap"), pl.col(portion.energy + case)
    is_supplied = pl.col("shortage" + case).is_null()
    price = pl.when(is_supplied).then(pl.min_horizontal("price" + case, cap)).otherwise(cap)
    if portion == _LOAD:
        return (cap - price) * mwh
    return price * mwh - pl.col("cost" + case)


def _present_values(blocks: pl.DataFrame, portion: Portion, horizon: Horizon) -> pl.DataFrame:
    """Paragraph 327: the weighted sums, for the nodes that have this portion in either case."""
    weight = pl.col("weight")
    dollars = weight * _clause_52_benefit(portion)
    sums = totals(
        blocks,
        ["node"],
        mwh=weight * _clause_51_benefit(portion),
        dollars=dollars,
        in_shortage=dollars * pl.col("in_capacity_shortage"),
        volume=weight * pl.col(portion.energy),
    )
    active = blocks.filter((pl.col(portion.energy) != 0) | (pl.col(portion.energy + _FACTUAL) != 0))
    return sums.join(active, on="node", how="semi").with_columns(
        pl.col("volume") / horizon.weights["weight"].sum(), side=pl.lit(portion.side)
    )


def _with_energy(blocks: pl.DataFrame) -> pl.DataFrame:
    """Each block's MWh of `load` and `generation`. A plant's negative load is generation."""
    load_mw = pl.col("load_mw").fill_null(0)
    generation_mw = pl.col("generation_mw").fill_null(0)
    negative_load_mw = (
        pl.when(pl.col("type").is_in(LOAD_TYPES)).then(0).otherwise(load_mw.clip(upper_bound=0))
    )
    return blocks.with_columns(
        load=(load_mw - negative_load_mw) * pl.col("hours"),
        generation=(generation_mw - negative_load_mw) * pl.col("hours"),
    )


def _with_fuel_cost(blocks: pl.DataFrame) -> pl.DataFrame:
    """The cost in the results or, where they give none, the node's cost_per_mwh on what it generates."""
    _check_fuel_has_a_cost(blocks)
    cost_at_nodes_rate = pl.col("cost_per_mwh") * pl.col("generation").clip(0)
    return blocks.with_columns(cost=pl.coalesce("cost", cost_at_nodes_rate, 0.0))


def _cases_side_by_side(blocks: pl.DataFrame) -> pl.DataFrame:
    paired = blocks.filter(case="counterfactual").join(
        blocks.filter(case="factual"),
        on=[*BLOCK, "node", "region", "weight"],
        how="full",
        coalesce=True,
        suffix=_FACTUAL,
    )
    _check_cases_have_the_same_blocks(paired)
    return paired


def _with_relief_and_price_cap(
    blocks: pl.DataFrame, periods: pl.DataFrame, self_supply: SelfSupply
) -> pl.DataFrame:
    # A region's buyers and sellers meet one cap, so a shortage at any node, in either case, is the region's.
    # Where it has both kinds, the alphabetical minimum makes "capacity" prevail over "energy".
    shortage = pl.coalesce("shortage", "shortage" + _FACTUAL).min().over(*BLOCK, "region")
    blocks = blocks.with_columns(regions_shortage=shortage).join(periods, on=[*BLOCK, "region"], how="left")
    is_short = pl.col("regions_shortage").is_not_null()
    yearly_shortage_hours = total(pl.col("hours") * is_short).over("scenario", "year", "node")
    return blocks.with_columns(
        pl.col("relief").fill_null(0),
        cap=self_supply.cost(pl.col("regions_shortage"), yearly_shortage_hours),
        in_capacity_shortage=pl.col("shortage").eq_missing("capacity").any().over(BLOCK),
    )


def _check_fuel_has_a_cost(blocks: pl.DataFrame) -> None:
    burning = blocks.filter(pl.col("type").is_in(FUELLED_TYPES), pl.col("generation") > 0)
    if (costless := burning.filter(pl.coalesce("cost", "cost_per_mwh").is_null())).height:
        raise TpmError(
            f"{some(costless['node'].unique().sort())} burns fuel but has no cost. "
            "Give cost_per_mwh in model_nodes.csv."
        )


def _check_cases_have_the_same_blocks(paired: pl.DataFrame) -> None:
    if (unmatched := paired.filter(pl.col("hours").ne_missing(pl.col("hours" + _FACTUAL)))).height:
        key = [*BLOCK, "node"]
        first = ", ".join(str(part) for part in unmatched.select(key).sort(key).row(0))
        raise TpmError(
            f"the factual and the counterfactual do not both have {first} with the same hours. "
            "Add it, with zeros if need be."
        )
