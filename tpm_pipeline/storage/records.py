"""Stored results. Each partition is a folder with a record for each step, naming that step's Parquet files.

Parquet files are named by their content and never change. A step's tables are published together, by the one
rename that replaces its record, so a reader sees all of the old ones or all of the new.
"""

import io
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import polars as pl

from tpm_pipeline.contracts.calendar import name_months
from tpm_pipeline.contracts.codes import AS_TEXT

from .files import PARTIAL, put_in_place, read_json, scratch, sha256_of, write_json
from .study import Study

Scope = Literal["month", "period", "study"]
_FAILURE = "failure.txt"


class Partition(NamedTuple):
    scope: Scope
    name: str = ""

    def folder(self, study: Study) -> Path:
        return study.store / "study" if self.scope == "study" else study.store / f"{self.scope}s" / self.name

    def __str__(self) -> str:
        return f"{self.scope} {self.name}".strip()


WHOLE_STUDY = Partition("study")


def name_partitions(partitions: Iterable[Partition]) -> str:
    """As a reader would list them: 'months 2016-09 to 2017-02, period smp1'."""
    distinct = sorted(set(partitions))
    months = [p.name for p in distinct if p.scope == "month"]
    named = [f"month{'s' * (len(months) > 1)} {name_months(months)}"] * bool(months)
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
    finished: str = ""


def stored_partitions(study: Study, scope: Scope) -> list[str]:
    return sorted({path.parent.name for path in (study.store / f"{scope}s").glob("*/*.json")})


def read_records(study: Study, partition: Partition) -> dict[str, Record]:
    """The partition's records by step, less any whose files are not all there."""
    folder, records = partition.folder(study), {}
    stored = {path.stem: read_json(path) for path in folder.glob("*.json")}
    present = {path.name for path in folder.glob("*.parquet")}
    for step, content in stored.items():
        with suppress(TypeError):
            record = Record(**content)
            if all(present.issuperset(files) for files in record.files.values()):
                records[step] = record
    return records


def _as_text(rows: pl.DataFrame) -> dict[str, str] | None:
    """With this metadata, categories are written as the very bytes that text would be, but sooner."""
    if pl.Categorical not in rows.dtypes:
        return None
    rows.clear().cast(AS_TEXT).write_parquet(sample := io.BytesIO())
    return pl.read_parquet_metadata(sample.getvalue())


def store_rows(folder: Path, table: str, rows: pl.DataFrame) -> str:
    with scratch(folder) as partial:
        rows.write_parquet(partial, compression="lz4", row_group_size=1 << 20, metadata=_as_text(rows))
        name = f"{table}.{sha256_of(partial)[:20]}.parquet"
        if not (folder / name).exists():
            put_in_place(partial, folder / name)
    return name


def publish(study: Study, partition: Partition, step: str, record: Record) -> None:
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


def remove_unused(study: Study) -> None:
    """Delete the files that no record names. Only for when nobody else is at work in the study."""
    for folder in [study.store / "study", *study.store.glob("months/*"), *study.store.glob("periods/*")]:
        stored = [read_json(path) for path in folder.glob("*.json")]
        if all(stored):  # a damaged record may name files that are still wanted
            used = {name for record in stored for names in record.get("files", {}).values() for name in names}
            for path in [*folder.glob("*.parquet"), *folder.glob(f".*{PARTIAL}")]:
                if path.name not in used:
                    with suppress(OSError):
                        path.unlink()
    for pattern in ("", "store/", "store/*/", "report/", "manifests/"):
        for path in study.root.glob(f"{pattern}.*{PARTIAL}*"):
            with suppress(OSError):
                path.unlink()
