"""Months whose market files have been moved away.

Beside its record, a step that reads market files keeps a list of them. A listed file that has gone is taken
to be archived: the step's results stand, and it refuses to run again until the file is back or is discarded.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, counted, some

from .files import replacing
from .records import Partition
from .study import Study

COLUMNS: dict[str, Any] = {
    "path": pl.String,
    "sha256": pl.String,
    "kind": pl.String,
    "days": pl.List(pl.Date),
    "rows": pl.Int64,
    "used": pl.Boolean,  # false for a file that was set aside, or has been discarded
}
SUFFIX = ".sources"
_MOST_NAMED = 40


def list_path(study: Study, month: Partition, step: str) -> Path:
    return month.folder(study) / f"{step}{SUFFIX}"


def read_sources(study: Study, month: Partition, step: str) -> pl.DataFrame | None:
    """The market files that a step read for a month. None if there is no list, or it is damaged."""
    try:
        return pl.read_parquet(list_path(study, month, step).read_bytes()).select(list(COLUMNS))
    except (OSError, pl.exceptions.PolarsError):
        return None


def has_sources(study: Study, month: Partition, step: str) -> bool:
    try:
        pl.read_parquet_schema(list_path(study, month, step).read_bytes())
    except (OSError, pl.exceptions.PolarsError):
        return False
    return True


def write_sources(study: Study, month: Partition, step: str, sources: pl.DataFrame) -> None:
    path = list_path(study, month, step)
    if sources.height or path.exists():
        with replacing(path) as partial:
            sources.select(list(COLUMNS)).write_parquet(partial)


def give_up(study: Study, month: Partition, step: str, files: Sequence[str]) -> None:
    """From now on the step is out of date, and runs without these files."""
    sources = read_sources(study, month, step)
    if sources is not None:
        write_sources(
            study, month, step, sources.with_columns(used=pl.col("used") & ~pl.col("path").is_in(files))
        )


def _with_new_content(sources: pl.DataFrame, present: pl.DataFrame) -> pl.DataFrame:
    return present.join(sources, on="sha256", how="anti")


def _rows_by_day(files: pl.DataFrame) -> pl.DataFrame:
    """A file without dates, such as the supply points table, counts under a null day."""
    daily = files.with_columns(pl.col("rows") / pl.col("days").list.len().clip(1))
    return daily.explode("days", empty_as_null=True).group_by("kind", "days").agg(pl.sum("rows"))


def _takes_the_place_of(new: pl.DataFrame, absent: pl.DataFrame) -> bool:
    """Whether the new files have at least as many rows of each kind, on every day, as the absent ones had."""
    both = _rows_by_day(absent).join(_rows_by_day(new), on=["kind", "days"], how="left", nulls_equal=True)
    enough = (pl.col("rows_right") >= pl.col("rows")) | (
        pl.col("days").is_null() & pl.col("rows_right").is_not_null()
    )
    return both.select(enough.fill_null(False).all()).item()


def absent_files(study: Study, sources: pl.DataFrame, everything: pl.DataFrame) -> pl.DataFrame:
    """The used files that market/ has under no name, and that were neither overwritten nor fetched anew."""
    absent = sources.filter("used").join(everything, on="path", how="anti")
    absent = absent.join(everything, on="sha256", how="anti").sort("path")
    if not (study.store / "superseded").is_dir():
        return absent
    refetched = [bool(sha256) and study.superseded(sha256).is_file() for sha256 in absent["sha256"]]
    return absent.filter(~pl.Series(refetched, dtype=pl.Boolean))


def gone_files(
    study: Study, sources: pl.DataFrame, present: pl.DataFrame, everything: pl.DataFrame
) -> list[str]:
    """The absent files, unless new ones cover all that they did. `present` are those that the step would read."""
    absent = absent_files(study, sources, everything)
    if absent.height and _takes_the_place_of(_with_new_content(sources, present), absent):
        return []
    return absent["path"].to_list()


def only_lacks_files(sources: pl.DataFrame, present: pl.DataFrame) -> bool:
    """Whether nothing has been added or changed since the list was made."""
    return _with_new_content(sources, present).is_empty()


def needs_files(month: Partition, gone: Sequence[str]) -> TpmError:
    return TpmError(
        f"it must be read again, but {counted(len(gone), 'market file')} that it was made from cannot be found: "
        f"{some(gone, _MOST_NAMED)}. Put them back in market/, or undo the change. "
        f"To go on without them, use `tpm discard STUDY {month.name}`."
    )
