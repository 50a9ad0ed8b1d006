"""`tpm status`, and the summary that closes a run."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from tpm_pipeline.assets.pipeline import STEPS, check_references, state_of
from tpm_pipeline.contracts.calendar import name_months, show
from tpm_pipeline.contracts.errors import TpmError, counted, some
from tpm_pipeline.contracts.market import Intervals
from tpm_pipeline.contracts.tracing import AssetRecovery, Coverage, NodeCustomers
from tpm_pipeline.engine.state import State
from tpm_pipeline.methods.customers import unmapped
from tpm_pipeline.sources.survey import UNRECOGNISED
from tpm_pipeline.storage.records import WHOLE_STUDY, Partition, last_failure, name_partitions
from tpm_pipeline.storage.study import Study

from .results import who_pays
from .terminal import money, progress_bars, say, table

_BRIEF, _FULL = 5, 200


def show_status(folder: Path) -> None:
    study = Study.open(folder)
    with study.working():
        with progress_bars() as progress:
            state = state_of(study, progress)
            _ = state.months
        summarise(state, folder)


def _lines(lines: Sequence[str], most: int, style: str = "") -> None:
    for line in lines[:most]:
        say(f"  {line}", style)
    if len(lines) > most:
        say(f"  ... and {len(lines) - most} more{'; `tpm status` lists them' if most == _BRIEF else ''}.")


def _market(state: State, most: int) -> None:
    files, months = state.market.files, state.market.months
    say("\nMarket files", "bold")
    kinds = files.filter(pl.col("kind") != UNRECOGNISED).group_by("kind").len().sort("kind").iter_rows()
    counts = ", ".join(f"{count:,} {kind.replace('_', ' ')}" for kind, count in kinds)
    span = (
        name_months(months)
        if len(name_months(months)) < 60
        else f"{len(months)} months, {months[0]} to {months[-1]}"
    )
    say(f"  {counts}; for {span}." if months else "  None yet: put some in market/.")
    _lines(
        [f"Not recognised, so not used: {path}" for path in files.filter(kind=UNRECOGNISED)["path"]],
        most,
        "yellow",
    )
    _lines(files["notes"].explode().drop_nulls().to_list(), most)
    intervals = state.read(Intervals)
    if intervals.height:
        statuses = dict(intervals.group_by("status").len().iter_rows())
        say(
            "  Intervals: "
            + ", ".join(f"{statuses.get(s, 0):,} {s}" for s in ("traced", "superseded", "rejected"))
            + "."
        )
        rejected = (
            intervals.filter(status="rejected").select("interval_start", "source", "reason").iter_rows()
        )
        _lines(
            [f"Rejected {show(start)} ({source}): {reason}." for start, source, reason in rejected],
            most,
            "yellow",
        )


def _period(state: State, partition: Partition, payers: pl.DataFrame, most: int) -> None:
    coverage, months = state.read(Coverage, partition), state.settings.period(partition.name).months
    months = coverage["month"].to_list() if state.frozen(partition) else months
    say(f"\nPeriod {partition.name}: {name_months(months)}{', frozen' * state.frozen(partition)}", "bold")
    if not coverage.height:
        say("  No results yet.")
        return
    if state.stale(partition):
        say("  These figures are out of date.", "red")
    whole, traced, forecast = (
        coverage.select("half_hours", "traced_half_hours", "forecast_half_hours").sum().row(0)
    )
    say(
        f"  Coverage: {traced:,} of {whole:,} half-hours ({traced / whole:.1%}); "
        f"{forecast / traced:.0%} rests on forecasts."
    )
    if len(missing := coverage.filter(traced_half_hours=0)["month"]):
        say(f"  Months without data: {some(name_months(missing).split(', '), most)}.")
    if (recovery := state.read(AssetRecovery, partition)).height:
        revenue, charged, left = map(
            money, recovery.select("annual_revenue", "charged", "unrecovered").sum().row(0)
        )
        say(f"  Deeper connection: {charged} charged + {left} unrecovered = {revenue} revenue.")
    if (largest := payers.filter(measurement_period=partition.name).head(_BRIEF)).height:
        rows = ([name, *map(money, amounts)] for _, name, *amounts in largest.iter_rows())
        table(
            [" Largest annual charges", "Deeper connection", "Benefit-based", "Total"],
            ([f" {r[0]}", *r[1:]] for r in rows),
        )
    if (nodes := unmapped(state.read(NodeCustomers, partition))).height:
        say(f"  {counted(nodes.height, 'unmapped node')}, not in customers.csv. Largest first:", "yellow")
        _lines([f"  {node}: {mwh:,.0f} MWh" for node, mwh in nodes.iter_rows()], most)
    _remarks(state, [partition], most)


def _remarks(state: State, partitions: Sequence[Partition], most: int) -> None:
    """What steps skipped, warned of or noted. A remark that many months share is made once."""
    for step in STEPS:
        remarks: dict[str, list[Partition]] = {}
        for partition in partitions:
            records = state.records(partition)
            record = records.get(step.name)
            if record is None or not any(other.files for other in records.values()):
                continue
            failed = [c.name for c in step.checks if not record.checks.get(c.name, {}).get("passed", True)]
            lines = [
                f"Check {name} failed: {record.checks[name]['detail']}"
                for name in failed
                if name not in _SHOWN_ABOVE
            ]
            if record.skipped and not step.quiet:
                lines.append(f"Skipped {step.assets[0]}: {record.skipped}.")
            for line in lines + record.notes:
                remarks.setdefault(line, []).append(partition)
        by_month = step.scope == "month"
        _lines(
            [
                f"{some(name_partitions(ps).split(', '), 2)}: {line}" if by_month else line
                for line, ps in remarks.items()
            ],
            most,
        )


_SHOWN_ABOVE = {"buses_balance", "nodes_have_customers"}
_CAUSES = {
    "never made": "not yet worked out",
    "code": "tpm-pipeline has changed",
    "measure": "the measure {} has changed",
    "settings": "[{}] has changed in tpm.toml",
    "period": "the period has changed",
    "region_maps": "a period's regions have changed",
    "reference": "reference/{} has changed",
    "market": "market files have changed",
    "undated": "market files have changed",
    "table": "tables that it was made from have changed",
    "folder": "the study has moved",
}


def _causes(changes: Sequence[str]) -> str:
    named = [
        _CAUSES[kind].format(which)
        for kind, _, which in (c.partition(":") for c in changes)
        if kind in _CAUSES
    ]
    return "; ".join(dict.fromkeys(named)) or "earlier steps have run again"


def _freshness(state: State, brief: bool) -> None:
    say()
    alike: dict[str, list[Partition]] = {}
    for partition, steps in state.plan().items():
        causes = _causes([change for step in steps for change in state.changes(step, partition)])
        failure = None if brief else last_failure(state.study, partition)
        what = f"{some(step.assets[0] for step in steps)} ({causes})."
        alike.setdefault(what + f"\n  Its last run failed: {failure}" * bool(failure), []).append(partition)
    lines = [f"Out of date: {name_partitions(partitions)}: {what}" for what, partitions in alike.items()]
    showing = [step for step in STEPS if step.shows_stale]
    lines += [
        f"Out of date: {s.file} ({_causes(c)})." for s in showing if (c := state.changes(s, WHOLE_STUDY))
    ]
    lines += [] if brief else state.market.problems(None)
    for line in lines:
        say(line, "red")
    for partition in filter(state.frozen, state.partitions("period")):
        made = [step for step in STEPS if step.name in state.records(partition)]
        if changes := [change for step in made for change in state.changes(step, partition)]:
            say(
                f"Frozen {partition} has drifted ({_causes(changes)}). Its figures stay as published.",
                "yellow",
            )
    if not brief:
        say("`tpm run` brings it up to date." if lines else "Everything is up to date.")


def summarise(state: State, folder: Path, period: str | None = None, brief: bool = False) -> None:
    most = _BRIEF if brief else _FULL
    state.forget()
    _market(state, most)
    _remarks(state, [*state.partitions("month"), WHOLE_STUDY], most)
    try:
        notes = check_references(state)
    except TpmError as error:
        notes = str(error).splitlines()
    if notes:
        say("\nReference files", "bold")
        _lines(notes, most, "yellow")
    payers = who_pays(state)
    for partition in state.partitions("period", Partition("period", period) if period else WHOLE_STUDY):
        _period(state, partition, payers, most)
    if not state.settings.periods:
        say(
            "\ntpm.toml has no periods, so nothing is averaged or charged by period. Add one under [periods.NAME].",
            "yellow",
        )
    _freshness(state, brief)
    if made := [
        str(folder / s.file) for s in STEPS if s.shows_stale and s.file and (folder / s.file).exists()
    ]:
        say(f"Results: {', '.join(made)}. Explore them with `tpm query {folder} SQL` or `tpm ui {folder}`.")
