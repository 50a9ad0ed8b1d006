"""Which version of each file the study holds, and what is waiting to be downloaded.

A file is entered after it is in place. So an entry lost in a crash costs a download, and nothing else.
"""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.storage.study import Study

from .container import Blob

_TABLES = """
CREATE TABLE IF NOT EXISTS held (name TEXT PRIMARY KEY, size INTEGER, etag TEXT) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS waiting (name TEXT, size INTEGER, etag TEXT, md5 BLOB);
DELETE FROM waiting;
"""
_BATCH = 200


class Ledger:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database, self._entered = database, 0

    def holds(self, blob: Blob) -> bool:
        query = "SELECT 1 FROM held WHERE name = ? AND size = ? AND etag = ?"
        return self._database.execute(query, blob[:3]).fetchone() is not None

    def enter(self, blob: Blob) -> None:
        self._database.execute("INSERT OR REPLACE INTO held VALUES (?, ?, ?)", blob[:3])
        self._entered += 1
        if self._entered % _BATCH == 0:
            self._database.commit()

    def queue(self, blobs: Iterable[Blob]) -> None:
        self._database.executemany("INSERT INTO waiting VALUES (?, ?, ?, ?)", blobs)

    def waiting(self) -> Iterator[Blob]:
        query, last = "SELECT rowid, * FROM waiting WHERE rowid > ? ORDER BY rowid LIMIT ?", 0
        while rows := self._database.execute(query, (last, _BATCH)).fetchall():
            last = rows[-1][0]
            yield from (Blob(*row[1:]) for row in rows)


@contextmanager
def open_ledger(study: Study) -> Iterator[Ledger]:
    """Only for the holder of the lock "fetch"."""
    path = study.store / "fetch" / "ledger.sqlite"
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with closing(sqlite3.connect(path)) as database:
            database.executescript(_TABLES)
            try:
                yield Ledger(database)
            finally:
                database.commit()
    except sqlite3.OperationalError as error:
        raise TpmError(f"store/fetch/ledger.sqlite: {error}. Mend that and fetch again.") from None
    except sqlite3.DatabaseError:
        raise TpmError(
            "store/fetch/ledger.sqlite is damaged. Restore it from a backup, or delete it: the next fetch "
            "then downloads every file again to compare it."
        ) from None
