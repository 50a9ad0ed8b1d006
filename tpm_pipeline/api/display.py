"""A study as Jupyter shows it: its periods, its tables, and what is out of date. All text is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

from tpm_pipeline.contracts.errors import TpmError, counted
from tpm_pipeline.contracts.table import description_of, name_of
from tpm_pipeline.storage.cautions import out_of_date_warning
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.study import Study

# Without these classes, Jupyter would typeset whatever lies between two dollar signs as mathematics.
_FRAME = '<div class="tex2jax_ignore mathjax_ignore">{}</div>'


def _row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f'<{tag} style="text-align: left">{escape(c)}</{tag}>' for c in cells) + "</tr>"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    body = "".join(_row("td", cells) for cells in rows)
    return f"<table><thead>{_row('th', header)}</thead><tbody>{body}</tbody></table>"


def _heading(study: Study, title: str = "") -> str:
    return f"<p><strong>{escape(title or 'Study')}</strong> in <code>{escape(str(study.root))}</code></p>"


def _caution(text: str) -> str:
    return (
        f'<p style="border-left: 4px solid #d55e00; padding-left: 0.6em"><strong>{escape(text)}</strong></p>'
    )


def _standing(state: State, period: Partition) -> str:
    if state.damage(period):
        return "damaged"
    if not state.records(period):
        return "not yet run"
    if state.stays_frozen(period):
        return "frozen, and its inputs have changed since" if state.drift(period) else "frozen"
    if state.stale(period):
        return "out of date"
    return "may be out of date" if state.market.unread else "up to date"


def _periods(state: State) -> str:
    rows = []
    for period in state.partitions("period"):
        months = state.settings.period(period.name).months
        try:
            standing = _standing(state, period)
        except TpmError:  # the caution above the table says which input cannot be read
            standing = "may be out of date"
        rows.append([period.name, f"{months[0]} to {months[-1]}", standing])
    return _table(["Period", "Months", "Results"], rows) if rows else "<p>tpm.toml has no periods.</p>"


def _tables(state: State) -> str:
    damaged = state.damaged_tables()
    rows = [
        [name_of(table), "damaged" if table in damaged else f"{state.rows(table):,}", description_of(table)]
        for table in sorted(state.maker, key=name_of)
        if table in damaged or state.rows(table)
    ]
    summary = f"{counted(len(rows), 'table')} with rows, of {len(state.maker)}"
    return f"<details><summary>{summary}</summary>{_table(['Table', 'Rows', 'Holds'], rows)}</details>"


def study_html(state: State) -> str:
    cautions = [out_of_date_warning(state), next(iter(state.damaged_tables().values()), None)]
    shown = "".join(_caution(text) for text in cautions if text)
    return _FRAME.format(
        _heading(state.study, state.settings.title) + shown + _periods(state) + _tables(state)
    )


def unreadable_html(study: Study, error: TpmError) -> str:
    return _FRAME.format(_heading(study) + _caution(str(error)))
