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
HOURS_A_YEAR, REVERSE = 8760, " (reverse)"
_CONSTRAINTS = Layout(
    "vspd_constraint_results",
    [
        vspd.NODES.fields[0],
        Field("period", required=False, headers=("Period",)),
        Field("branch", headers=("BranchConstraint",)),
        Field("shadow_price", "number", headers=("Price ($/MWh)",)),
    ],
)
_BLOCK = {
    "scenario": pl.lit(None, pl.String),
    "year": pl.lit(None, pl.Int64),
    "block": pl.col("interval_start").cast(pl.String),
}


def _with_passes(rows: pl.DataFrame, entity: str) -> pl.DataFrame:
    """With April's repeated hour decided. A lone pass that nothing places counts as the first."""
    rows = repeated_hour.by_period(repeated_hour.by_mark(rows, "source"))
    return repeated_hour.by_row_order(rows, "source", [entity])


def _binding(stem: str, rows_of: RowsOf, modelled: set[str]) -> pl.DataFrame:
    """A branch that binds against its from-to direction is another constraint, with the sides swapped."""
    found, known = [empty(BindingConstraints).drop("investment")], set[str]()
    for name, layout in (("BranchResults", vspd.BRANCHES), ("BrConstraintResults", _CONSTRAINTS)):
        if (rows := rows_of(f"{stem}_counterfactual_{name}_TP", layout)) is None:
            continue
        rows, constraint = _with_passes(rows, "branch"), pl.col("branch")
        known |= set(rows["branch"])
        if layout is vspd.BRANCHES:
            known |= set(rows["branch"] + REVERSE)
            constraint = pl.when(pl.col("flow_mw") < 0).then(constraint + REVERSE).otherwise(constraint)
        found.append(rows.filter(pl.col("shadow_price") != 0).select(**_BLOCK, constraint_name=constraint))
    binding = pl.concat(found)
    for name in sorted(modelled):
        if name not in known:
            raise TpmError(
                f"'{name}' is in constraint_sides.csv but not in the BranchResults or BrConstraintResults "
                f"of {stem}_counterfactual.{nearest(name, known)}"
            )
        if name + REVERSE in binding["constraint_name"] and name + REVERSE not in modelled:
            raise TpmError(
                f"{name} binds from its ToBus to its FromBus. Give '{name}{REVERSE}' in constraint_sides.csv."
            )
    return binding


def read(stem: str, rows_of: RowsOf, modelled: set[str]) -> dict[Contract, pl.DataFrame]:
    """`modelled` are the constraints that the user names, each of which must be in the counterfactual run."""
    results = []
    for case in ("factual", "counterfactual"):
        if (rows := rows_of(f"{stem}_{case}_NodeResults_TP", vspd.NODES)) is None:
            raise TpmError(f"reference/{stem}_{case}_NodeResults_TP.csv is not there. Add it.")
        rows = _with_passes(rows, "node")
        refuse(repeats(rows, ["interval_start", "node"], "node {node}"))
        if rows["price"].has_nulls():
            raise TpmError(f"{rows['source'][0]} lacks prices. Give the run's whole NodeResults.")
        hours = rows.select(pl.col("interval_start").unique().sort()).with_columns(hours=hours_in_force())
        rows = rows.join(
            hours.with_columns(pl.col("hours") * HOURS_A_YEAR / pl.sum("hours")), on="interval_start"
        )
        short = pl.when(pl.col("deficit_mw") > 0).then(pl.lit("capacity"))
        # vSPD spreads a bus's deficit over all of its nodes, even those that have no load to lose.
        supplied = pl.col("load_mw") - pl.col("deficit_mw").fill_null(0).clip(0, pl.col("load_mw").clip(0))
        results.append(
            rows.select(
                "node",
                "hours",
                "price",
                "generation_mw",
                **_BLOCK,
                load_mw=supplied,
                shortage=short,
                case=pl.lit(case),
                cost=pl.lit(None, pl.Float64),
            )
        )
    return {ModelResults: pl.concat(results), BindingConstraints: _binding(stem, rows_of, modelled)}
