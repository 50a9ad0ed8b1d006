"""Limits on what is read, far above real files, so that a damaged one is refused in bounded memory."""

import io
import struct
import zipfile
import zlib
from pathlib import Path

import deflate

from tpm_pipeline.contracts.errors import TpmError

MB = 1 << 20
ARCHIVE_BYTES = 256 * MB
EXPANDED_BYTES = 1024 * MB
MEMBER_BYTES = 256 * MB
MEMBER_LINES = 3_000_000
MEMBERS = 10_000
LINE_BYTES = 100_000

_ENTRY_BYTES = 46  # the least that a member takes in a zip's directory
_END = struct.Struct("<12xL6x")  # without a comment or zip64's records, it gives the directory's size
_LOCAL_HEADER = struct.Struct("<26x2H")  # it ends with the lengths of the name and the extra field
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, OverflowError)
_AGAIN = "Download or copy it again."


def check_line_lengths(data: bytes | bytearray, where: str, lines_before: int = 0) -> None:
    start = 0
    while start + LINE_BYTES < len(data):
        end = data.rfind(b"\n", start, start + LINE_BYTES + 1)
        if end < 0:
            row = lines_before + data.count(b"\n", 0, start) + 1
            raise TpmError(f"{where}, row {row}: longer than the limit of {LINE_BYTES:,} bytes. {_AGAIN}")
        start = end + 1


def _has_too_many_members(data: bytes) -> bool:
    """Asked of the bytes, because zipfile builds the whole directory before anything can be asked of it."""
    ends_plainly = (
        data[-_END.size :].startswith(b"PK\x05\x06") and b"PK\x06\x07" not in data[-_END.size - 20 :]
    )
    directory_bytes = (
        _END.unpack(data[-_END.size :])[0] if ends_plainly and len(data) > _END.size else len(data)
    )
    return directory_bytes > _ENTRY_BYTES * MEMBERS and data.count(b"PK\x01\x02") > MEMBERS


def open_archive(path: Path, label: str) -> zipfile.ZipFile:
    def beyond(what: str) -> TpmError:
        return TpmError(
            f"{label}: {what}, which no real case does. If it holds other archives, unzip it and leave those "
            "zipped. Then remove it, or download it again."
        )

    if path.stat().st_size > ARCHIVE_BYTES:
        raise beyond(f"exceeds the size limit of {ARCHIVE_BYTES // MB} MB")
    data = path.read_bytes()
    if _has_too_many_members(data):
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


def _inflate_quickly(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytearray | None:
    """With libdeflate, which is three times as fast as zlib. None unless the member passes its checksum."""
    if archive.fp is None or member.compress_type != zipfile.ZIP_DEFLATED or not member.file_size:
        return None
    try:
        archive.fp.seek(member.header_offset)
        name_bytes, extra_bytes = _LOCAL_HEADER.unpack(archive.fp.read(_LOCAL_HEADER.size))
        archive.fp.seek(name_bytes + extra_bytes, io.SEEK_CUR)
        data = deflate.deflate_decompress(archive.fp.read(member.compress_size), member.file_size)
    except (*_DAMAGE, struct.error, deflate.DeflateError):
        return None
    return data if deflate.crc32(data) == member.CRC else None


def _inflate_with_zipfile(archive: zipfile.ZipFile, member: zipfile.ZipInfo, where: str) -> bytes:
    try:
        with archive.open(member) as stream:
            return stream.read(member.file_size)
    except _DAMAGE:
        raise TpmError(f"{where}: the member is damaged. {_AGAIN}") from None


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, where: str) -> bytes | bytearray:
    """A member's bytes. No more is inflated than the directory declares, whatever the stream holds."""
    data = _inflate_quickly(archive, member) or _inflate_with_zipfile(archive, member, where)
    check_line_lengths(data, where)
    return data
