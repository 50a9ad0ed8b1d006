"""Ancillary service and other benefits, whose yearly amounts the user supplies (Assumptions Book 3.3.4, 3.3.5)."""

import polars as pl

from tpm_pipeline.methods.sums import totals

from .allocators import Measure
from .groups import existing_part
from .horizon import Horizon

# The allocator that shares out each kind of benefit. Paragraph 355 gives those of the ancillary services.
_MEASURE_OF_BENEFIT: dict[str, Measure] = {
    "instantaneous_reserve": "injection",
    "frequency_keeping": "offtake",
    "voltage_support": "peak_kvar",
    "other_demand": "offtake",
    "other_supply": "injection",
}


def supplied_benefits(amounts: pl.DataFrame, horizon: Horizon) -> pl.DataFrame:
    """Paragraphs 279, 280 and 283: present values, with the columns of a `ListedGroup`."""
    group = ["benefit", "locations"]
    weighted = horizon.weighted(amounts, group, "supplied_benefits.csv")
    groups = totals(weighted, group, npb=existing_part("amount") * pl.col("weight"))
    return groups.select(
        "locations",
        "npb",
        "benefit",
        measure=pl.col("benefit").replace_strict(_MEASURE_OF_BENEFIT),
        group_name=pl.format("{} at {}", "benefit", "locations"),
    )
