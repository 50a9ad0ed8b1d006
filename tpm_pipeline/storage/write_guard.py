"""Keeping a reader's SQL from writing over a study's files.

DuckDB cannot be told to read a folder and not write it. So the settings that name files are locked, and each
statement is searched for the files that it writes. The search is of its tokens and not by its type, since COPY
can also stand inside WITH, PREPARE and EXPLAIN. This guards against accidents, and is no sandbox.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import duckdb

from tpm_pipeline.contracts.errors import TpmError

from .own_files import leads_to_study_files
from .study import Study

Parameters = Sequence[Any] | Mapping[str, Any] | None
Tokens = list[str]

_LOCKED_SETTINGS = re.compile("director|profil|log_|logging|allow|lock_configuration|extension|dialect")
_RUNS_UNSEEN_SQL = {"import_database", "json_execute_serialized_sql"}
_TEXT = re.compile(r"[eE]?'|\$\w*\$")
_MAY_ATTACH = ("attach", "explain", "prepare")
_WORDS_OF_ATTACH = ("or", "replace", "if", "not", "exists", "database")
_FILE_NAME_OPTIONS = ("filename_pattern", "file_extension")


def lock_settings(db: duckdb.DuckDBPyConnection) -> None:
    """Those that say where logs, profiles and temporary files go, or that change how SQL is read."""
    names = [name for (name,) in db.execute("SELECT name FROM duckdb_settings()").fetchall()]
    db.execute("SET allowed_configs = ?", [[name for name in names if not _LOCKED_SETTINGS.search(name)]])
    db.execute("SET lock_configuration = true")


def _tokens(sql: str) -> Tokens:
    """The statement's words, strings and signs, without its comments. DuckDB gives their positions in bytes."""
    data = sql.encode()
    starts = [start for start, _ in duckdb.tokenize(sql)]
    tokens = (data[start:end].decode().strip() for start, end in pairwise([*starts, len(data)]))
    return [token for token in tokens if token and not token.startswith(("--", "/*"))]


def _outside_brackets(tokens: Tokens) -> Iterator[tuple[int, str]]:
    """The position and lower-case text of each token that is not within brackets, to the end of the clause."""
    depth = 0
    for position, token in enumerate(tokens):
        if token == ")":
            depth -= 1
        if depth < 0:
            return
        if depth == 0:
            yield position, token.lower()
        if token == "(":
            depth += 1


def _after_to(tokens: Tokens) -> Tokens:
    """What follows TO in `COPY rows TO file`, given what follows COPY. Nothing, if it is `COPY table FROM`."""
    for position, word in _outside_brackets(tokens):
        if word == "from":
            break
        if word == "to":
            return tokens[position + 1 :]
    return []


def _attaches_read_only(words: Tokens) -> bool:
    return bool(re.search(r"[(,] read_?only (true )?[,)]", " ".join(words)))


def _destinations(tokens: Tokens) -> Iterator[Tokens]:
    """For each file or folder that the statement writes, the tokens from its name onwards."""
    words = [token.lower() for token in tokens]
    for position, word in enumerate(words):
        rest, next_words = tokens[position + 1 :], words[position + 1 :]
        if word == "copy" and (destination := _after_to(rest)):
            yield destination
        elif word == "export" and next_words[:1] == ["database"]:
            yield _after_to(rest) or rest[1:]
        elif word == "attach" and words[0] in _MAY_ATTACH and not _attaches_read_only(next_words):
            yield [token for token in rest if token.lower() not in _WORDS_OF_ATTACH]


def _name_tokens(tokens: Tokens) -> Tokens:
    """The leading tokens that give a file's name: an expression in brackets, or all before the options."""
    if tokens[:1] == ["("]:
        closing = next(position for position, word in _outside_brackets(tokens) if word == ")")
        return tokens[: closing + 1]
    length = 1
    while length < len(tokens) and _continues_name(tokens[length - 1], tokens[length]):
        length += 1
    return tokens[:length]


def _continues_name(previous: str, token: str) -> bool:
    return previous in (".", "$") or token in (".", "||") or previous == "||" or bool(_TEXT.match(token))


def _parameter(name: str, parameters: Parameters) -> Any:
    """The file's name is the last `?` of a COPY statement."""
    if isinstance(parameters, Mapping):
        return parameters.get(name)
    if parameters and name == "?":
        return parameters[-1]
    if parameters and name.isdigit() and int(name) <= len(parameters):
        return parameters[int(name) - 1]
    return None


def _file_name(db: duckdb.DuckDBPyConnection, tokens: Tokens, is_copy: bool, parameters: Parameters) -> Any:
    """None if it cannot be known now. Only a plain COPY is sure to work its name out at once."""
    name = _name_tokens(tokens)
    joined = "".join(name)
    if all(map(_TEXT.match, name)):
        return db.execute("SELECT " + "\n".join(name)).fetchall()[0][0]
    if re.fullmatch(r'[\w.]+|"[^"]+"', joined):
        return joined.strip('"')
    if not is_copy or "?" in tokens[len(name) :]:
        return None
    if parameter := re.fullmatch(r"\(?\$?(\?|\w+)\)?", joined):
        return _parameter(parameter[1], parameters)
    if "?" in name or any(token.startswith("$") for token in name):
        return None
    return db.execute("SELECT " + " ".join(name)).fetchall()[0][0]


def _paths(name: str) -> set[Path]:
    """Each path that DuckDB may take a name for, which can start with ~, file:// or a type such as duckdb:."""
    names = {name, re.sub(r"^file://(localhost)?", "", name), re.sub(r"^\w{2,}:", "", name)}
    return {Path(os.path.expanduser(name)) for name in names if name}  # noqa: PTH111 (Path's raises on ~name)


def _refuse_unseen_sql(tokens: Tokens) -> None:
    words = [token.lower().strip('"') for token in tokens]
    if ("import", "database") in pairwise(words) or _RUNS_UNSEEN_SQL.intersection(words):
        raise TpmError("A query cannot run SQL that is kept elsewhere. Use read_csv, read_parquet or ATTACH.")


def _refuse_folders_in_file_names(destination: Tokens) -> None:
    for option, value in pairwise(destination):
        if option.lower().strip('"') in _FILE_NAME_OPTIONS and not re.fullmatch(r"'[^/\\]*'|\w+", value):
            raise TpmError(f"{option} must be plain text with no folder in it. Name the folder after TO.")


def refuse_harmful_writes(
    db: duckdb.DuckDBPyConnection, study: Study, statement: duckdb.Statement, parameters: Parameters
) -> None:
    tokens = _tokens(statement.query)
    _refuse_unseen_sql(tokens)
    for destination in _destinations(tokens):
        _refuse_folders_in_file_names(destination)
        name = _file_name(db, destination, statement.type == duckdb.StatementType.COPY, parameters)
        if not isinstance(name, str):
            raise TpmError(
                "The file that this SQL writes cannot be checked. Give its name as text, in quotes."
            )
        if any(leads_to_study_files(study, path) for path in _paths(name)):
            raise TpmError(
                f"A query cannot write to {name}, which is or holds the study's own files. "
                "Write somewhere else, such as the study's export folder, or ATTACH with (READ_ONLY)."
            )
