"""report/index.html."""

from functools import partial

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import (
    for_each_partition,
    stored_file,
)
from tpm_pipeline.assets.common.inputs import (
    ALL_SETTINGS,
)
from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.report import page
from tpm_pipeline.report.content import TABLES, content
from tpm_pipeline.storage.cautions import drifted_rows
from tpm_pipeline.storage.files import read_json, replacing
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.tables import scan_rows
from tpm_pipeline.storage.work import Work


def _scan_sound(state: State, table: Contract) -> pl.LazyFrame:
    """The table without the partitions that have any damage, which the report names instead."""
    partitions = state.partitions(state.maker[table].scope, stored=True)
    return scan_rows(
        table, [path for p in partitions if not state.damage(p) for path in state.files(table, p)]
    )


@dg.multi_asset(
    **stored_file(
        "report",
        "report/index.html",
        "report/index.html: who pays, why, and what would change it. One file, which works offline.",
        deps=[*TABLES, *ALL_SETTINGS, "manifest", "warehouse"],
        shows_stale=True,
    ),
    group_name="outputs",
    code_version="2",
)
@for_each_partition
def report(work: Work) -> None:
    state = work.state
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
    with replacing(work.path) as unfinished:
        unfinished.write_text(
            page.render(
                title,
                content(partial(_scan_sound, state), periods, work.fact("out_of_date"), set_aside)
                | {"cautions": cautions},
            ),
            encoding="utf-8",
        )
