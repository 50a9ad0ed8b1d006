"""What every asset has in common: how it declares its tables and inputs, runs, and reports to Dagster."""

from .declare import stored_file, stored_tables
from .inputs import PERIOD, reference, settings
from .partitions import CASES, COMPARISONS, MONTHS, PERIODS
from .running import for_each_partition

__all__ = [
    "CASES",
    "COMPARISONS",
    "MONTHS",
    "PERIOD",
    "PERIODS",
    "for_each_partition",
    "reference",
    "settings",
    "stored_file",
    "stored_tables",
]
