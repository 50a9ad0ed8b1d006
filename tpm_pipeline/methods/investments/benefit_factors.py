"""Starting allocations, and the benefit factors by which a new customer is compared with existing ones."""

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.methods.sums import share_of, total, totals

from .groups import Benefits

_CUSTOMER_AT_LOCATION = ["customer", "location"]


def benefit_factors(benefits: Benefits) -> pl.DataFrame:
    """Paragraphs 360 and 442: each customer's starting allocation at each location, and that for each kWh.

    A customer with energy and no benefit has a factor of 0, and can be a comparator like any other.
    """
    npb = totals(benefits.individual_npb, _CUSTOMER_AT_LOCATION, "individual_npb")
    allocations = npb.with_columns(allocation=share_of("individual_npb"))
    annual_kwh = 1000 * pl.col("annual_mwh")
    return (
        allocations.join(benefits.energy, on=_CUSTOMER_AT_LOCATION, how="full", coalesce=True)
        .with_columns(pl.col("annual_mwh", "allocation").fill_null(0))
        .with_columns(factor_per_kwh=pl.col("allocation") / annual_kwh.replace(0, None))
    )


def group_factor(name: str, groups: pl.DataFrame) -> float:
    """The starting allocation for each unit of allocator in a group. A future group's allocator is notional."""
    group = groups.filter(group_name=name)
    benefiting = groups.drop_nulls("final_group")
    amalgamated = benefiting.join(group, on=["benefit", "final_group"], how="semi")
    if amalgamated.is_empty():
        return 0.0
    existing_npb = benefiting.filter(~pl.col("future")).select(total("npb")).item()
    return amalgamated.select(total("npb") / total("ira")).item() / existing_npb


def comparator_factor(name: str, factors: pl.DataFrame) -> float:
    """The benefit factor, for each MWh, of a customer or of a customer@location."""
    candidates = factors.filter(pl.col("annual_mwh") > 0).with_columns(
        name=pl.format("{}@{}", "customer", "location")
    )
    comparator = candidates.filter((pl.col("name") == name) | (pl.col("customer") == name))
    if comparator.is_empty():
        suggestion = nearest(name, {*candidates["name"], *candidates["customer"]})
        raise TpmError(f"the comparator '{name}' has no energy in its measurement period.{suggestion}")
    return comparator.select(total("allocation") / total("annual_mwh")).item()
