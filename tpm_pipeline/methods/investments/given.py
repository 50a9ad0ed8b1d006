"""Allocations that were set elsewhere, such as those of the historical investments."""

import polars as pl

from tpm_pipeline.contracts.errors import TpmError

from .groups import Benefits, one_group


def given_benefits(allocations: pl.DataFrame, tolerance: float) -> Benefits:
    """From the rows of given_allocations.csv: one group, in which a customer's benefit is its allocation."""
    _check_allocations_sum_to_1(allocations, tolerance)
    members = allocations.with_columns(ira="annual_mwh", npb="allocation")
    energy = allocations.select("customer", "location", "annual_mwh")
    return one_group(members, benefit="given", name="given", energy=energy, detail="")


def _check_allocations_sum_to_1(allocations: pl.DataFrame, tolerance: float) -> None:
    allocated = float(allocations["allocation"].sum())
    if abs(allocated - 1) > tolerance:
        raise TpmError(f"its given allocations sum to {allocated:g}. Make them sum to 1.")
