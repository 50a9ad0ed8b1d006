"""The regions in which an investment lies, for the simple method (Assumptions Book 427)."""

import polars as pl

from tpm_pipeline.contracts.simple_method import HVDC
from tpm_pipeline.methods.sums import share_of, totals

# Gives a branch that never carried anything some weight, so that it still lies somewhere.
_LEAST_MWH = 1e-9
# KIK_T2.T2, KIK_T2.M2 and KIK_T2.L2 are the windings of KIK_T2. This is null for any other kind of branch.
_TRANSFORMER = pl.col("branch").str.extract(r"^(\w+_T\d+)\.[TML]\d+$").alias("transformer")


def _is_low_voltage(region_column: str) -> pl.Expr:
    return pl.col(region_column).str.to_uppercase().str.ends_with("_LV")


def _parts_at_one_end(branches: pl.DataFrame, this_end: str, other_end: str, inflow: str) -> pl.DataFrame:
    """Each branch's part at one of its ends. A branch has a row a month, so parts are weighted by energy."""
    carried_mwh = pl.col("forward_mwh") + pl.col("reverse_mwh")
    part = (
        pl.when(_is_low_voltage(this_end) & _is_low_voltage(other_end))
        .then(0.5)
        .when(_is_low_voltage(this_end))
        .then(1.0)
        .when(_is_low_voltage(other_end))
        .then(0.0)
        .otherwise((pl.col(inflow) / carried_mwh).fill_nan(0.5))
    )
    region = pl.when("is_hvdc").then(pl.lit(HVDC)).otherwise(this_end)
    return branches.select("branch", region=region, part=part * (carried_mwh + _LEAST_MWH))


def regions_of_branches(branch_regions: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 427: the `part` of each branch in each region. Between HV regions, each takes what flowed into it."""
    branches = branch_regions.drop_nulls(["from_region", "to_region"])
    ends = [
        _parts_at_one_end(branches, "from_region", "to_region", inflow="reverse_mwh"),
        _parts_at_one_end(branches, "to_region", "from_region", inflow="forward_mwh"),
    ]
    parts = totals(pl.concat(ends), ["branch", "region"], "part").filter(pl.col("part") > 0)
    return parts.with_columns(part=share_of("part", "branch"))


def with_transformers_in_lv(parts: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 427(b): if any winding reaches an LV region, all of that transformer's windings lie there."""
    windings = parts.with_columns(_TRANSFORMER).drop_nulls("transformer")
    in_lv = totals(windings.filter(_is_low_voltage("region")), ["transformer", "region"], "part")
    in_lv = in_lv.with_columns(part=share_of("part", "transformer"))
    moved = windings.select("branch", "transformer").unique(maintain_order=True).join(in_lv, on="transformer")
    return pl.concat([parts.join(moved, on="branch", how="anti"), moved.select(parts.columns)])


def cost_by_region(investments: pl.DataFrame, parts: pl.DataFrame) -> pl.DataFrame:
    """Rows of investments.csv by investment and region. A row that names a branch is split by its `parts`."""
    columns = ["investment", "region", "covered_cost"]
    naming_a_region = investments.drop_nulls("region")
    naming_a_branch = (
        investments.drop("region")
        .join(parts.with_columns(share_of("part", "branch")), on="branch")
        .with_columns(pl.col("covered_cost") * pl.col("part"))
    )
    costs = pl.concat([naming_a_region.select(columns), naming_a_branch.select(columns)])
    return totals(costs, ["investment", "region"], "covered_cost")
