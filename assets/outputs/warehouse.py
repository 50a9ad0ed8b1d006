"""warehouse.duckdb."""

from collections.abc import Sequence

import dagster as dg

from tpm_pipeline.assets.common import for_each_partition, stored_file
from tpm_pipeline.storage.step import Step
from tpm_pipeline.storage.warehouse import write_warehouse
from tpm_pipeline.storage.work import Work


def warehouse(work: Work) -> None:
    """warehouse.duckdb: every table under its plain name, with column comments. It is replaced whole."""
    # Asking for a fact puts it on the record, so that the warehouse is rewritten when the fact changes.
    work.fact("folder")  # the views of large tables hold absolute paths, which a moved study breaks
    work.fact("columns")
    work.fact("faults")
    work.fact("input_files")  # the view changed_inputs compares them with what they are now
    write_warehouse(work.state, work.fact("out_of_date"))


def warehouse_of(steps: Sequence[Step]) -> dg.AssetsDefinition:
    """The warehouse asset, which depends on every table."""
    tables = [table for step in steps for table in step.makes]
    declared = stored_file("warehouse", "warehouse.duckdb", warehouse.__doc__ or "", tables, shows_stale=True)
    return dg.multi_asset(**declared, group_name="outputs", code_version="3")(for_each_partition(warehouse))
