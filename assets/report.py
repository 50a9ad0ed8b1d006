"""report/index.html."""

from functools import partial

import polars as pl

from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.table import Contract, name_of
from tpm_pipeline.engine.step import Step
from tpm_pipeline.engine.work import Work
from tpm_pipeline.report import page
from tpm_pipeline.report.content import TABLES, content
from tpm_pipeline.settings import Settings
from tpm_pipeline.storage.cautions import drifted_rows
from tpm_pipeline.storage.files import read_json, replacing
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.tables import scan_rows


def _scan_sound(state: State, table: Contract) -> pl.LazyFrame:
    """The table without the partitions that have any damage, which the report names instead."""
    partitions = state.partitions(state.maker[table].scope, stored=True)
    return scan_rows(
        table, [path for p in partitions if not state.damage(p) for path in state.files(table, p)]
    )


def report(work: Work) -> None:
    """report/index.html: who pays, why, and what would change it. One file, which works offline."""
    state = work.state
    for name in Settings.model_fields:
        work.fact(f"settings:{name}")
    for table in TABLES:
        work.fact(f"table:{name_of(table)}")
    work.fact("step:manifest")
    periods = []
    for partition in (p for p in state.partitions("period") if not state.damage(p)):
        records = state.records(partition)
        periods.append(
            {
                "name": partition.name,
                "frozen": state.frozen(partition),
                "manifest": read_json(state.study.root / "manifests" / f"{partition.name}.json"),
                "skipped": {step: record.skipped for step, record in records.items() if record.skipped},
                "notes": [note for record in records.values() for note in record.notes],
            }
        )
    set_aside = work.fact("set_aside")
    cautions = work.fact("faults")
    if drifted := drifted_rows(state):
        cautions = [
            *cautions,
            f"Kept as published, though today's inputs give other figures: {some(drifted)}.",
        ]
    title = state.settings.title or state.study.root.name
    with replacing(state.file_of(work.step, work.partition)) as unfinished:
        unfinished.write_text(
            page.render(
                title,
                content(partial(_scan_sound, state), periods, work.fact("out_of_date"), set_aside)
                | {"cautions": cautions},
            ),
            encoding="utf-8",
        )


def report_after(warehouse: Step) -> Step:
    return Step(
        report,
        "study",
        "outputs",
        uses=TABLES,
        file="report/index.html",
        after=[warehouse],
        shows_stale=True,
        version=2,
    )
