"""A study's stored tables: reading them, which are damaged, and which are frozen."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.contracts.table import Contract, name_of

from . import damage
from .ledger import Kind, Publication
from .market_index import Progress
from .records import WHOLE_STUDY, Partition, Record
from .snapshot import Snapshot
from .step import Step
from .study import Study
from .tables import scan_rows

MANIFEST = "manifest"


class StoredResults(Snapshot):
    def __init__(self, study: Study, steps: Sequence[Step], progress: Progress, look_only: bool) -> None:
        super().__init__(study, progress, look_only)
        self.steps = steps
        self.maker = {table: step for step in steps for table in step.makes}
        self._tables = {name_of(table): table for table in self.maker}
        self._steps = {step.name: step for step in steps}
        self._damage: dict[Partition, dict[str, str]] = {}

    def forget(self, partition: Partition | None = None) -> None:
        super().forget(partition)
        if partition:
            self._damage.pop(partition, None)
        else:
            self._damage = {}

    def step(self, name: str) -> Step:
        return self._steps[name]

    def made(self, step: Step, within: Partition = WHOLE_STUDY) -> Iterator[tuple[Partition, Record]]:
        for partition in self.partitions(step.scope, within, stored=True):
            if record := self.records(partition).get(step.name):
                yield partition, record

    def _file_names(self, table: Contract, within: Partition) -> Iterator[tuple[Partition, str]]:
        for partition, record in self.made(self.maker[table], within):
            for name in record.files.get(name_of(table), []):
                yield partition, name

    def files(self, table: Contract, within: Partition = WHOLE_STUDY) -> list[Path]:
        """A table's files. A damaged table is an error, so that it never passes for a smaller or empty one."""
        if fault := self.fault_of(table, within):
            raise TpmError(fault)
        return [partition.folder(self.study) / name for partition, name in self._file_names(table, within)]

    def scan(self, table: Contract, within: Partition = WHOLE_STUDY) -> pl.LazyFrame:
        return scan_rows(table, self.files(table, within))

    def read(self, table: Contract, within: Partition = WHOLE_STUDY) -> pl.DataFrame:
        return self.scan(table, within).collect(engine="in-memory")

    def table(self, name: str) -> Contract:
        if name not in self._tables:
            raise TpmError(f"There is no table '{name}'.{nearest(name, self._tables)}")
        return self._tables[name]

    def rows(self, table: Contract) -> int:
        return sum(record.rows.get(name_of(table), 0) for _, record in self.made(self.maker[table]))

    def tables(self) -> dict[Contract, list[Path]]:
        """The files of every table that is not damaged."""
        return {table: self.files(table) for table in self.maker if not self.fault_of(table)}

    # Damage

    def damage(self, partition: Partition) -> dict[str, str]:
        """What is wrong with each of the partition's tables that cannot be shown, by the table's name."""
        known = self._damage.get(partition)
        if known is None:
            stored = self.records(partition)
            if self.frozen(partition):
                steps = [step for step in self.steps if step.scope == "period"]
                publication = self.in_force("period", partition.name)
                known = damage.in_frozen_period(self.study, partition, stored, publication, steps)
            else:
                known = damage.in_derived_tables(self.study, partition, stored)
                known = damage.in_frozen_rows(partition, stored, self.ledger, self.maker) | known
            self._damage[partition] = known
        return known

    def fault_of(self, table: Contract, within: Partition = WHOLE_STUDY) -> str | None:
        scope = self.maker[table].scope
        partitions = self.partitions(scope, within, stored=True)
        if scope == "month" and within == WHOLE_STUDY:  # a frozen month's whole folder may be lost
            partitions += [Partition("month", entry.name) for entry in self.ledger if entry.kind == "rentals"]
        faults = (self.damage(partition).get(name_of(table)) for partition in partitions)
        return next(filter(None, faults), None)

    def damaged_tables(self) -> dict[Contract, str]:
        return {table: fault for table in self.maker if (fault := self.fault_of(table))}

    # Frozen figures

    def in_force(self, kind: Kind, name: str) -> Publication | None:
        return next((p for p in self.ledger if (p.kind, p.name) == (kind, name) and p.in_force), None)

    def frozen(self, partition: Partition) -> bool:
        """A period is frozen from when it has both the setting and results, even if those have been lost since."""
        if partition.scope != "period":
            return False
        if self.in_force("period", partition.name):
            return True  # until a run has noted that tpm.toml unfreezes it
        return self.settings.period(partition.name).frozen and (
            self.study.manifest(partition.name).exists()
            or (partition.folder(self.study) / f"{MANIFEST}.json").exists()
        )

    def stays_frozen(self, partition: Partition) -> bool:
        return self.frozen(partition) and self.settings.period(partition.name).frozen

    def absent_tables(self, partition: Partition) -> list[str]:
        """The tables that were added to tpm-pipeline after a period was frozen."""
        if not self.frozen(partition) or self.damage(partition):
            return []
        stored = self.records(partition)
        steps = [step for step in self.steps if step.scope == "period" and step.name not in stored]
        return [name_of(table) for step in steps for table in step.makes]
