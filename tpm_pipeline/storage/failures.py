"""Telling a failure that a user can mend, which gets a short message, from a fault of ours."""

import errno
from collections.abc import Iterator

import duckdb

from tpm_pipeline.contracts.errors import TpmError

_UNCHANGED = "The last good results are unchanged"
_FULL_DISK_CODES = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_FULL_DISK_WORDS = ("No space left", "not enough space", "disk is full", "File too large", "quota exceeded")
# SQLite, which holds Dagster's history, says only this when there is no room for its journal.
_SQLITE_WORDS = ("disk I/O error", "unable to open database file")
_DAMAGED_SQLITE_WORDS = ("file is not a database", "database disk image is malformed")


def _with_causes(error: BaseException | None) -> Iterator[BaseException]:
    """Dagster and SQLAlchemy wrap the error that says what happened."""
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def _mentions(error: BaseException, words: tuple[str, ...]) -> bool:
    return any(phrase in str(cause) for cause in _with_causes(error) for phrase in words)


def explain_failure(error: BaseException) -> str | None:
    """The message for something that a user can mend; None for a fault of ours, which needs its traceback."""
    if isinstance(error, TpmError):
        return str(error)
    if getattr(error, "errno", None) in _FULL_DISK_CODES or _mentions(error, _FULL_DISK_WORDS):
        return f"The disk is full. {_UNCHANGED}: free some space and run again."
    if _mentions(error, _SQLITE_WORDS):
        return f"The disk is full, or store/dagster cannot be written. {_UNCHANGED}: free some space and run again."
    if _mentions(error, _DAMAGED_SQLITE_WORDS):
        return (
            f"Dagster's run history is damaged. {_UNCHANGED}: stop `tpm ui`, delete the folders history and "
            "schedules in store/dagster, and run again. Then turn on any schedule or sensor that you use."
        )
    if isinstance(error, OSError | duckdb.IOException):
        return f"{error}. {_UNCHANGED}: mend that and run again."
    return None
