"""A study's report, from whatever its store holds."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import polars as pl

from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.storage.cautions import drifted_rows
from tpm_pipeline.storage.files import read_json
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.tables import scan_rows

from . import page
from .bills import bills
from .content import content, packed_tables


def _scan_undamaged(state: State, table: Contract) -> pl.LazyFrame:
    """The table without the partitions that have any damage, which the report names instead."""
    paths = []
    for partition in state.partitions(state.maker[table].scope, stored=True):
        if not state.damage(partition):
            paths += state.files(table, partition)
    return scan_rows(table, paths)


def _about_period(state: State, period: Partition) -> dict[str, Any]:
    """What a period was made from, and what its steps skipped or remarked on."""
    records = state.records(period)
    return {
        "name": period.name,
        "frozen": state.frozen(period),
        "region_map": state.settings.period(period.name).region_map,
        "manifest": read_json(state.study.root / "manifests" / f"{period.name}.json"),
        "skipped": {step: record.skipped for step, record in records.items() if record.skipped},
        "notes": [note for record in records.values() for note in record.notes],
    }


def _cautions(state: State, faults: Sequence[str]) -> list[str]:
    cautions = list(faults)
    if drifted := drifted_rows(state):
        cautions.append(f"Kept as published, though today's inputs give other figures: {some(drifted)}.")
    return cautions


def report_html(
    state: State, set_aside: Sequence[Mapping[str, str]], faults: Sequence[str], out_of_date: Sequence[str]
) -> str:
    """The whole page. It warns of the files set aside, the store's faults and the results out of date."""
    periods = [
        _about_period(state, period) for period in state.partitions("period") if not state.damage(period)
    ]
    with ThreadPoolExecutor(1) as other_core:  # the bills take about as long as all the rest
        pending_bills = other_core.submit(bills, state)
        data = content(partial(_scan_undamaged, state), periods, out_of_date, set_aside)
        data["bills"], bill_tables = pending_bills.result()
    data["tables"] |= packed_tables(bill_tables)
    data["cautions"] = _cautions(state, faults)
    return page.render(state.settings.title or state.study.root.name, data)
