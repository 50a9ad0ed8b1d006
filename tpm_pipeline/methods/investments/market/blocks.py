"""A market model's results as load blocks: each node's energy, cost and price, in both cases side by side."""

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.investment_inputs import FUELLED_TYPES, LOAD_TYPES
from tpm_pipeline.methods.investments.groups import NobodyBenefits
from tpm_pipeline.methods.investments.horizon import Horizon, check_hours_fit_in_a_year

from .model import BLOCK

# Once the two cases are side by side, these end the names of their columns.
COUNTERFACTUAL = ""
FACTUAL = "_factual"
_ROUNDING = 1e-12
_OF_THE_NODE = ["node", "region", "type", "connection_location", "cost_per_mwh", "lce_share"]


def paired_blocks(results: pl.DataFrame, nodes: pl.DataFrame, horizon: Horizon) -> pl.DataFrame:
    """A row for each block and node in the calculation period, with the `weight` of its scenario and year."""
    blocks = horizon.weighted(results, ["case"], "model_results.csv")
    blocks = blocks.join(nodes.select(_OF_THE_NODE), on="node")
    check_hours_fit_in_a_year(blocks, ["case", "node"], "model_results.csv")
    return _cases_side_by_side(_with_fuel_cost(_with_energy(blocks)))


def nodes_with_gaps(blocks: pl.DataFrame, nodes: pl.DataFrame) -> list[str]:
    """Existing nodes with no rows in some scenario or year. Retired plant has none, but so has a file cut short."""
    years = blocks.filter(pl.col("weight") > 0).select("node", "scenario", "year").unique()
    is_short = pl.len().over("node") < years.select("scenario", "year").n_unique()
    short = years.filter(is_short).join(nodes.filter(pl.col("new_share") < 1), on="node", how="semi")
    return short["node"].unique().sort().to_list()


def cases_are_the_same(blocks: pl.DataFrame) -> bool:
    differs = [
        ~pl.col(name + FACTUAL)
        .fill_null(0)
        .is_close(pl.col(name + COUNTERFACTUAL).fill_null(0), rel_tol=_ROUNDING, abs_tol=_ROUNDING)
        for name in ("price", "load", "generation", "cost", "lce")
    ]
    differs.append(pl.col("shortage" + FACTUAL).ne_missing(pl.col("shortage" + COUNTERFACTUAL)))
    counts = (pl.col("weight") > 0) & (pl.col("hours") > 0)
    return not blocks.select((counts & pl.any_horizontal(differs)).any()).item()


def check_results_are_of_load_alone(unchanged_blocks: pl.DataFrame) -> None:
    """Clause 51 counts all the energy behind a binding constraint (319, 320), even if nothing relieves it.

    Relief must move some plant. It need move no load, and that clause reads no price, so load alone proves nothing.
    """
    if (unchanged_blocks["generation"] != 0).any():
        raise NobodyBenefits(
            "it changes nothing: its factual and its counterfactual have the same prices, MW and costs "
            "throughout the calculation period. Check that only the factual has the investment."
        )


def has_energy(energy: str) -> pl.Expr:
    """Whether the row's node has any `load`, or any `generation`, in any block of either case."""
    return ((pl.col(energy + COUNTERFACTUAL) != 0) | (pl.col(energy + FACTUAL) != 0)).any().over("node")


def _with_energy(blocks: pl.DataFrame) -> pl.DataFrame:
    """Each block's MWh of `load` and `generation`, and of a battery's `charging`.

    A plant's negative load is generation. Paragraph 324: all of a battery's load is negative generation.
    """
    load_mw = pl.col("load_mw").fill_null(0)
    generation_mw = pl.col("generation_mw").fill_null(0)
    load_that_is_generation_mw = (
        pl.when(pl.col("type").is_in(LOAD_TYPES))
        .then(0)
        .when(pl.col("type") == "battery")
        .then(load_mw)
        .otherwise(load_mw.clip(upper_bound=0))
    )
    drawn_mw = load_mw.clip(lower_bound=0) - generation_mw.clip(upper_bound=0)
    return blocks.with_columns(
        charging=pl.when(pl.col("type") == "battery").then(drawn_mw).otherwise(0) * pl.col("hours"),
        load=(load_mw - load_that_is_generation_mw) * pl.col("hours"),
        generation=(generation_mw - load_that_is_generation_mw) * pl.col("hours"),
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
        suffix=FACTUAL,
    )
    _check_cases_have_the_same_blocks(paired)
    return paired


def _check_fuel_has_a_cost(blocks: pl.DataFrame) -> None:
    burning = blocks.filter(pl.col("type").is_in(FUELLED_TYPES), pl.col("generation") > 0)
    if (costless := burning.filter(pl.coalesce("cost", "cost_per_mwh").is_null())).height:
        raise TpmError(
            f"{some(costless['node'].unique().sort())} burns fuel but has no cost. "
            "Give cost_per_mwh in model_nodes.csv."
        )


def _check_cases_have_the_same_blocks(paired: pl.DataFrame) -> None:
    if (unmatched := paired.filter(pl.col("hours").ne_missing(pl.col("hours" + FACTUAL)))).height:
        key = [*BLOCK, "node"]
        first = ", ".join(str(part) for part in unmatched.select(key).sort(key).row(0))
        raise TpmError(
            f"the factual and the counterfactual do not both have {first} with the same hours. "
            "Add it, with zeros if need be."
        )
