"""Which of a study's results are out of date.

A step's record lists each *fact* that the step looked at, with its value then: a section of the settings,
a reference file's hash, a table's files, the step's version. The step is out of date when a fact now has
another value, when one of its tables is damaged, or when a step before it is out of date.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from tpm_pipeline.contracts.table import name_of

from .facts import Facts
from .market_index import Progress
from .records import MODEL_SCOPES, WHOLE_STUDY, Partition
from .snapshot import quietly
from .step import Step
from .study import Study

NEVER_MADE = "never made"


class State(Facts):
    def __init__(
        self,
        study: Study,
        steps: Sequence[Step],
        measure_version: Callable[[str], str | None],
        progress: Progress = quietly,
        look_only: bool = False,
    ) -> None:
        super().__init__(study, steps, measure_version, progress, look_only)
        self._changes: dict[tuple[str, Partition], list[str]] = {}

    def afresh(self) -> "State":
        """The same study, looked at again from the start."""
        return State(self.study, self.steps, self._measure_version, self.progress, self.look_only)

    def forget(self, partition: Partition | None = None) -> None:
        super().forget(partition)
        if partition and partition.scope != "month":
            # A month draws on no other partition, so what is known of the months still holds.
            self._changes = {key: known for key, known in self._changes.items() if key[1].scope == "month"}
        else:
            self._changes = {}

    def fact(self, name: str, step: Step, partition: Partition) -> Any:
        if name == "out_of_date":  # for the report and the warehouse, which say so
            return [str(stale) for stale in self.plan()]
        return super().fact(name, step, partition)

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
        if within == WHOLE_STUDY and earlier.scope in MODEL_SCOPES:
            # The study's own results draw on models only through the register, so no other holds them up.
            partitions = [p for p in partitions if p.key["model"] in self.registered_models]
        return [
            p for p in partitions if (p == within or not self.stays_frozen(p)) and self.changes(earlier, p)
        ]

    def stale_before(self, step: Step, partition: Partition) -> list[tuple[Step, Partition]]:
        earlier_steps = self._draws_on(step, partition)
        return [(earlier, p) for earlier in earlier_steps for p in self.stale_partitions(earlier, partition)]

    def changes(self, step: Step, partition: Partition) -> list[str]:
        """The facts that have changed since the step was made, its own or further up. Empty if it is current."""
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
        return {partition: steps for partition in self.all_partitions() if (steps := self.stale(partition))}

    def drift(self, partition: Partition) -> list[str]:
        """What has changed among a frozen period's inputs. A step that it never had is no change."""
        steps = [step for step in self.steps if step.makes and step.name in self.records(partition)]
        changes = [change for step in steps for change in self.changes(step, partition)]
        return [change for change in changes if change != NEVER_MADE and not change.startswith("damaged:")]
