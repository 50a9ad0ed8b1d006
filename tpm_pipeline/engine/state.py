"""A study at one moment: its inputs, its stored results, and which of those are out of date.

A step's record lists each *fact* that the step looked at, with its value then: a section of the settings,
a reference file's hash, a table's files, the code. The step is out of date when a fact now has another
value, or when a step before it is out of date.
"""

import hashlib
import re
import sys
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from importlib.resources import files
from pathlib import Path
from typing import Any

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.contracts.table import Contract, empty, name_of
from tpm_pipeline.methods import measures
from tpm_pipeline.sources import gdx
from tpm_pipeline.sources.unreadable import Unreadable, refuse_unreadable
from tpm_pipeline.storage import market_index, records
from tpm_pipeline.storage.files import digest
from tpm_pipeline.storage.market_index import MarketIndex, Progress
from tpm_pipeline.storage.records import WHOLE_STUDY, Partition, Record, Scope
from tpm_pipeline.storage.references import References
from tpm_pipeline.storage.set_aside import SetAsideFile, by_file
from tpm_pipeline.storage.settings_file import load_settings
from tpm_pipeline.storage.study import Study

from .step import Step

THREADS = 2
MANIFEST = "manifest"


def _with_siblings(path: Path) -> set[Path]:
    """A module of steps, and those beside it that it imports from."""
    names = re.findall(r"^from \.(\w+) import", path.read_text(encoding="utf-8"), re.MULTILINE)
    return {path}.union(*(_with_siblings(path.with_name(f"{name}.py")) for name in names))


@cache
def code_version(packages: tuple[str, ...], module: str | None = None) -> str:
    paths = sorted(_with_siblings(Path(sys.modules[module].__file__ or ""))) if module else []
    for package in packages:
        found = Path(str(files(f"tpm_pipeline.{package}"))).rglob("*.*")
        paths += sorted(path for path in found if "__pycache__" not in path.parts)
    return hashlib.sha256(b"".join(p.read_bytes().replace(b"\r\n", b"\n") for p in paths)).hexdigest()[:16]


def quietly(task: str, done: int, total: int) -> None:
    """Progress that nobody watches."""


