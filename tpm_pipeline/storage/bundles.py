"""A bundle: the evidence for published figures as one zip file, which needs no study to be checked.

contents.json     what was published, and the SHA-256 of every other member
tables/           the Parquet files
records/          what each table was made from
manifest.json     for a period
reference/        the reference files as they were
tpm.toml          the settings as they were
"""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, refuse
from tpm_pipeline.contracts.table import Contract, name_of

from .files import replacing
from .tables import scan_rows

BUNDLE_FORMAT = 1
CONTENTS = "contents.json"
MOST_BYTES = 2 << 30
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError, OSError)


def write_bundle(path: Path, publication: Mapping[str, Any], members: Mapping[str, bytes]) -> None:
    hashes = {name: hashlib.sha256(data).hexdigest() for name, data in members.items()}
    contents = {"bundle_format": BUNDLE_FORMAT, "publication": publication, "sha256": hashes}
    with (
        replacing(path) as partial,
        zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as bundle,
    ):
        bundle.writestr(CONTENTS, json.dumps(contents, indent=1))
        for name, data in members.items():
            bundle.writestr(name, data)


def read_contents(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise TpmError(f"{path.name} is missing.")
    try:
        with zipfile.ZipFile(path) as bundle:
            if sum(member.file_size for member in bundle.infolist()) > MOST_BYTES:
                raise TpmError(
                    f"{path.name} expands beyond the limit of {MOST_BYTES >> 30} GB, as no bundle does."
                )
            contents = json.loads(bundle.read(CONTENTS))
        is_newer = contents["bundle_format"] > BUNDLE_FORMAT
        contents["sha256"], contents["publication"] = dict(contents["sha256"]), dict(contents["publication"])
    except (*_DAMAGE, TypeError):
        raise TpmError(f"{path.name} is cut short or damaged, or is not a bundle.") from None
    if is_newer:
        raise TpmError(f"{path.name} was written by a newer tpm-pipeline. Upgrade to read it.")
    return contents


def read_members(path: Path) -> dict[str, bytes]:
    """Every member, each checked against its hash."""
    hashes, members, problems = read_contents(path)["sha256"], {}, []
    with zipfile.ZipFile(path) as bundle:
        for name in sorted({*hashes, *bundle.namelist()} - {CONTENTS}):
            try:
                members[name] = bundle.read(name)
            except _DAMAGE:
                problems.append(f"{path.name}: {name} is missing or damaged.")
                continue
            if hashlib.sha256(members[name]).hexdigest() != hashes.get(name):
                problems.append(f"{path.name}: {name} has been altered or added.")
    refuse(problems)
    return members


def table_in(members: Mapping[str, bytes], table: Contract) -> pl.DataFrame:
    files = [data for name, data in members.items() if name.startswith(f"tables/{name_of(table)}.")]
    return scan_rows(table, files).collect()
