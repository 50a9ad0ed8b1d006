"""Reading gzip within a limit on how far it expands.

Five years of results are many gigabytes, so size cannot mark a gzip as damaged, and the size in its trailer
covers only its last member. What marks one is its ratio: real tables expand 2 to 15 times. The ratio is
taken over each stretch as it is inflated, so that sound rows at the start cannot hide what follows them.
"""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

from tpm_pipeline.contracts.errors import TpmError

from .limits import MB

MAGIC = b"\x1f\x8b"
MOST_EXPANSION = 100
STRETCH_BYTES = 4 * MB
DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile)
_READ_BYTES = 8192


class _Compressed:
    """Gives the inflater little at a time, so that `count` is close to what it has really used."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.count = 0

    def read(self, size: int) -> bytes:
        data = self._file.read(min(size, _READ_BYTES))
        self.count += len(data)
        return data


class _Inflated(io.RawIOBase):
    def __init__(self, file: IO[bytes], label: str) -> None:
        self.compressed = _Compressed(file)
        self._gzip = gzip.GzipFile(fileobj=cast(IO[bytes], self.compressed), mode="rb")
        self._label = label
        self._stretch_bytes = 0
        self._compressed_before_stretch = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._gzip.read1(min(len(buffer), MB))
        buffer[: len(data)] = data
        self._stretch_bytes += len(data)
        if self._stretch_bytes >= STRETCH_BYTES:
            self._check_expansion()
            self._stretch_bytes, self._compressed_before_stretch = 0, self.compressed.count
        return len(data)

    def _check_expansion(self) -> None:
        compressed_bytes = self.compressed.count - self._compressed_before_stretch
        if self._stretch_bytes > MOST_EXPANSION * compressed_bytes:
            raise TpmError(
                f"{self._label}: the gzip expands beyond the limit of {MOST_EXPANSION} times its size, "
                "which no real table does. Download it again, or unzip it if you trust it."
            )


@contextmanager
def open_gzip(path: Path, label: str) -> Iterator[IO[bytes]]:
    """The inflated bytes of all of the file's members. Reading fails where they expand beyond the limit."""
    with path.open("rb") as file, io.BufferedReader(_Inflated(file, label), MB) as stream:
        yield stream


def check_first_stretch(path: Path, label: str) -> None:
    """Refuse a file that starts beyond the limit, whether or not it has a header that we know.

    Any other damage is left for the reader of the rows, which knows by then what kind of file it spoils.
    """
    with path.open("rb") as file, _Inflated(file, label) as stream, suppress(*DAMAGE):
        while stream.compressed.count < STRETCH_BYTES / MOST_EXPANSION:
            if not stream.read(MB):
                return
