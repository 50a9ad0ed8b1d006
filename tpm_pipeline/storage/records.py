"""Stored results. Each partition is a folder with a record for each step, naming that step's Parquet files.

Parquet files are named by their content and never change. A step's tables are published together, by the one
rename that replaces its record, so a reader sees all of the old ones or all of the new.
"""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

from tpm_pipeline.contracts.calendar import name_months
from tpm_pipeline.contracts.market_model.case import BASE, CASE_COLUMNS, COMPARISON_COLUMNS

from . import integrity
from .files import PARTIAL, read_json, write_json
from .study import Study

Scope = Literal["month", "period", "case", "comparison", "study"]
SCOPES: tuple[Scope, ...] = get_args(Scope)
"""In the order in which they are worked out. A step draws only on its own scope and those before it."""
MODEL_SCOPES: tuple[Scope, ...] = ("case", "comparison")
"""Those whose partitions are parts of a market model."""
KEY_COLUMNS: dict[Scope, list[str]] = {
    "month": ["month"],
    "period": ["measurement_period"],
    "case": CASE_COLUMNS,
    "comparison": COMPARISON_COLUMNS,
    "study": [],
}
"""The columns that say which partition a row is of."""
_JOINER = "+"  # which no name in tpm.toml can hold
_FAILURE = "failure.txt"


class Partition(NamedTuple):
    scope: Scope
    name: str = ""

    @classmethod
    def of(cls, scope: Scope, key: Mapping[str, str]) -> "Partition":
        return cls(scope, _JOINER.join(key[column] for column in KEY_COLUMNS[scope]))

    @property
    def key(self) -> dict[str, str]:
        """What its rows have in each of its scope's key columns."""
        return dict(zip(KEY_COLUMNS[self.scope], self.name.split(_JOINER), strict=False))

    def folder(self, study: Study) -> Path:
        return study.store / "study" if self.scope == "study" else study.store / f"{self.scope}s" / self.name

    @property
    def lock_name(self) -> str:
        return f"{self.scope}-{self.name}" if self.name else self.scope

    def __str__(self) -> str:
        if self.scope not in MODEL_SCOPES:
            return f"{self.scope} {self.name}".strip()
        model, *others = self.key.values()
        if self.scope == "case" and set(others) == {BASE}:
            return f"model {model}"
        return f"model {model} ({', '.join(others)})"


WHOLE_STUDY = Partition("study")


def name_partitions(partitions: Iterable[Partition]) -> str:
    """As a reader would list them: 'months 2016-09 to 2017-02, period smp1'."""
    distinct = sorted(set(partitions))
    months = [p.name for p in distinct if p.scope == "month"]
    noun = "months" if len(months) > 1 else "month"
    named = [f"{noun} {name_months(months)}"] if months else []
    return ", ".join(named + [str(p) for p in distinct if p.scope != "month"])


@dataclass
class Record:
    """What a step made for one partition, and from what."""

    made_from: dict[str, Any] = field(default_factory=dict)
    files: dict[str, list[str]] = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=dict)
    checks: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    skipped: str | None = None
    unreadable: list[dict[str, Any]] = field(default_factory=list)
    """The market files that were set aside, each as the fields of an Unreadable."""
    drifted: list[str] = field(default_factory=list)
    """The frozen figures among its rows that it would now work out differently."""
    finished: str = ""

    @property
    def all_files(self) -> list[str]:
        return [name for names in self.files.values() for name in names]


def stored_partitions(study: Study, scope: Scope) -> list[str]:
    """Those whose folders have a record, or a list of sources."""
    return sorted(
        folder.name
        for folder in study.store.glob(f"{scope}s/*/")
        if any(folder.glob("*.json")) or any(folder.glob("*.sources"))
    )


_BLANK = asdict(Record())


def _is_record(content: Any) -> bool:
    if not isinstance(content, dict) or "files" not in content or not content.keys() <= _BLANK.keys():
        return False
    return all(_BLANK[name] is None or type(value) is type(_BLANK[name]) for name, value in content.items())


def read_records(study: Study, partition: Partition) -> dict[str, Record]:
    """The partition's records by step, less any that are damaged."""
    stored = {path.stem: read_json(path) for path in partition.folder(study).glob("*.json")}
    return {step: Record(**content) for step, content in stored.items() if _is_record(content)}


def publish(study: Study, partition: Partition, step: str, record: Record) -> None:
    study.mark_format()
    integrity.note_as_sound(partition.folder(study), record.all_files)
    write_json(partition.folder(study) / f"{step}.json", asdict(record))


def set_failure(study: Study, partition: Partition, message: str | None) -> None:
    path = partition.folder(study) / _FAILURE
    with suppress(OSError):  # the disk may be what failed
        if message is None:
            path.unlink(missing_ok=True)
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(message, encoding="utf-8")


def last_failure(study: Study, partition: Partition) -> str | None:
    path = partition.folder(study) / _FAILURE
    return path.read_text(encoding="utf-8") if path.exists() else None


def remove_unused(study: Study, frozen: Collection[Partition]) -> None:
    """Delete the files that no record names. Only for when nobody else is at work in the study."""
    scopes = [scope for scope in SCOPES if scope != "study"]
    folders = [Partition(scope, path.name) for scope in scopes for path in study.store.glob(f"{scope}s/*")]
    for partition in {WHOLE_STUDY, *folders} - set(frozen):
        folder, records = partition.folder(study), read_records(study, partition)
        if len(records) < len(list(folder.glob("*.json"))):
            continue  # a damaged record may name files that are still wanted
        used = {name for record in records.values() for name in record.all_files}
        for path in [*folder.glob("*.parquet"), *folder.glob(f".*{PARTIAL}")]:
            if path.name not in used:
                with suppress(OSError):
                    path.unlink()
    for pattern in ("", "store/", "store/*/", "report/", "manifests/", "published/"):
        for path in study.root.glob(f"{pattern}.*{PARTIAL}*"):
            with suppress(OSError):
                path.unlink()
