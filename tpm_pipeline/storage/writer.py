"""Validating and storing a step's rows. It needs no State, so a worker process can do it too."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from tpm_pipeline.contracts.codes import in_order
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.table import Contract, IntervalTable, key_of, name_of, validate

from .records import Partition, Record
from .tables import store_rows


@dataclass(frozen=True)
class Writer:
    partition: Partition
    folder: Path
    record: Record
    """It lists what is written."""

    def write(self, table: Contract, rows: pl.DataFrame) -> None:
        name, record = name_of(table), self.record
        record.rows[name] = record.rows.get(name, 0) + rows.height
        if rows.height:
            stored = store_rows(self.folder, name, self._validated(table, rows).rechunk())
            record.files.setdefault(name, []).append(stored)
        record.checks[f"contract:{name}"] = {"passed": True, "detail": f"{record.rows[name]:,} rows."}

    def _validated(self, table: Contract, rows: pl.DataFrame) -> pl.DataFrame:
        rows = rows.with_columns(pl.lit(value).alias(column) for column, value in self.partition.key.items())
        try:
            rows = validate(table, rows)
        except TpmError as error:
            self.record.checks[f"contract:{name_of(table)}"] = {"passed": False, "detail": str(error)}
            raise
        return rows if issubclass(table, IntervalTable) else in_order(rows, key_of(table))
