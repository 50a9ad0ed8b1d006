"""Reading tpm.toml, with each mistake's row and mend."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any, get_args, get_origin

from pydantic import ValidationError

from tpm_pipeline.contracts.errors import TpmError, nearest, refuse
from tpm_pipeline.settings import Settings

from .study import Study

MOST_BYTES = 1_000_000
MOST_LEVELS = 20
_TEXT_OR_COMMENT = re.compile(
    "|".join(
        [r'"""(?:[^\\]|\\[\s\S])*?"{3,5}', r"'''[\s\S]*?'{3,5}", r'"(?:[^"\\\n]|\\.)*"', r"'[^'\n]*'", "#.*"]
    )
)
_DOTTED_KEY = re.compile(r"[\w. \t-]+")


def _known_beside(place: Sequence[Any]) -> list[str]:
    """The names that are allowed where the last one of `place` stands."""
    holder: Any = Settings
    for part in place[:-1]:
        holder = (
            get_args(holder)[-1]
            if get_origin(holder) in (dict, list)
            else holder.model_fields[part].annotation
        )
    return [field.alias or name for name, field in holder.model_fields.items()]


def _row_of(text: str, place: Sequence[Any]) -> int:
    """The line that comes closest to setting `place`."""
    best = (0, 1)
    section: list[str] = []
    for row, line in enumerate(text.splitlines(), 1):
        if match := re.match(r"\s*(\[)?\s*([^\]=#]+?)\s*[\]=]", line):
            parts = [part.strip(" \"'") for part in match[2].split(".")]
            is_heading = bool(match[1])
            if is_heading:
                section = parts
            here = section if is_heading else section + parts
            if len(here) > best[0] and here == list(place[: len(here)]):
                best = (len(here), row)
    return best[1]


def _problem(text: str, error: Mapping[str, Any]) -> str:
    place = [part for part in error["loc"] if part != "[key]"]
    what = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if error["type"] == "extra_forbidden":
        known = _known_beside(place)
        what = f"not a setting.{nearest(place[-1], known) or ' The settings here are ' + ', '.join(known)}"
    elif error["type"] == "missing":
        what = "is missing; add it to this section"
    elif error["type"] == "string_type":
        what = "should be text in quotes"
    where = f"tpm.toml, row {_row_of(text, place)}: {'.'.join(map(str, place))}" if place else "tpm.toml"
    return f"{where}: {what}{'' if what.endswith('?') else '.'}"


def _syntax_problem(error: tomllib.TOMLDecodeError) -> str:
    """`tpm init` writes most headings, so an example that is added to the end often repeats one."""
    if repeated := re.match(r"Cannot declare \((.*)\) twice \(at line (\d+)", str(error)):
        section = ".".join(re.findall(r"'([^']*)'", repeated[1]))
        return (
            f"tpm.toml, row {repeated[2]}: [{section}] is already above. "
            "Move these settings there, and delete this heading."
        )
    if str(error).startswith("Cannot overwrite a value"):
        return f"tpm.toml: {error}. That setting is given twice: keep one."
    return f'tpm.toml: {error}. Correct that line; months and names need "quotes".'


def _refuse_deep_nesting(text: str) -> None:
    """Python's TOML reader runs out of stack on deep brackets, and out of memory on a key of many parts."""
    depth = 0
    bare = _TEXT_OR_COMMENT.sub(lambda match: "x" + "\n" * match[0].count("\n"), text)
    for row, line in enumerate(bare.split("\n"), 1):
        deepest = max((key.count(".") for key in _DOTTED_KEY.findall(line)), default=0)
        for bracket in re.findall(r"[][{}]", line):
            depth += 1 if bracket in "[{" else -1
            deepest = max(deepest, depth)
        if deepest > MOST_LEVELS:
            raise TpmError(
                f"tpm.toml, row {row}: nested beyond the limit of {MOST_LEVELS} levels. No setting needs that."
            )


def read_settings_file(study: Study) -> bytes:
    if study.settings_file.stat().st_size > MOST_BYTES:
        raise TpmError(f"tpm.toml: larger than the limit of {MOST_BYTES:,} bytes. Is it the right file?")
    return study.settings_file.read_bytes()


def load_settings(study: Study) -> Settings:
    return parse_settings(read_settings_file(study))


def parse_settings(data: bytes) -> Settings:
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        _refuse_deep_nesting(text)
        return Settings.model_validate(tomllib.loads(text))
    except UnicodeDecodeError:
        raise TpmError("tpm.toml: the text is in an unknown encoding. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise TpmError(_syntax_problem(error)) from None
    except ValidationError as errors:
        refuse([_problem(text, error) for error in errors.errors()])
        raise
