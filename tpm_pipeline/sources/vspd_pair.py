"""A pair of vSPD runs, with an investment and without it, as a market model's results.

The runs stand for every year of the calculation period, scaled from their own hours to a whole year's.
"""

from collections.abc import Callable

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, nearest, refuse
from tpm_pipeline.contracts.investment_inputs import BindingConstraints, ModelResults
from tpm_pipeline.contracts.table import Contract, empty

from . import repeated_hour, vspd
from .cases import hours_in_force
from .tables import Field, Layout, repeats

# Gives the rows of the reference file of a name, or None where there is none.
RowsOf = Callable[[str, Layout], pl.DataFrame | None]
HOURS_A_YEAR = 8760
# A branch that binds against its from-to direction is another constraint, with the sides swapped.
REVERSE = " (reverse)"
_CONSTRAINTS = Layout(
    "vspd_constraint_results",
    [
        vspd.NODES.fields[0],
        Field("period", required=False, headers=("Period",)),
        Field("branch", headers=("BranchConstraint",)),
        Field("shadow_price", "number", headers=("Price ($/MWh)",)),
    ],
)
# Each interval is a load block. Its scenario and year are blank, which stands for all.
_BLOCK = {
    "scenario": pl.lit(None, pl.String),
    "year": pl.lit(None, pl.Int64),
    "block": pl.col("interval_start").cast(pl.String),
}


def read(stem: str, rows_of: RowsOf, modelled: set[str]) -> dict[Contract, pl.DataFrame]:
    """`modelled` are the constraints that the user names, each of which must be in the counterfactual run."""
    results = [_model_results(stem, case, rows_of) for case in ("factual", "counterfactual")]
    return {
        ModelResults: pl.concat(results),
        BindingConstraints: _binding_constraints(stem, rows_of, modelled),
    }


def _settle_repeated_hour(rows: pl.DataFrame, entity: str) -> pl.DataFrame:
    """When clocks go back in April, an hour comes twice. A row that could be in either counts as the first."""
    rows = repeated_hour.by_period(repeated_hour.by_mark(rows, "source"))
    return repeated_hour.by_row_order(rows, "source", [entity])


def _model_results(stem: str, case: str, rows_of: RowsOf) -> pl.DataFrame:
    nodes = rows_of(f"{stem}_{case}_NodeResults_TP", vspd.NODES)
    if nodes is None:
        raise TpmError(f"reference/{stem}_{case}_NodeResults_TP.csv is not there. Add it.")
    nodes = _settle_repeated_hour(nodes, "node")
    refuse(repeats(nodes, ["interval_start", "node"], "node {node}"))
    _check_nodes_have_prices(nodes)
    # vSPD spreads a bus's deficit over all of its nodes, even those that have no load to lose.
    unsupplied_mw = pl.col("deficit_mw").fill_null(0).clip(0, pl.col("load_mw").clip(0))
    return nodes.join(_hours_in_a_year(nodes), on="interval_start").select(
        "node",
        "hours",
        "price",
        "generation_mw",
        **_BLOCK,
        load_mw=pl.col("load_mw") - unsupplied_mw,
        shortage=pl.when(pl.col("deficit_mw") > 0).then(pl.lit("capacity")),
        case=pl.lit(case),
        cost=pl.lit(None, pl.Float64),
        lce=pl.lit(None, pl.Float64),
    )


def _hours_in_a_year(nodes: pl.DataFrame) -> pl.DataFrame:
    """The `hours` that each interval stands for, once the run is scaled to a year."""
    intervals = nodes.select(pl.col("interval_start").unique().sort()).with_columns(hours=hours_in_force())
    return intervals.with_columns(pl.col("hours") * HOURS_A_YEAR / pl.sum("hours"))


def _binding_constraints(stem: str, rows_of: RowsOf, modelled: set[str]) -> pl.DataFrame:
    """The branches and branch constraints that bind in the counterfactual. Either file may be absent."""
    parts = [empty(BindingConstraints).drop("investment")]
    names_in_run: set[str] = set()
    if (branches := rows_of(f"{stem}_counterfactual_BranchResults_TP", vspd.BRANCHES)) is not None:
        branches = _settle_repeated_hour(branches, "branch")
        names_in_run.update(branches["branch"], branches["branch"] + REVERSE)
        name = pl.when(pl.col("flow_mw") < 0).then(pl.col("branch") + REVERSE).otherwise("branch")
        parts.append(_where_binding(branches, name))
    if (constraints := rows_of(f"{stem}_counterfactual_BrConstraintResults_TP", _CONSTRAINTS)) is not None:
        constraints = _settle_repeated_hour(constraints, "branch")
        names_in_run.update(constraints["branch"])
        parts.append(_where_binding(constraints, pl.col("branch")))
    binding = pl.concat(parts)
    for constraint in sorted(modelled):
        _check_constraint_is_in_run(constraint, names_in_run, stem)
        _check_reverse_is_modelled(constraint, binding, modelled)
    return binding


def _where_binding(rows: pl.DataFrame, name: pl.Expr) -> pl.DataFrame:
    return rows.filter(pl.col("shadow_price") != 0).select(**_BLOCK, constraint_name=name)


def _check_nodes_have_prices(nodes: pl.DataFrame) -> None:
    if nodes["price"].has_nulls():
        raise TpmError(f"{nodes['source'][0]} lacks prices. Give the run's whole NodeResults.")


def _check_constraint_is_in_run(name: str, names_in_run: set[str], stem: str) -> None:
    if name not in names_in_run:
        raise TpmError(
            f"'{name}' is in constraint_sides.csv but not in the BranchResults or BrConstraintResults "
            f"of {stem}_counterfactual.{nearest(name, names_in_run)}"
        )


def _check_reverse_is_modelled(name: str, binding: pl.DataFrame, modelled: set[str]) -> None:
    """Otherwise the hours in which the branch binds the other way would silently bring no benefit."""
    if name + REVERSE in binding["constraint_name"] and name + REVERSE not in modelled:
        raise TpmError(
            f"{name} binds from its ToBus to its FromBus. Give '{name}{REVERSE}' in constraint_sides.csv."
        )
