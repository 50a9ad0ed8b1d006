"""SPD cases that are not packed as they were published: unzipped, or zipped together.

Neither is read. Both are errors, because otherwise their intervals would go uncounted.
"""

import re
import zipfile
from pathlib import Path

from tpm_pipeline.contracts.errors import TpmError, counted

from . import limits
from .cases import read_case_id
from .spd_archive import NotUsed, id_in_name

LOOSE = "part of an unzipped SPD case, and cases are read only from their archives."
_MEMBER = re.compile(
    r".*\.(MDBCTRL|SPDSOLVED|MSSNET|MSSMKT|MSSMOD)"
    r"|MSS_\d+.*\.(DAILY|PERIOD|SPDSOLVEDIMM|SPDITER|MSSITE|MSSENS|SFTCHECK|AIEPERF|LOG(_[^.]*)?)",
    re.IGNORECASE,
)


def open_zip(path: Path, label: str) -> zipfile.ZipFile:
    """Damage does not matter in an archive whose name shows that it would not have been used."""
    try:
        return limits.open_archive(path, label)
    except TpmError:
        kind, begins = read_case_id(id_in_name(path.name) or "")
        if begins and not kind:
            raise NotUsed(f"{label}: cannot be opened, and its id is not of a known kind of case.") from None
        raise


def check_not_an_archive_of_archives(archive: zipfile.ZipFile, label: str) -> None:
    inner = [
        member
        for member in archive.infolist()
        if member.filename.lower().endswith(".zip") and not member.filename.startswith("__MACOSX/")
    ]
    # A zip file starts with the name of its first member, which gives away a case that was renamed.
    if any(
        id_in_name(member.filename.rpartition("/")[2])
        or b"MSS_" in limits.start_of_member(archive, member, label)
        for member in inner
    ):
        raise TpmError(
            f"{label}: holds {counted(len(inner), 'archive')} of SPD cases, which cannot be read inside another. "
            "Unzip it into market/, leave each case's own archive zipped, and remove it."
        )


def is_loose_member(path: Path) -> bool:
    return _MEMBER.fullmatch(path.name) is not None


def check_not_an_unzipped_case(path: Path, label: str) -> None:
    """One member speaks for its whole folder: the first control file or, without any, the first solution."""
    if path.suffix.upper() not in (".MDBCTRL", ".SPDSOLVED"):
        return
    names = sorted(file.name for file in path.parent.iterdir() if not file.name.startswith("."))
    controls = [name for name in names if name.upper().endswith(".MDBCTRL")]
    solutions = [name for name in names if name.upper().endswith(".SPDSOLVED")]
    if path.name not in (controls or solutions):
        return
    zipped = _ids_of_archives_near(path, label)
    unzipped = [name for name in controls or solutions if id_in_name(name) not in zipped]
    if unzipped and path.name == unzipped[0]:
        raise TpmError(
            f"{label}: the folder {label.rpartition('/')[0] or '.'} holds an unzipped SPD case, which is not read. "
            "Put back each case's archive, or zip each case's files into one of their own, and remove the loose files."
        )


def _ids_of_archives_near(path: Path, label: str) -> set[str]:
    """Someone who unzips a case to look inside leaves its archive beside the files, or beside their folder."""
    folders = [path.parent]
    if label.count("/") > 1:  # the folder above is still within market/
        folders.append(path.parent.parent)
    archives = [file.name for folder in folders for file in folder.iterdir() if file.suffix.lower() == ".zip"]
    return {case_id for name in archives if (case_id := id_in_name(name))}
