"""What is in market/. A file is opened only when its size or times have changed since it was last seen."""

import hashlib
import json
import shutil
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import polars as pl

from tpm_pipeline.sources.market_file import MarketFile
from tpm_pipeline.sources.survey import Survey, survey
from tpm_pipeline.sources.unreadable import Unreadable, without_file_name

from .files import replacing, sha256_of
from .market_folder import INDEX_FILE, Hashes, SeenFile, market_files
from .study import Study


class Progress(Protocol):
    def __call__(self, task: str, done: int, total: int, detail: str = "") -> None:
        """Show how far a long task has got."""


_LARGE_BYTES = 64 << 20
_SEEN: dict[str, Any] = {"path": pl.String, "size": pl.Int64, "modified": pl.Int64, "changed": pl.Int64}
_INDEX: dict[str, Any] = _SEEN | {
    **dict.fromkeys(["reader", "sha256", "kind", "staged", "problems"], pl.String),
    "days": pl.List(pl.Date),
    "rows": pl.Int64,
    "parts": pl.Int64,
    "notes": pl.List(pl.String),
}
_SAVE_EVERY = 20_000


def list_files(study: Study) -> pl.DataFrame:
    return pl.DataFrame(list(map(tuple, market_files(study.root))), _SEEN, orient="row").sort("path")


class MarketIndex:
    def __init__(self, study: Study, files: pl.DataFrame, unread: Sequence[str] = ()) -> None:
        self.study, self.files = study, files
        self.unread = unread
        """New or changed files that a quick look has not opened."""
        self._digests: dict[tuple[str, ...], str] = {}

    @cached_property
    def _by_month(self) -> dict[str, pl.DataFrame]:
        months = pl.col("days").list.eval(pl.element().dt.truncate("1mo")).list.unique()
        rows = self.files.with_columns(month=months).explode("month").drop_nulls("month")
        return {f"{month:%Y-%m}": files for (month,), files in rows.group_by("month")}

    @property
    def months(self) -> list[str]:
        return sorted(self._by_month)

    def rows_of(self, month: str, kinds: Sequence[str]) -> pl.DataFrame:
        return self._by_month.get(month, self.files.clear()).filter(pl.col("kind").is_in(kinds))

    def digest(self, month: str, kinds: Sequence[str]) -> str:
        if (key := (month, *kinds)) not in self._digests:
            lines = (
                self.rows_of(month, kinds).select(pl.format("{} {}", "path", "sha256").str.join("\n")).item()
            )
            self._digests[key] = hashlib.sha256(lines.encode()).hexdigest()[:32]
        return self._digests[key]

    def files_of(self, month: str, kinds: Sequence[str]) -> list[MarketFile]:
        return [self._file(row) for row in self.rows_of(month, kinds).iter_rows(named=True)]

    def files_of_kind(self, kind: str) -> list[MarketFile]:
        """Those that can be read."""
        readable = self.files.filter(pl.col("problems").is_null(), kind=kind)
        return [self._file(row) for row in readable.iter_rows(named=True)]

    def _file(self, row: dict[str, Any]) -> MarketFile:
        path, staging = self.study.root / row["path"], self.study.store / "staged" / (row["staged"] or "none")
        return MarketFile(path, row["path"], row["kind"], row["sha256"], row["days"], row["rows"], staging)

    def _problems(self, month: str | None, kinds: Sequence[str]) -> Iterator[tuple[str, str]]:
        if self.files["problems"].count() == 0:  # as is usual, and every step asks
            return
        files = self.rows_of(month, kinds) if month else self.files.filter(pl.col("days").list.len() == 0)
        for path, problems in files.drop_nulls("problems").select("path", "problems").iter_rows():
            for spoilt_month, problem in json.loads(problems):
                if month is None or spoilt_month in (month, None):
                    yield path, problem

    def problems(self, month: str | None, kinds: Sequence[str] = ()) -> list[str]:
        """What spoils a month; or, for None, what cannot be tied to any month and so might spoil any."""
        return [problem for _, problem in self._problems(month, kinds)]

    def unreadable(self, month: str | None, kinds: Sequence[str] = ()) -> list[Unreadable]:
        """The files that have those problems, each with its first."""
        files: dict[str, Unreadable] = {}
        for path, problem in self._problems(month, kinds):
            files.setdefault(path, Unreadable(path, without_file_name(problem, path)))
        return list(files.values())


def _parts(staging: Path) -> int:
    return sum(1 for _ in staging.rglob("*"))


def _hash_and_survey(path: Path, label: str, staging: Path) -> tuple[str, Survey]:
    """Both at once, so that a large file comes off the disk once and neither core waits for the other."""
    with path.open("rb"), ThreadPoolExecutor(1) as hasher:  # opening it first reports an unreadable file
        sha256 = hasher.submit(sha256_of, path)
        contents = survey(path, label, staging)
        return sha256.result(), contents


