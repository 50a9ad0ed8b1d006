"""Ancillary service and other benefits, whose yearly amounts the user supplies (Assumptions Book 3.3.4, 3.3.5)."""

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, some

from .allocators import Measure
from .groups import existing_part
from .horizon import Horizon
from .listed_groups import net_benefit, with_standard_locations

# The allocator that shares out each kind of benefit. Paragraph 355 gives those of the ancillary services.
_MEASURE_OF_BENEFIT: dict[str, Measure] = {
    "instantaneous_reserve": "injection",
    "frequency_keeping": "offtake",
    "voltage_support": "peak_kvar",
    "other_demand": "offtake",
    "other_supply": "injection",
}
_FILE = "supplied_benefits.csv"
_GROUP = ["benefit", "locations"]


def supplied_benefits(amounts: pl.DataFrame, horizon: Horizon) -> pl.DataFrame:
    """Paragraphs 279, 280 and 283: present values, with the columns of a `ListedGroup`.

    The rows for one kind of benefit at one set of locations are one group's, however the locations are written.
    """
    amounts = with_standard_locations(amounts.with_columns(as_written="locations"), _FILE)
    weighted = horizon.weighted(amounts, _GROUP, _FILE, added_by=["as_written"])
    _check_years_have_as_many_rows(weighted)
    groups = weighted.group_by(_GROUP).agg(
        pl.min("row", "as_written"), npb=net_benefit(existing_part("amount") * pl.col("weight"))
    )
    return groups.sort(_GROUP).select(
        "locations",
        "npb",
        "benefit",
        measure=pl.col("benefit").replace_strict(_MEASURE_OF_BENEFIT),
        group_name=pl.format("{} at {}", "benefit", "as_written"),
        source=pl.format(_FILE + ", row {}", "row"),
    )


def _check_years_have_as_many_rows(weighted: pl.DataFrame) -> None:
    """A second row for only some years may be meant to replace the first or to add to it, or may be a repeat."""
    counted = weighted.filter(pl.col("weight") > 0).with_columns(
        count=pl.len().over(*_GROUP, "scenario", "year")
    )
    extra = counted.filter(pl.col("count") > pl.min("count").over(_GROUP))
    if extra.height:
        raise TpmError(
            f"{_FILE}, rows {some(extra['row'].unique().sort())}: they are for one group, and overlap in only "
            "some years or scenarios. Give one net amount for each."
        )
