"""A study at one moment: its inputs, its stored results, and which of those are out of date.

A step's record lists each *fact* that the step looked at, with its value then: a section of the settings,
a reference file's hash, a table's files, the step's version. The step is out of date when a fact now has
another value, when one of its tables is damaged, or when a step before it is out of date.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.contracts.table import Contract, name_of, types_of
from tpm_pipeline.settings import Settings
from tpm_pipeline.sources import gdx
from tpm_pipeline.sources.unreadable import Unreadable, refuse_unreadable

from . import archiving, damage, market_index, records, sections, upgrade
from .files import digest, sha256_of
from .ledger import Kind, Publication, read_ledger
from .market_index import MarketIndex, Progress
from .records import WHOLE_STUDY, Partition, Record, Scope
from .references import References, shipped_regions_version
from .set_aside import SetAsideFile, by_file
from .settings_file import load_settings
from .step import Step
from .study import Study
from .tables import scan_rows

THREADS = 2
MANIFEST = "manifest"
NEVER_MADE = "never made"
READER_VERSION = 2
"""Raised when a market file can be recognised or staged differently, so that every file is looked at again."""


def quietly(task: str, done: int, total: int) -> None:
    """Progress that nobody watches."""


def version_in(record: Record) -> int:
    """Storage format 1 held a hash of the source code, and every step was then at its first version."""
    version = record.made_from.get("code")
    return version if isinstance(version, int) else 1


def market_fact(record: Record) -> str | None:
    """The fact that stands for the market files that a step read, if it read any."""
    return next((name for name in record.made_from if name.startswith(("market:", "undated:"))), None)


class State:
    def __init__(
        self,
        study: Study,
        steps: Sequence[Step],
        measure_version: Callable[[str], str | None],
        progress: Progress = quietly,
        look_only: bool = False,
    ) -> None:
        """With `look_only`, new market files are noticed but not read, so that a query never waits for them."""
        self.study, self.steps, self.progress = study, steps, progress
        self.settings = load_settings(study)
        self.references = References(study)
        self.maker = {table: step for step in steps for table in step.makes}
        self._measure_version, self._look_only = measure_version, look_only
        self._tables = {name_of(table): table for table in self.maker}
        self._steps = {step.name: step for step in steps}
        self._records: dict[Partition, dict[str, Record]] = {}
        self._damage: dict[Partition, dict[str, str]] = {}
        self._changes: dict[tuple[str, Partition], list[str]] = {}

    def afresh(self) -> "State":
        """The same study, looked at again from the start."""
        return State(self.study, self.steps, self._measure_version, self.progress, self._look_only)

    def step(self, name: str) -> Step:
        return self._steps[name]

    def forget(self, partition: Partition | None = None) -> None:
        """Look again at what is stored, for one partition or all: this process or another has changed it."""
        if partition:
            self._records.pop(partition, None)
            self._damage.pop(partition, None)
        else:
            self._records, self._damage = {}, {}
        self.__dict__.pop("ledger", None)
        self.__dict__.pop("stored_months", None)
        if partition and partition.scope != "month":
            # A month draws on no period, so what is known of the months still holds.
            self._changes = {key: known for key, known in self._changes.items() if key[1].scope == "month"}
        else:
            self._changes = {}

    # Market files

    @cached_property
    def market(self) -> MarketIndex:
        self._list_unlisted_sources()
        if self._look_only:
            return market_index.look(self.study)
        reader = f"{READER_VERSION} with gdx" if gdx.installed() else str(READER_VERSION)
        return market_index.scan(self.study, reader, self.progress, THREADS)

    def _list_unlisted_sources(self) -> None:
        unlisted = [
            (month, step, record)
            for month in self.partitions("month", stored=True)
            for step, record in self.records(month).items()
            if record.files and market_fact(record) and not archiving.has_sources(self.study, month, step)
        ]
        if unlisted:
            index = market_index.as_last_saved(self.study)
            for month, step, record in unlisted:
                upgrade.list_sources(self.study, month, step, record, index)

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

    def present_files(self, month: Partition, fact: str) -> pl.DataFrame:
        """The rows of the index that a market fact now stands for."""
        kind, _, which = fact.partition(":")
        if kind == "undated":
            return self.market.files.filter(pl.col("problems").is_null(), kind=which)
        return self.market.rows_of(month.name, which.split(","))

    def absent_files(self, step: str, month: Partition) -> list[str]:
        """The files that a step read and market/ no longer has, even if others have taken their place."""
        everything = self.market.files
        sources = archiving.read_sources(self.study, month, step)
        return (
            []
            if sources is None
            else archiving.absent_files(self.study, sources, everything)["path"].to_list()
        )

    def gone_files(self, step: str, month: Partition, fact: str) -> list[str]:
        """The files that a step read and cannot be made again without."""
        present = self.present_files(month, fact)
        sources = archiving.read_sources(self.study, month, step)
        return (
            [] if sources is None else archiving.gone_files(self.study, sources, present, self.market.files)
        )

    def archived_files(self, step: Step, partition: Partition) -> list[str]:
        """The step's market files that have gone, provided that none has been added or changed."""
        record = self.records(partition).get(step.name)
        fact = market_fact(record) if record else None
        if not (record and fact) or self.fact(fact, step, partition) == record.made_from[fact]:
            return []
        sources = archiving.read_sources(self.study, partition, step.name)
        if sources is None or not archiving.only_lacks_files(sources, self.present_files(partition, fact)):
            return []
        return self.absent_files(step.name, partition)

    # Partitions

    @cached_property
    def stored_months(self) -> list[str]:
        return records.stored_partitions(self.study, "month")

    @cached_property
    def months(self) -> list[str]:
        """Those with market files, those that once had some, and those with frozen rentals."""
        frozen = (entry.name for entry in self.ledger if entry.kind == "rentals" and entry.in_force)
        return sorted({*self.market.months, *self.stored_months, *frozen})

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

    # Stored results

    def records(self, partition: Partition) -> dict[str, Record]:
        known = self._records.get(partition)
        if known is None:
            known = self._records[partition] = records.read_records(self.study, partition)
        return known

    def made(self, step: Step, within: Partition = WHOLE_STUDY) -> Iterator[tuple[Partition, Record]]:
        for partition in self.partitions(step.scope, within, stored=True):
            if record := self.records(partition).get(step.name):
                yield partition, record

    def _paths(self, table: Contract, within: Partition) -> list[Path]:
        return [
            partition.folder(self.study) / name
            for partition, record in self.made(self.maker[table], within)
            for name in record.files.get(name_of(table), [])
        ]

    def files(self, table: Contract, within: Partition = WHOLE_STUDY) -> list[Path]:
        """A table's files. A damaged table is an error, so that it never passes for a smaller or empty one."""
        if fault := self.fault_of(table, within):
            raise TpmError(fault)
        return self._paths(table, within)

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

    @cached_property
    def ledger(self) -> list[Publication]:
        return read_ledger(self.study)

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

    # What is out of date

    def fact(self, name: str, step: Step, partition: Partition) -> Any:
        """A fact's value now. The names, and the form of the values, are part of the storage format."""
        kind, _, which = name.partition(":")
        match kind:
            case "code":
                return step.version
            case "settings" if which in Settings.model_fields:
                return sections.section_now(self.settings, which)
            case "unreadable":
                return self.settings.market.unreadable
            case "set_aside":
                return [file._asdict() for file in self.set_aside(partition)]
            case "measure":
                return self._measure_version(which)
            case "period":
                period = self.settings.period(partition.name)
                window = {"from": period.months[0], "to": period.months[-1]}
                return window | period.model_dump(mode="json", include={"min_coverage", "regions"})
            case "region_maps":
                periods = self.settings.periods.values()
                return sorted({"regions", *(p.region_map for p in periods if partition.name in p.months)})
            case "reference":
                return self.references.version(which)
            case "region_files":
                return self._region_files(partition)
            case "vspd_runs":
                return self.references.versions_of_runs()
            case "shipped_regions":
                return shipped_regions_version()
            case "market":
                return self.market.digest(partition.name, which.split(","))
            case "undated":
                return {file.label: file.sha256 for file in self.market.files_of_kind(which)}
            case "table" if which in self._tables:
                return digest([path.name for path in self._paths(self._tables[which], partition)])
            case "step" if which in self._steps:
                made = self.made(self._steps[which], partition)
                return digest(
                    [(p.name, r.made_from, r.files) for p, r in made if r.files or p.scope != "month"]
                )
            case "frozen":
                return self._frozen_rows_asked_for(step, partition)
            case "faults":
                return sorted(set(self.damaged_tables().values()))
            case "columns":
                return digest({name: str(types_of(table)) for name, table in self._tables.items()})
            case "input_files":
                return digest([sha256_of(self.study.settings_file), self.references.versions()])
            case "folder":
                return digest(self.study.root)
            case "out_of_date":
                return [str(p) for p in self.plan()]
        return "a fact that this version does not know"

    def _region_files(self, partition: Partition) -> dict[str, Any]:
        """The regions files other than the default that a period, or a month's periods, name."""
        periods = self.settings.periods.values()
        if partition.scope == "period":
            names = {self.settings.period(partition.name).region_map}
        else:
            names = {period.region_map for period in periods if partition.name in period.months}
        return {name: self.references.version(name) for name in sorted(names - {"regions"})}

    def input_versions(self, fact: str, scope: Scope) -> dict[str, str]:
        """An input's version in each of its partitions, less those in which it is archived and so unchanged."""
        step = next(step for step in self.steps if fact in step.inputs)
        versions = {}
        for partition in self.partitions(scope):
            months = self.partitions("month", partition) if fact.startswith(("market:", "undated:")) else []
            if not any(self.archived_files(step, month) for month in months):
                versions[partition.name] = digest(self.fact(fact, step, partition))
        return versions

    def _frozen_rows_asked_for(self, step: Step, partition: Partition) -> list[str]:
        asked = self.settings.frozen
        if step.scope == "month":
            return [month for month in asked.rental_months if month == partition.name]
        by_month = any("month" in types_of(table) for table in step.makes)
        return sorted(asked.rental_months if by_month else map(str, asked.pricing_years))

    def _still_holds(self, name: str, record: Record, step: Step, partition: Partition) -> bool:
        then, now = record.made_from[name], self.fact(name, step, partition)
        kind, _, which = name.partition(":")
        if then == now:
            return True
        if kind == "settings" and which in Settings.model_fields:
            return sections.with_new_defaults(which, then) == now
        if kind == "code" and version_in(record) == now:
            return True
        # An upgrade alone does not stop a study whose files are archived. Status names the months instead.
        return kind in ("code", "market", "undated") and bool(self.archived_files(step, partition))

    def _own_changes(self, step: Step, partition: Partition) -> list[str]:
        record = self.records(partition).get(step.name)
        if record is None:
            return [NEVER_MADE]
        if step.file and not record.skipped and not self.file_of(step, partition).exists():
            return [NEVER_MADE]
        changed = [name for name in record.made_from if not self._still_holds(name, record, step, partition)]
        damaged = [name for name in map(name_of, step.makes) if name in self.damage(partition)]
        return changed + [f"damaged:{name}" for name in damaged]

    def _draws_on(self, step: Step, partition: Partition) -> list[Step]:
        """The steps before it. A skipped step rests only on those that it had looked at when it gave up."""
        record = self.records(partition).get(step.name)
        if record is None or not record.skipped:
            return [self._steps[name] for name in step.after]
        names = (maker for fact, maker in step.inputs.items() if maker and fact in record.made_from)
        return [self._steps[name] for name in dict.fromkeys(names)]

    def stale_partitions(self, earlier: Step, within: Partition) -> list[Partition]:
        """Where an earlier step is out of date, among the partitions that a step in `within` draws on."""
        partitions = self.partitions(earlier.scope, within)
        return [
            p for p in partitions if (p == within or not self.stays_frozen(p)) and self.changes(earlier, p)
        ]

    def stale_before(self, step: Step, partition: Partition) -> list[tuple[Step, Partition]]:
        earlier_steps = self._draws_on(step, partition)
        return [(earlier, p) for earlier in earlier_steps for p in self.stale_partitions(earlier, partition)]

    def changes(self, step: Step, partition: Partition) -> list[str]:
        """The facts that have changed since the step was made, its own or further up. None if it is current."""
        known, key = self._changes, (step.name, partition)
        if key not in known:
            changed = self._own_changes(step, partition)
            if not step.shows_stale:
                changed += [
                    name for earlier in self.stale_before(step, partition) for name in self.changes(*earlier)
                ]
            known[key] = list(dict.fromkeys(changed))
        return known[key]

    def file_of(self, step: Step, partition: Partition) -> Path:
        return self.study.root / (step.file or "").format(partition.name)

    def stale(self, partition: Partition) -> list[Step]:
        if self.stays_frozen(partition):
            return []
        steps = [step for step in self.steps if step.scope == partition.scope and not step.shows_stale]
        return [step for step in steps if self.changes(step, partition)]

    def plan(self) -> dict[Partition, list[Step]]:
        """The results that are out of date."""
        everything = [*self.partitions("month"), *self.partitions("period"), WHOLE_STUDY]
        return {partition: steps for partition in everything if (steps := self.stale(partition))}

    def drift(self, partition: Partition) -> list[str]:
        """What has changed among a frozen period's inputs. A step that it never had is no change."""
        steps = [step for step in self.steps if step.makes and step.name in self.records(partition)]
        changes = [change for step in steps for change in self.changes(step, partition)]
        return [change for change in changes if change != NEVER_MADE and not change.startswith("damaged:")]
