"""Whether enough of a period was traced for its figures to stand."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import PERIOD, PERIODS, for_each_partition, stored_tables
from tpm_pipeline.contracts.calendar import half_hours_in
from tpm_pipeline.contracts.errors import counted, some
from tpm_pipeline.contracts.market import Intervals
from tpm_pipeline.contracts.tracing import Coverage
from tpm_pipeline.methods.tracing.coverage import shortfall
from tpm_pipeline.storage.step import Check
from tpm_pipeline.storage.work import Work

COVERED = Check("coverage_is_met", "Enough of the period's half-hours were traced.")


def _causes_of_gaps(work: Work, months: pl.DataFrame) -> str:
    """Sentences on missing months, rejected intervals and unreadable files. Each starts with a space."""
    causes = shortfall(months, "traced_half_hours", work.period.min_coverage)
    if rejected := int(months["rejected_intervals"].sum()):
        causes += f" The table intervals explains {counted(rejected, 'rejected interval')}."
    if set_aside := work.state.set_aside(work.partition):
        causes += f" Set aside as unreadable: {some((file.path for file in set_aside), 3)}."
    return causes


def _check_coverage(work: Work, months: pl.DataFrame) -> None:
    min_coverage = work.period.min_coverage
    traced, in_period = months.select("traced_half_hours", "half_hours").sum().row(0)
    detail = f"{traced:,} of {in_period:,} half-hours were traced ({traced / in_period:.2%})."
    mend = "Add their files to market/"
    if traced:  # a period with nothing traced fails whatever its min_coverage
        mend += f", or lower min_coverage from {min_coverage:g} in tpm.toml"
    else:
        mend += ", or change or remove the period in tpm.toml"
    error = f"Coverage is too low: {detail}{_causes_of_gaps(work, months)} {mend}."
    work.check(COVERED, traced > 0 and traced / in_period >= min_coverage, detail, otherwise=error)


@dg.multi_asset(
    **stored_tables(Coverage, deps=[Intervals, PERIOD], partitions_def=PERIODS, checks=[COVERED]),
    group_name="tracing",
    code_version="1",
)
@for_each_partition
def coverage(work: Work) -> None:
    """Count the traced half-hours in each month of the period, and refuse a period with too few."""
    half_hours = [half_hours_in(month) for month in work.period.months]
    months = work.sql("coverage", intervals=Intervals, months=work.period.months, half_hours=half_hours)
    _check_coverage(work, months)
    work.write(Coverage, months)
