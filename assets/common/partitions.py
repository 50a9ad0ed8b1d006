"""Dagster's partitions: months, and the periods and market models of tpm.toml."""

import dagster as dg

from tpm_pipeline.contracts.calendar import FIRST_MONTH, TIME_ZONE
from tpm_pipeline.storage.records import Scope

# This month and the next are included, because a forecast schedule runs on past midnight.
MONTHS = dg.MonthlyPartitionsDefinition(start_date=FIRST_MONTH, fmt="%Y-%m", timezone=TIME_ZONE, end_offset=2)
PERIODS = dg.DynamicPartitionsDefinition(name="measurement_period")
CASES = dg.DynamicPartitionsDefinition(name="model_case")
COMPARISONS = dg.DynamicPartitionsDefinition(name="model_comparison")
FROM_SETTINGS: dict[Scope, dg.DynamicPartitionsDefinition] = {
    "period": PERIODS,
    "case": CASES,
    "comparison": COMPARISONS,
}
BY_SCOPE: dict[Scope, dg.PartitionsDefinition | None] = {"month": MONTHS, **FROM_SETTINGS, "study": None}


def scope_of(partitions_def: dg.PartitionsDefinition | None) -> Scope:
    return next(scope for scope, candidate in BY_SCOPE.items() if candidate == partitions_def)
