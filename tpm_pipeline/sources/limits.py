"""Limits on what is read, far above real files, so that a damaged one is refused in bounded memory."""

import io
import zipfile
import zlib
from pathlib import Path

from tpm_pipeline.contracts.errors import TpmError

MB = 1 << 20
ARCHIVE_BYTES = 256 * MB
EXPANDED_BYTES = 1024 * MB
MEMBER_BYTES = 256 * MB
MEMBER_LINES = 3_000_000
MEMBERS = 10_000
LINE_BYTES = 100_000

_ENTRY_BYTES = 46  # the least that a member takes in a zip's directory
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, OverflowError)
_AGAIN = "Download or copy it again."


def check_line_lengths(data: bytes, where: str, lines_before: int = 0) -> None:
    start = 0
    while start + LINE_BYTES < len(data):
        end = data.rfind(b"\n", start, start + LINE_BYTES + 1)
        if end < 0:
            row = lines_before + data.count(b"\n", 0, start) + 1
            raise TpmError(f"{where}, row {row}: longer than the limit of {LINE_BYTES:,} bytes. {_AGAIN}")
        start = end + 1


def open_archive(path: Path, label: str) -> zipfile.ZipFile:
    def beyond(what: str) -> TpmError:
        return TpmError(
            f"{label}: {what}, which no real case does. If it holds other archives, unzip it and leave those "
            "zipped. Then remove it, or download it again."
        )

    if path.stat().st_size > ARCHIVE_BYTES:
        raise beyond(f"exceeds the size limit of {ARCHIVE_BYTES // MB} MB")
    data = path.read_bytes()
    # Counted by signature, because zipfile builds the whole directory before anything can be asked of it.
    if len(data) > _ENTRY_BYTES * MEMBERS and data.count(b"PK\x01\x02") > MEMBERS:
        raise beyond(f"has more than the limit of {MEMBERS:,} members")
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except _DAMAGE:
        raise TpmError(f"{label}: the archive is truncated or damaged. {_AGAIN}") from None
    sizes = [member.file_size for member in archive.infolist()]
    if sum(sizes) > EXPANDED_BYTES:
        raise beyond(f"expands beyond the limit of {EXPANDED_BYTES // MB} MB")
    if max(sizes, default=0) > MEMBER_BYTES:
        raise beyond(f"has a member that expands beyond the limit of {MEMBER_BYTES // MB} MB")
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in archive.infolist()):
        raise TpmError(f"{label}: compressed by a method other than deflate. Zip it again the ordinary way.")
    return archive


def start_of_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, where: str) -> bytes:
    """Enough of a member to tell what it is."""
    try:
        with archive.open(member) as stream:
            return stream.read(512)
    except _DAMAGE:
        raise TpmError(f"{where}: the member is damaged. {_AGAIN}") from None


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, where: str) -> bytes:
    """A member's bytes. No more is inflated than the directory declares, whatever the stream holds."""
    try:
        with archive.open(member) as stream:
            data = stream.read(member.file_size)
    except _DAMAGE:
        raise TpmError(f"{where}: the member is damaged. {_AGAIN}") from None
    check_line_lengths(data, where)
    return data