def _examine(study: Study, seen: dict[str, Any], reader: str, hashes: Hashes) -> dict[str, Any]:
    """The index row of a new or changed file. `seen` holds its earlier row, if it had one."""
    path, label = study.root / seen["path"], seen["path"]
    staging = study.store / "staged" / uuid.uuid4().hex[:16]
    is_large_and_new = seen["sha256"] is None and seen["size"] > _LARGE_BYTES
    contents: Survey | None = None
    try:
        if known := hashes.get(SeenFile(*(seen[column] for column in _SEEN))):
            sha256 = known
        elif is_large_and_new:
            sha256, contents = _hash_and_survey(path, label, staging)
        else:
            sha256 = sha256_of(path)
    except OSError as error:
        sha256, seen = "", seen | {"modified": -1}  # so that it is tried again
        contents = Survey(
            problems=[(None, f"{label}: cannot be read ({error.strerror}). Mend or remove it.")]
        )
    if sha256 and (sha256, reader) == (seen["sha256"], seen["reader"]):
        return seen
    if contents is None:
        contents = survey(path, label, staging)
    if any(month is None for month, _ in contents.problems) and seen["days"]:
        # A file that was sound and is now damaged must hold back its months, not vanish from them.
        contents.days.update(seen["days"])
        contents.kind = seen["kind"]
    return seen | {
        "reader": reader,
        "sha256": sha256,
        "kind": contents.kind,
        "staged": staging.name if staging.exists() else None,
        "parts": _parts(staging),
        "problems": json.dumps(contents.problems) if contents.problems else None,
        "days": sorted(contents.days),
        "rows": contents.rows,
        "notes": contents.notes,
    }


def _load(study: Study) -> pl.DataFrame:
    try:
        return pl.read_parquet(study.store / INDEX_FILE, glob=False).select(list(_INDEX))
    except (OSError, pl.exceptions.PolarsError):
        return pl.DataFrame(schema=_INDEX)


def as_last_saved(study: Study) -> MarketIndex:
    return MarketIndex(study, _load(study).sort("path"))


def _has_changed(study: Study, file: dict[str, Any]) -> bool:
    try:
        return file["size"] != file["size_right"] or sha256_of(study.root / file["path"]) != file["sha256"]
    except OSError:
        return True


def look(study: Study) -> MarketIndex:
    """The saved index less the files that have gone, for a reader that must not wait for new ones to be read."""
    listed, known = list_files(study), _load(study)
    touched = listed.join(known, on=["path", "size", "modified"], how="anti").join(
        known, on="path", how="left"
    )
    unread = [file["path"] for file in touched.iter_rows(named=True) if _has_changed(study, file)]
    return MarketIndex(study, known.join(listed, on="path", how="semi").sort("path"), sorted(unread))


def scan(study: Study, reader: str, progress: Progress, workers: int, hashes: Hashes) -> MarketIndex:
    """Bring the index up to date. `reader` is the version of what recognises and stages files.

    `hashes` are of any files that have been hashed already.
    """
    with study.lock("market"):
        listed, known = list_files(study), _load(study)
        whole = [f"{path.name} {_parts(path)}" for path in (study.store / "staged").glob("*")]
        staged = pl.format("{} {}", "staged", "parts").is_in(whole)
        known = known.with_columns(reader=pl.when(staged.fill_null(True)).then("reader"))
        index = known.filter(reader=reader).join(listed, on=list(_SEEN), how="semi")
        earlier = known.drop("size", "modified", "changed")
        fresh = listed.join(index, on="path", how="anti").join(earlier, on="path", how="left").sort("path")

        def save(done: int) -> None:
            waiting = known.join(fresh.slice(done), on="path", how="semi")
            with replacing(study.store / INDEX_FILE) as partial:
                pl.concat([index, waiting]).write_parquet(partial)

        pool = ThreadPoolExecutor(workers)
        try:
            for start in range(0, fresh.height, _SAVE_EVERY):
                batch, rows = fresh.slice(start, _SAVE_EVERY).iter_rows(named=True), []
                for row in pool.map(lambda seen: _examine(study, seen, reader, hashes), batch):
                    rows.append(row)
                    progress("Reading market files", start + len(rows), fresh.height)
                index = pl.concat([index, pl.DataFrame(rows, _INDEX)])
                save(start + len(rows))
        finally:
            pool.shutdown(cancel_futures=True)
        if not fresh.height and index.height != known.height:
            save(0)
    return MarketIndex(study, index.sort("path"))


def remove_unused(study: Study) -> None:
    """Delete what was staged from files that have since changed. Only for when nobody else is at work."""
    used = set(_load(study)["staged"].drop_nulls())
    for folder in (study.store / "staged").glob("*"):
        if folder.name not in used:
            shutil.rmtree(folder, ignore_errors=True)
