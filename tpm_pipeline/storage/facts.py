"""The facts that a result can be made from, their values now, and whether a recorded value still holds.

A record names each as `kind` or `kind:which`, such as `settings:tracing` or `table:flow_traces`.
"""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import polars as pl

from tpm_pipeline.contracts.table import types_of
from tpm_pipeline.settings import Settings

from . import archiving, sections
from .files import digest
from .market_index import Progress
from .records import Partition, Record, Scope
from .references import SHIPPED
from .results import StoredResults
from .snapshot import market_fact
from .step import Step
from .study import Study

_SHIPPED_BY_FACT = {file.fact: file for file in SHIPPED.values()}


def version_in(record: Record) -> int:
    """Storage format 1 held a hash of the source code, and every step was then at its first version."""
    version = record.made_from.get("code")
    return version if isinstance(version, int) else 1


class Facts(StoredResults):
    def __init__(
        self,
        study: Study,
        steps: Sequence[Step],
        measure_version: Callable[[str], str | None],
        progress: Progress,
        look_only: bool,
    ) -> None:
        super().__init__(study, steps, progress, look_only)
        self._measure_version = measure_version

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
            case "model":
                return self.model_of(partition).model_dump(mode="json", exclude_none=True)
            case "model_files":
                return self.model_files(partition)
            case "region_maps":
                return sorted({"regions", *self._named_region_maps(partition)})
            case "reference":
                return self.references.version(which)
            case "region_files":
                return self._region_files(partition)
            case "vspd_runs":
                return self.references.versions_of_runs()
            case _ if name in _SHIPPED_BY_FACT:
                return _SHIPPED_BY_FACT[name].version
            case "market":
                return self.market.digest(partition.name, which.split(","))
            case "undated":
                return {file.label: file.sha256 for file in self.market.files_of_kind(which)}
            case "table" if which in self._tables:
                return digest([name for _, name in self._file_names(self._tables[which], partition)])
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
                of_settings = hashlib.sha256(self.settings_content).hexdigest()
                of_models = map(self.model_files, self.partitions("case"))
                return digest([of_settings, self.references.versions(), *of_models])
            case "folder":
                return digest(self.study.root)
        return "a fact that this version does not know"

    def _named_region_maps(self, partition: Partition) -> set[str]:
        """The regions files that a period, or a month's periods, name."""
        if partition.scope == "period":
            return {self.settings.period(partition.name).region_map}
        return {
            period.region_map for period in self.settings.periods.values() if partition.name in period.months
        }

    def _region_files(self, partition: Partition) -> dict[str, Any]:
        """The version of each of those, other than the default."""
        names = sorted(self._named_region_maps(partition) - {"regions"})
        return {name: self.references.version(name) for name in names}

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
        if any("month" in types_of(table) for table in step.makes):
            return sorted(asked.rental_months)
        return sorted([*map(str, asked.pricing_years), *asked.investments])

    def _still_holds(self, name: str, record: Record, step: Step, partition: Partition) -> bool:
        """Whether a recorded fact has its value still, or differs only in a way that changes no figure."""
        then, now = record.made_from[name], self.fact(name, step, partition)
        kind, _, which = name.partition(":")
        if then == now:
            return True
        if kind == "settings" and which in Settings.model_fields:
            return sections.with_new_defaults(which, then) == now
        if kind == "model":
            scenario = partition.key["scenario"]
            return sections.for_one_scenario(then, scenario) == sections.for_one_scenario(now, scenario)
        if kind == "code" and version_in(record) == now:
            return True
        # An upgrade alone does not stop a study whose files are archived. Status names the months instead.
        return kind in ("code", "market", "undated") and bool(self.archived_files(step, partition))

    # Market files that have gone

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
        if sources is None:
            return []
        return archiving.absent_files(self.study, sources, everything)["path"].to_list()

    def gone_files(self, step: str, month: Partition, fact: str) -> list[str]:
        """The files that a step read and cannot be made again without."""
        present = self.present_files(month, fact)
        sources = archiving.read_sources(self.study, month, step)
        if sources is None:
            return []
        return archiving.gone_files(self.study, sources, present, self.market.files)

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