class State:
    def __init__(self, study: Study, steps: Sequence[Step], progress: Progress = quietly) -> None:
        self.study, self.steps, self.progress = study, steps, progress
        self.settings = load_settings(study)
        self.references = References(study)
        self.maker = {table: step for step in steps for table in step.makes}
        self._tables = {name_of(table): table for table in self.maker}
        self._steps = {step.name: step for step in steps}
        self._records: dict[Partition, dict[str, Record]] = {}
        self._changes: dict[tuple[str, Partition], list[str]] = {}

    @cached_property
    def market(self) -> MarketIndex:
        reader = code_version(("contracts", "sources")) + "+gdx" * gdx.installed()
        return market_index.scan(self.study, reader, self.progress, THREADS)

    @cached_property
    def stored_months(self) -> list[str]:
        return records.stored_partitions(self.study, "month")

    @cached_property
    def months(self) -> list[str]:
        """Those with market files, and those that once had some."""
        return sorted({*self.market.months, *self.stored_months})

    @property
    def sets_aside(self) -> bool:
        return self.settings.market.unreadable == "set_aside"

    def refuse_undated_problems(self) -> None:
        """A file too damaged to show its dates might belong to any month."""
        if not self.sets_aside:
            refuse_unreadable(self.market.problems(None))

    def set_aside(self, within: Partition = WHOLE_STUDY) -> list[SetAsideFile]:
        """The files that these results go without."""
        unreadable = [("", file) for file in self.market.unreadable(None)] if self.sets_aside else []
        for month in self.partitions("month", within, stored=True):
            for record in self.records(month).values():
                unreadable += [(month.name, Unreadable(**file)) for file in record.unreadable]
        return by_file(unreadable)

    def partitions(
        self, scope: Scope, within: Partition = WHOLE_STUDY, stored: bool = False
    ) -> list[Partition]:
        """The partitions of a scope that a step in `within` draws on. `stored` spares a look at market/."""
        if scope == within.scope:
            return [within]
        if scope == "study":
            return [WHOLE_STUDY]
        if scope == "period":
            return [Partition("period", name) for name in self.settings.periods]
        months = self.stored_months if stored else self.months
        if within.scope == "period":
            months = sorted(set(months).intersection(self.settings.period(within.name).months))
        return [Partition("month", month) for month in months]

    def records(self, partition: Partition) -> dict[str, Record]:
        if partition not in self._records:
            self._records[partition] = records.read_records(self.study, partition)
        return self._records[partition]

    def forget(self, partition: Partition | None = None) -> None:
        """Look again at what is stored, for one partition or all: this process or another has changed it."""
        if partition:
            self._records.pop(partition, None)
        else:
            self._records = {}
        self.__dict__.pop("stored_months", None)
        # A month draws on no later partition, so what is known of the months outlasts a change to one.
        later = partition and partition.scope != "month"
        self._changes = {k: v for k, v in self._changes.items() if k[1].scope == "month"} if later else {}

    def made(self, step: Step, within: Partition = WHOLE_STUDY) -> Iterator[tuple[Partition, Record]]:
        for partition in self.partitions(step.scope, within, stored=True):
            if record := self.records(partition).get(step.name):
                yield partition, record

    def files(self, table: Contract, within: Partition = WHOLE_STUDY) -> list[Path]:
        made = self.made(self.maker[table], within)
        return [
            p.folder(self.study) / name for p, record in made for name in record.files.get(name_of(table), [])
        ]

    def scan(self, table: Contract, within: Partition = WHOLE_STUDY) -> pl.LazyFrame:
        paths = self.files(table, within)
        return pl.scan_parquet(paths, glob=False, hive_partitioning=False) if paths else empty(table).lazy()

    def read(self, table: Contract, within: Partition = WHOLE_STUDY) -> pl.DataFrame:
        return self.scan(table, within).collect(engine="in-memory")

    def table(self, name: str) -> Contract:
        if name not in self._tables:
            raise TpmError(f"There is no table '{name}'.{nearest(name, self._tables)}")
        return self._tables[name]

    def rows(self, table: Contract) -> int:
        return sum(record.rows.get(name_of(table), 0) for _, record in self.made(self.maker[table]))

    def tables(self) -> dict[Contract, list[Path]]:
        return {table: self.files(table) for table in self.maker}

    def fact(self, name: str, step: Step, partition: Partition) -> Any:
        kind, _, which = name.partition(":")
        match kind:
            case "code":
                return code_version(tuple(step.code), step.run.__module__)
            case "settings" if which in type(self.settings).model_fields:
                # What to do with unreadable files is a fact of its own, so that it redoes no sound month.
                return self.settings.model_dump(
                    mode="json", by_alias=True, include={which}, exclude={"market": {"unreadable"}}
                )[which]
            case "unreadable":
                return self.settings.market.unreadable
            case "set_aside":
                return [file._asdict() for file in self.set_aside(partition)]
            case "measure":
                return measures.version(which)
            case "period":
                period = self.settings.period(partition.name)
                window = {"from": period.months[0], "to": period.months[-1]}
                return window | period.model_dump(mode="json", include={"min_coverage", "regions"})
            case "region_maps":
                periods = self.settings.periods.values()
                return sorted({"regions", *(p.region_map for p in periods if partition.name in p.months)})
            case "reference":
                return self.references.version(which)
            case "market":
                return self.market.digest(partition.name, which.split(","))
            case "undated":
                return {file.label: file.sha256 for file in self.market.files_of_kind(which)}
            case "table" if which in self._tables:
                return digest([path.name for path in self.files(self._tables[which], partition)])
            case "step" if which in self._steps:
                made = self.made(self._steps[which], partition)
                return digest(
                    [(p.name, r.made_from, r.files) for p, r in made if r.files or p.scope != "month"]
                )
            case "folder":
                return digest(self.study.root)
            case "out_of_date":
                return [str(p) for p in self.plan()]
        return "a fact that this version does not know"

    def before(self, step: Step) -> list[Step]:
        if step.only_with and not self.references.version(name_of(step.only_with)):
            return []
        return list(dict.fromkeys([*(self.maker[table] for table in [*step.needs, *step.uses]), *step.after]))

    def stale_before(self, step: Step, partition: Partition) -> list[tuple[Step, Partition]]:
        return [
            (earlier, p)
            for earlier in self.before(step)
            for p in self.partitions(earlier.scope, partition)
            if (p == partition or not self.frozen(p)) and self.changes(earlier, p)
        ]

    def changes(self, step: Step, partition: Partition) -> list[str]:
        """The facts that have changed since the step was made, its own or further up. None if it is current."""
        known, key = self._changes, (step.name, partition)
        if key not in known:
            record = self.records(partition).get(step.name)
            if record is None or (
                step.file and not record.skipped and not self.file_of(step, partition).exists()
            ):
                changed = ["never made"]
            else:
                changed = [n for n, was in record.made_from.items() if self.fact(n, step, partition) != was]
            if not step.shows_stale:
                changed += [n for pair in self.stale_before(step, partition) for n in self.changes(*pair)]
            known[key] = list(dict.fromkeys(changed))
        return known[key]

    def file_of(self, step: Step, partition: Partition) -> Path:
        return self.study.root / (step.file or "").format(partition.name)

    def frozen(self, partition: Partition) -> bool:
        """A period is frozen from when it has both the setting and results."""
        asked = partition.scope == "period" and self.settings.period(partition.name).frozen
        return asked and (partition.folder(self.study) / f"{MANIFEST}.json").exists()

    def check_frozen(self, partition: Partition) -> None:
        """Frozen figures must all be the ones that the manifest describes."""
        manifest, made = self._steps[MANIFEST], self.records(partition).get(MANIFEST)
        own = [f"step:{step.name}" for step in manifest.after if step.scope == "period"]
        if not made or any(
            self.fact(n, manifest, partition) != made.made_from[n] for n in own if n in made.made_from
        ):
            raise TpmError(
                f"{partition} is frozen, but its stored results are not the whole set in its manifest: files are "
                "missing, or a run was part-way through. Restore store/periods/ from a backup, or unfreeze and run."
            )

    def stale(self, partition: Partition) -> list[Step]:
        if self.frozen(partition):
            return []
        steps = [step for step in self.steps if step.scope == partition.scope and not step.shows_stale]
        return [step for step in steps if self.changes(step, partition)]

    def plan(self) -> dict[Partition, list[Step]]:
        """The results that are out of date."""
        everything = [*self.partitions("month"), *self.partitions("period"), WHOLE_STUDY]
        return {partition: steps for partition in everything if (steps := self.stale(partition))}
