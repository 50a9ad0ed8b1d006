"""What all of the market model's tables share."""

import polars as pl

from tpm_pipeline.contracts.table import Contract, Table, conform, empty, key

CASE_COLUMNS = ["model", "scenario", "case"]
COMPARISON_COLUMNS = ["model", "scenario"]
BASE = "base"
"""The scenario of a model that has only one, and the case of a model of no investment."""
COUNTERFACTUAL, FACTUAL = CASES = ("counterfactual", "factual")
NORTH_ISLAND, SOUTH_ISLAND = ISLANDS = ("NI", "SI")
"""The zones of a model of an investment."""
HVDC_NORTH, HVDC_SOUTH = "HVDC north", "HVDC south"
"""The link's limits, as constraints."""
WEEKS_IN_A_YEAR = 52
MM3_IN_A_CUMEC_HOUR = 0.0036
SEA = "SEA"
"""Where every river ends."""

Tables = dict[Contract, pl.DataFrame]
"""One case's rows of several tables, without the columns that say which case it is."""


class CaseTable(Table):
    model: str = key("The model's name in tpm.toml.")
    scenario: str = key("The market scenario; base for a model that has only one.")
    case: str = key("factual or counterfactual; base for a model of no investment.")


class ComparisonTable(Table):
    model: str = key("The model's name in tpm.toml.")
    scenario: str = key("The market scenario.")


def of_one_case(table: Contract, rows: pl.DataFrame | None = None) -> pl.DataFrame:
    """The rows in the table's columns and types, less those that say which case it is."""
    left_out = CASE_COLUMNS if issubclass(table, CaseTable) else COMPARISON_COLUMNS
    if rows is None or rows.is_empty():
        return empty(table).drop(left_out)
    placeholders = [pl.lit("").alias(name) for name in left_out]
    return conform(table, rows.with_columns(placeholders)).drop(left_out)
