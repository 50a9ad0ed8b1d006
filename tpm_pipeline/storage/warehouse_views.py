"""The views of warehouse.duckdb that read the study's files. Their SQL keeps to what DuckDB 1.0 has."""

import base64
import hashlib
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.settings import Model

from . import model_files
from .selects import every_column_as, file_list, literal_pattern, quoted, sql_types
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


def _checksum(path: Path) -> str:
    """DuckDB 1.0 hashes only text, so the bytes are put in base 64 first."""
    return hashlib.sha256(base64.b64encode(path.read_bytes())).hexdigest()


def _jade_folders(study: Study, models: Iterable[Model]) -> list[str]:
    """Each as tpm.toml would name it, with a closing slash."""
    folders = {
        Path(model.jade) / directory.relative_to(model_files.folder_of(study, model))
        for model in models
        for directory in model_files.directories(study, model)
    }
    return sorted(f"{folder.as_posix()}/" for folder in folders)


def _jade_files(study: Study, folders: Iterable[str]) -> dict[str, Path]:
    """By the name that the view gives them. One that cannot be read has already failed its model."""
    return {
        f"{folder}{path.name}": path
        for folder in folders
        for path in sorted((study.root / folder).glob(model_files.PATTERN))
        if path.is_file() and os.access(path, os.R_OK)
    }


def select_changed_inputs(study: Study, models: Iterable[Model]) -> str:
    """tpm.toml, reference files and models' files that differ, when the view is read, from what they are now."""
    suffixes = ["csv", "xlsx", "tsv", "txt"]
    references = [
        path
        for path in sorted(study.reference.glob("[!.~]*"))
        if path.is_file() and path.suffix[1:].lower() in suffixes
    ]
    jade_folders = _jade_folders(study, models)
    files = {path.relative_to(study.root).as_posix(): path for path in [study.settings_file, *references]}
    files |= _jade_files(study, jade_folders)
    checksums = ", ".join(f"({quoted(name)}, '{_checksum(path)}')" for name, path in files.items())
    # Excel's lock files start with ~, and may be unreadable. So the patterns leave them out.
    any_case = ["".join(f"[{letter}{letter.upper()}]" for letter in suffix) for suffix in suffixes]
    patterns = {"": ["tpm.tom[l]"], "reference/": [f"[!.~]*.{suffix}" for suffix in any_case]}
    patterns = {folder: [model_files.PATTERN] for folder in jade_folders} | patterns
    present = " UNION ALL ".join(
        f"SELECT {quoted(folder)} || parse_filename(filename) AS file, sha256(base64(content)) AS checksum "
        f"FROM read_blob({quoted(f'{literal_pattern(study.root / folder)}/{pattern}')})"
        for folder in patterns
        for pattern in patterns[folder]
    )
    return f"""
        SELECT
            coalesce(written.file, present.file) AS file,
            CASE WHEN written.file IS NULL THEN 'added' WHEN present.file IS NULL THEN 'removed' ELSE 'edited' END
                AS change
        FROM (VALUES {checksums}) AS written(file, checksum)
        FULL JOIN ({present}) AS present ON written.file = present.file
        WHERE CASE WHEN {_is_in_its_study(study)} THEN written.checksum IS DISTINCT FROM present.checksum END
    """
