"""Each node's expected market benefit or disbenefit (Assumptions Book 3.3.6.10, paragraphs 312 to 327)."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import polars as pl

from tpm_pipeline.contracts.investment_inputs import LOAD_TYPES
from tpm_pipeline.methods.sums import totals

from .blocks import COUNTERFACTUAL, FACTUAL, has_energy
from .model import BLOCK

BENEFITS = ["mwh", "dollars", "in_shortage"]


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


def yearly_benefits(
    blocks: pl.DataFrame, nodes: pl.DataFrame, periods: pl.DataFrame, split_by: Sequence[str] = ()
) -> pl.DataFrame:
    """Paragraph 327: weighted and discounted benefits by node, side, scenario and year, beside `nodes`' columns.

    `mwh` is the benefit under clause 51, `dollars` that under clause 52, and `in_shortage` the part of the
    dollars that comes in capacity shortages. `volume` is the year's MWh in the counterfactual, not weighted.
    `split_by` names columns of the blocks by which each year is divided further.
    """
    blocks = blocks.join(periods, on=[*BLOCK, "region"], how="left").with_columns(
        pl.col("relief").fill_null(0),
        in_capacity_shortage=pl.col("shortage" + COUNTERFACTUAL).eq_missing("capacity").any().over(BLOCK),
        side_with_lce=_side_with_lce(),
    )
    portions = [_weighted_sums(blocks, portion, split_by) for portion in (_LOAD, _GENERATION)]
    return pl.concat(portions).join(nodes, on="node")


def present_values(yearly: pl.DataFrame, nodes: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 327: the sums over scenarios and years, by node and side."""
    return totals(yearly, ["node", "side"], *BENEFITS).join(nodes, on="node")


def _clause_51_benefit(portion: Portion) -> pl.Expr:
    """Paragraphs 319 and 320: its MWh in the periods of benefit, as a gain or a loss, plus its change in MWh."""
    counterfactual_mwh = pl.col(portion.energy + COUNTERFACTUAL)
    factual_mwh = pl.col(portion.energy + FACTUAL)
    in_periods_of_benefit = portion.gain_downstream * pl.col("relief") * counterfactual_mwh
    change_mwh = factual_mwh - counterfactual_mwh
    if portion == _GENERATION:
        # A battery's charging is held as negative generation, but under this clause more load is a gain.
        change_mwh += 2 * (pl.col("charging" + FACTUAL) - pl.col("charging" + COUNTERFACTUAL))
    return in_periods_of_benefit + change_mwh


def _clause_52_benefit(portion: Portion) -> pl.Expr:
    """Paragraphs 323 and 325: the change in its surplus, and in its loss and constraint excess."""
    lce_change = pl.when(pl.col("side_with_lce") == portion.side).then("lce_change").otherwise(0)
    return _surplus(portion, FACTUAL) - _surplus(portion, COUNTERFACTUAL) + lce_change


def _surplus(portion: Portion, case: str) -> pl.Expr:
    """Load gains what it pays below the cap, and generation what it earns above its cost."""
    price, mwh = pl.col("adjusted_price" + case), pl.col(portion.energy + case)
    if portion == _LOAD:
        return (pl.col("cap") - price) * mwh
    return price * mwh - pl.col("cost" + case)


def _side_with_lce() -> pl.Expr:
    """A node with both load and generation counts its loss and constraint excess once, on its type's side."""
    is_mainly_load = has_energy("load") & (pl.col("type").is_in(LOAD_TYPES) | ~has_energy("generation"))
    return pl.when(is_mainly_load).then(pl.lit(_LOAD.side)).otherwise(pl.lit(_GENERATION.side))


def _weighted_sums(blocks: pl.DataFrame, portion: Portion, split_by: Sequence[str]) -> pl.DataFrame:
    """For the nodes that have this portion in either case, and for idle nodes of its type."""
    is_idle = ~has_energy("load") & ~has_energy("generation")
    suits_type = pl.col("type").is_in(LOAD_TYPES) == (portion == _LOAD)
    weight = pl.col("weight")
    dollars = weight * _clause_52_benefit(portion)
    sums = totals(
        blocks.filter(has_energy(portion.energy) | (is_idle & suits_type)),
        ["node", "scenario", "year", *split_by],
        mwh=weight * _clause_51_benefit(portion),
        dollars=dollars,
        in_shortage=dollars * pl.col("in_capacity_shortage"),
        volume=portion.energy + COUNTERFACTUAL,
    )
    return sums.with_columns(side=pl.lit(portion.side))
