"""warehouse.duckdb."""

from collections.abc import Sequence

from tpm_pipeline.contracts.table import name_of
from tpm_pipeline.engine.step import Step
from tpm_pipeline.engine.work import Work
from tpm_pipeline.storage.warehouse import write_warehouse


def warehouse(work: Work) -> None:
    """warehouse.duckdb: every table under its plain name, with column comments. It is replaced whole."""
    work.fact("folder")  # its views of large tables hold whole paths
    work.fact("columns")
    work.fact("faults")
    work.fact("input_files")  # the view changed_inputs compares them with what they are now
    for table in work.step.uses:
        work.fact(f"table:{name_of(table)}")
    write_warehouse(work.state, work.fact("out_of_date"))


def warehouse_of(steps: Sequence[Step]) -> Step:
    tables = [table for step in steps for table in step.makes]
    declared = {"file": "warehouse.duckdb", "shows_stale": True, "version": 3}
    return Step(warehouse, "study", "outputs", uses=tables, **declared)  # type: ignore[arg-type]
