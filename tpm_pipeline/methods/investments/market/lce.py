"""The change in loss and constraint excess (LCE) under clause 52 (Assumptions Book, paragraph 325).

The Book does not say how LCE is allocated, so the user does: in dollars in the results, or as each node's share.
Either is net of what goes to the FTR market.
"""

from datetime import date
from typing import Literal

import polars as pl

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.sums import total, totals

from .blocks import COUNTERFACTUAL, FACTUAL, has_energy
from .clause import Clause
from .model import BLOCK
from .prices import any_price_is_adjusted

Treatment = Literal["counted", "prices_adjusted", "missing", "not_needed"]
_LAST_INTERVENING_DAY = date(2023, 6, 30)
# Losses are a few percent of generation. A wider gap to load means that the results lack nodes.
_MOST_LOSSES = 0.15
_SHARE_ROUNDING = 1e-6


def treatment_of_lce(blocks: pl.DataFrame, commissioned: date) -> Treatment:
    """It is left out once clause 49(6) has changed a price, and an intervening investment need not give it."""
    is_given = blocks.select(pl.coalesce("lce", "lce_share").is_not_null().any()).item()
    if any_price_is_adjusted(blocks):
        return "prices_adjusted" if is_given else "not_needed"
    if is_given:
        return "counted"
    return "not_needed" if commissioned <= _LAST_INTERVENING_DAY else "missing"


def with_lce_change(blocks: pl.DataFrame, treatment: Treatment) -> pl.DataFrame:
    """Adds `lce_change`: the dollars allocated to the node in the factual, less those in the counterfactual."""
    if treatment != "counted":
        return blocks.with_columns(lce_change=0.0)
    if blocks["lce_share"].is_not_null().any():
        _check_results_cover_the_market(blocks)
    blocks = blocks.with_columns(lce_change=_allocated(FACTUAL) - _allocated(COUNTERFACTUAL))
    _check_recipients_have_energy(blocks)
    return blocks


def with_remark_on_lce(clause: Clause, treatment: Treatment, is_in_dollars: bool) -> Clause:
    """The clause's reason also says whether LCE is in the benefits, where it is given or should have been."""
    if treatment == "not_needed" or (treatment == "missing" and not is_in_dollars):
        return clause
    if not is_in_dollars:
        remark = "loss and constraint excess is not part of its MWh"
    elif treatment == "counted":
        remark = "with the change in loss and constraint excess"
    elif treatment == "prices_adjusted":
        remark = "without loss and constraint excess, because prices were adjusted to the cost of self-supply"
    else:
        remark = "without loss and constraint excess, because neither lce nor lce_share is given"
    return clause._replace(reason=f"{clause.reason}; {remark}")


def _allocated(case: str) -> pl.Expr:
    """Our reading: a block's LCE is what all of its load pays, less what all of its generation is paid."""
    net_payment = pl.col("price" + case) * (pl.col("load" + case) - pl.col("generation" + case))
    return pl.coalesce("lce" + case, pl.col("lce_share") * total(net_payment).over(BLOCK), 0.0)


def check_lce_inputs(results: pl.DataFrame, nodes: pl.DataFrame) -> None:
    """One investment's rows of model_results.csv and model_nodes.csv, each with its `row`."""
    amounts, shares = results.drop_nulls("lce"), nodes.drop_nulls("lce_share")
    _check_lce_is_given_one_way(amounts, shares)
    _check_both_cases_have_lce(amounts)
    _check_recipients_are_listed(amounts, nodes)
    _check_shares_are_at_most_the_whole(shares)


def _check_lce_is_given_one_way(amounts: pl.DataFrame, shares: pl.DataFrame) -> None:
    if amounts.height and shares.height:
        raise TpmError(
            f"model_results.csv, row {amounts['row'][0]} has lce, and model_nodes.csv, row {shares['row'][0]} "
            "has lce_share. Keep one of the two columns."
        )


def _check_both_cases_have_lce(amounts: pl.DataFrame) -> None:
    """A blank that was taken for zero would make the whole of the other case's LCE a change."""
    if (unpaired := amounts.filter(pl.len().over(*BLOCK, "node") == 1)).height:
        raise TpmError(
            f"model_results.csv, row {unpaired['row'][0]}: {unpaired['node'][0]} has lce only in the "
            f"{unpaired['case'][0]}. Give it in the other case too, as 0 if need be."
        )


def _check_recipients_are_listed(amounts: pl.DataFrame, nodes: pl.DataFrame) -> None:
    if (unlisted := amounts.filter(pl.col("lce") != 0).join(nodes, on="node", how="anti")).height:
        row, node = unlisted.select("row", "node").sort("row").row(0)
        raise TpmError(
            f"model_results.csv, row {row}: {node} has lce but is not in model_nodes.csv. Add it there."
        )


def _check_shares_are_at_most_the_whole(shares: pl.DataFrame) -> None:
    if (excess := shares.filter(pl.col("lce_share").cum_sum() > 1 + _SHARE_ROUNDING)).height:
        raise TpmError(
            f"model_nodes.csv, row {excess['row'][0]}: lce_share passes 1 here, and sums to "
            f"{shares['lce_share'].sum():g}. Lower the shares."
        )


def _check_results_cover_the_market(blocks: pl.DataFrame) -> None:
    for case, name in ((COUNTERFACTUAL, "counterfactual"), (FACTUAL, "factual")):
        energy = totals(blocks, BLOCK, load="load" + case, generation="generation" + case)
        gap = (pl.col("generation") - pl.col("load")).abs()
        if (unbalanced := energy.filter(gap > _MOST_LOSSES * pl.col("generation").abs())).height:
            scenario, year, block, load, generation = unbalanced.row(0)
            raise TpmError(
                f"lce_share in model_nodes.csv needs results for the whole market, but the {name} has "
                f"{load:,.0f} MWh of load and {generation:,.0f} of generation in {scenario} {year} {block}. "
                "Add the other nodes, or give lce in model_results.csv."
            )


def _check_recipients_have_energy(blocks: pl.DataFrame) -> None:
    is_idle = ~has_energy("load") & ~has_energy("generation")
    if (idle := blocks.filter(is_idle, pl.col("lce_change") != 0)).height:
        raise TpmError(
            f"{idle['node'].sort()[0]} is allocated loss and constraint excess, but has no load or generation "
            "in model_results.csv, so it is in no group. Allocate it to a node that has."
        )
