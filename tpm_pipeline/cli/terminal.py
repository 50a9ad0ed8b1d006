"""Printing. Names from users' files stay text: never markup, and never a terminal's control codes."""

import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

_SECONDS_BETWEEN_LINES = 30
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_NUMBER = re.compile(r"[-+]?\$?[\d,.]+(e[-+]?\d+)?%?|")


def _console(stderr: bool = False) -> Console:
    stream: Any = sys.stderr if stderr else sys.stdout
    with suppress(AttributeError):
        stream.reconfigure(errors="backslashreplace")  # a Windows pipe may have no macrons
    return Console(
        file=stream, markup=False, emoji=False, highlight=False, width=None if stream.isatty() else 200
    )


def _text(text: str, style: str = "") -> Text:
    return Text(_CONTROL.sub("?", text), style=style)


def say(text: str = "", style: str = "") -> None:
    _console().print(_text(text, style), soft_wrap=True)


def complain(text: str) -> None:
    _console(stderr=True).print(_text(text, "red"), soft_wrap=True)


def money(amount: float) -> str:
    return f"{amount:,.2f}"


def table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    rows = list(rows)
    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=True)
    for i, header in enumerate(headers):
        numeric = all(_NUMBER.fullmatch(row[i]) for row in rows)
        shown.add_column(_text(header), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        shown.add_row(*map(_text, row))
    _console().print(shown)


@contextmanager
def progress_bars() -> Iterator[Callable[..., None]]:
    """Bars on a terminal. In a log, a line now and then during long work, and one at its end."""
    console = _console(stderr=True)
    columns = [TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()]
    columns.append(TextColumn("{task.fields[detail]}"))
    tasks: dict[str, TaskID] = {}
    last_line = time.monotonic()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bars:

        def progress(task: str, done: int, total: int, detail: str = "") -> None:
            """Work that has a detail to show is always long, so a log is also told when it starts."""
            nonlocal last_line
            is_news = bool(detail) and task not in tasks
            if task not in tasks:
                tasks[task] = bars.add_task(task, detail=detail)
            bars.update(tasks[task], completed=done, total=total, visible=done < total, detail=detail)
            is_due = is_news or done == total or time.monotonic() - last_line > _SECONDS_BETWEEN_LINES
            if not console.is_terminal and (total >= 10 or detail) and is_due:
                last_line = time.monotonic()
                console.print(f"{task}: {done:,} of {total:,}" + (f", {detail}" if detail else ""))

        yield progress
