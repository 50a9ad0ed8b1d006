"""The views of warehouse.duckdb that read the study's files. Their SQL keeps to what DuckDB 1.0 has."""

import base64
import hashlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.settings import Model

from . import model_files
from .references import SUFFIXES
from .selects import every_column_as, file_list, literal_pattern, quoted, sql_types
from .snapshot import Snapshot
from .study import Study


def _is_in_its_study(study: Study) -> str:
    """A condition that fails in a copy of the warehouse, whose views would read the first study's files.

    Older versions of DuckDB know the file only by the path that it was opened with, which may be relative.
    """
    message = (
        f"This view reads the files of the study in {study.root}, and this is not that study's warehouse. "
        f"If the study was moved or copied, run `tpm run` on it. Otherwise open {study.warehouse}."
    )
    opened_as = r"regexp_replace(replace(path, '\', '/'), '^(.*/)?\.\.?/|^~/', '')"
    return f"""(
        SELECT CASE WHEN count(*) > 0 THEN true ELSE error({quoted(message)}) END
        FROM duckdb_databases()
        WHERE ends_with({quoted(study.warehouse.as_posix().lower())}, lower({opened_as}))
    )"""


def _pattern_with_advice(path: Path) -> str:
    """A pattern for a Parquet file, which tells the reader what to do if the file has gone.

    DuckDB looks for files before it runs any of a view's SQL, and all that it says of a missing one is the
    pattern. So the advice is a set of characters in brackets, which matches the last t of ".parquet".
    """
    return (
        literal_pattern(path).removesuffix("t")
        + "[t: the study has moved or changed, so run `tpm run` on it]"
    )


def select_files(study: Study, table: Contract, paths: Sequence[Path]) -> str:
    """The files' rows in today's columns. The first two parts have no rows: they give advice, and every column."""
    columns = ", ".join(f'CAST("{name}" AS {kind}) AS "{name}"' for name, kind in sql_types(table).items())
    advice = quoted(_pattern_with_advice(paths[0]))
    return f"""
        SELECT {columns} FROM (
            SELECT * FROM read_parquet({advice}, hive_partitioning = false) WHERE false
            UNION ALL BY NAME
            SELECT {every_column_as(table, "NULL")} WHERE false
            UNION ALL BY NAME
            SELECT * FROM read_parquet({file_list(paths)}, hive_partitioning = false, union_by_name = true)
        )
        WHERE {_is_in_its_study(study)}
    """


def _checksum(content: bytes) -> str:
    """DuckDB 1.0 hashes only text, so the bytes are put in base 64 first."""
    return hashlib.sha256(base64.b64encode(content)).hexdigest()


def _jade_folders(study: Study, models: Iterable[Model]) -> list[str]:
    """Each as tpm.toml would name it, with a closing slash."""
    folders = {
        Path(model.jade) / directory.relative_to(model_files.folder_of(study, model))
        for model in models
        for directory in model_files.directories(study, model)
    }
    return sorted(f"{folder.as_posix()}/" for folder in folders)


def _checksum_if_unchanged(path: Path, sha256: str) -> str:
    """Empty, which matches no file, if it has changed or gone since it had that hash."""
    with suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content).hexdigest() == sha256:
            return _checksum(content)
    return ""


def _jade_checksums(snapshot: Snapshot) -> dict[str, str]:
    """By the name that the view gives each file. One that cannot be read has already failed its model."""
    checksums = {}
    for case in {case.key["model"]: case for case in snapshot.partitions("case")}.values():
        for name, sha256 in snapshot.model_files(case).items():
            path = Path(snapshot.model_of(case).jade) / name
            if path.match(model_files.PATTERN) and sha256 != model_files.UNREADABLE:
                label = f"{path.parent.as_posix()}/{path.name}"
                checksums[label] = _checksum_if_unchanged(snapshot.study.root / path, sha256)
    return checksums


def _checksums_as_used(snapshot: Snapshot) -> dict[str, str]:
    """Of the files as the run saw them, since they may have been edited while it went on."""
    contents = {"tpm.toml": snapshot.settings_content} | snapshot.references.contents()
    return {name: _checksum(content) for name, content in contents.items()} | _jade_checksums(snapshot)


def _in_any_case(suffix: str) -> str:
    return "".join(f"[{letter}{letter.upper()}]" if letter.isalpha() else letter for letter in suffix)


def _select_present_inputs(study: Study, models: Iterable[Model]) -> str:
    """Each file's name and checksum when the view is read."""
    patterns = {folder: [model_files.PATTERN] for folder in _jade_folders(study, models)}
    patterns[""] = ["tpm.tom[l]"]  # as a pattern, so that a missing file is no error
    # Excel's lock files start with ~, and may be unreadable. So the patterns leave them out.
    patterns["reference/"] = [f"[!.~]*{_in_any_case(suffix)}" for suffix in SUFFIXES]
    return " UNION ALL ".join(
        f"SELECT {quoted(folder)} || parse_filename(filename) AS file, sha256(base64(content)) AS checksum "
        f"FROM read_blob({quoted(f'{literal_pattern(study.root / folder)}/{pattern}')})"
        for folder in patterns
        for pattern in patterns[folder]
    )


def select_changed_inputs(snapshot: Snapshot) -> str:
    """tpm.toml, reference files and models' files that differ, when the view is read, from what the run saw."""
    study, as_used = snapshot.study, _checksums_as_used(snapshot)
    checksums = ", ".join(f"({quoted(name)}, '{checksum}')" for name, checksum in as_used.items())
    present = _select_present_inputs(study, snapshot.settings.models.values())
    return f"""
        SELECT
            coalesce(written.file, present.file) AS file,
            CASE WHEN written.file IS NULL THEN 'added' WHEN present.file IS NULL THEN 'removed' ELSE 'edited' END
                AS change
        FROM (VALUES {checksums}) AS written(file, checksum)
        FULL JOIN ({present}) AS present ON written.file = present.file
        WHERE CASE WHEN {_is_in_its_study(study)} THEN written.checksum IS DISTINCT FROM present.checksum END
    """
