"""What the Dagster UI shows of a table: its columns, and each partition's row count and first rows."""

from datetime import datetime
from typing import Any

import dagster as dg
import polars as pl

from tpm_pipeline.contracts.calendar import show
from tpm_pipeline.contracts.table import Contract, columns_of, key_of, name_of, types_of
from tpm_pipeline.storage.records import Partition, Record
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.step import Step

from .charts import CHARTS, bar_chart

PREVIEW_ROWS = 5
MOST_NOTES = 200


def column_schema(table: Contract) -> dg.TableSchema:
    return dg.TableSchema(
        [
            dg.TableColumn(
                name,
                str(types_of(table)[name].base_type()),
                column.description,
                dg.TableColumnConstraints(
                    nullable=column.nullable, other=["key"] if name in key_of(table) else []
                ),
            )
            for name, column in columns_of(table).items()
        ]
    )


def _cell(value: Any) -> Any:
    if isinstance(value, datetime):
        return show(value)
    if isinstance(value, float):
        return round(value, 6)
    return value if isinstance(value, int | None) else str(value)


def _of_table(state: State, partition: Partition, record: Record, table: Contract) -> dict[str, Any]:
    name = name_of(table)
    metadata: dict[str, Any] = {"dagster/row_count": record.rows.get(name, 0)}
    if stored := record.files.get(name):
        path = partition.folder(state.study) / stored[0]
        rows = pl.read_parquet(path, n_rows=PREVIEW_ROWS, glob=False, hive_partitioning=False)
        metadata["preview"] = dg.MetadataValue.table(
            [dg.TableRecord({k: _cell(v) for k, v in row.items()}) for row in rows.iter_rows(named=True)],
            dg.TableSchema([dg.TableColumn(column) for column in rows.columns]),
        )
        if table in CHARTS:
            title, bars = CHARTS[table]
            metadata["chart"] = dg.MetadataValue.md(bar_chart(title, bars(state.read(table, partition))))
    return metadata


def materialisation_metadata(
    state: State, partition: Partition, step: Step, record: Record, ran: bool
) -> dict[str, dict[str, Any]]:
    """The metadata of each of the step's assets."""
    common: dict[str, Any] = (
        {} if ran else {"reused": "frozen" if state.frozen(partition) else "already up to date"}
    )
    if record.skipped:
        common["skipped"] = record.skipped
    assets = {name_of(table): _of_table(state, partition, record, table) | common for table in step.makes}
    if step.file:
        assets[step.name] = {"path": dg.MetadataValue.path(state.file_of(step, partition))} | common
    first = assets[step.assets[0]]
    first["made_from"] = dg.MetadataValue.json(record.made_from)
    if record.notes:
        first["notes"] = dg.MetadataValue.json(record.notes[:MOST_NOTES])
    return assets
