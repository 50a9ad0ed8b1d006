"""Frozen figures: recording them as published, checking that they are whole, and keeping them as they are.

A frozen period's steps never run. A frozen month of rentals, pricing year or investment is some rows of its tables,
so their steps run as usual, and the published rows are then put back in place of the new ones.
"""

import io
from collections.abc import Iterator
from dataclasses import asdict, replace
from datetime import datetime
from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts import calendar, rentals
from tpm_pipeline.contracts.codes import in_order
from tpm_pipeline.contracts.errors import TpmError, refuse, some
from tpm_pipeline.contracts.investments import (
    BenefitFactors,
    IndividualNpb,
    InvestmentCharges,
    InvestmentGroups,
    InvestmentMethods,
)
from tpm_pipeline.contracts.table import Contract, key_of, name_of

from . import bundles, damage, evidence, ledger
from .files import digest
from .ledger import Kind, Publication
from .records import WHOLE_STUDY, Partition, Record
from .state import State
from .step import Step
from .tables import scan_rows, store_rows

FROZEN_TABLES: dict[Kind, list[Contract]] = {
    "rentals": [
        rentals.BranchRentals,
        rentals.RentalReconciliation,
        rentals.FtrRentals,
        rentals.FtrRentalDetail,
        rentals.RentalAllocations,
        rentals.RegionalRentalAllocations,
    ],
    "pricing_year": [InvestmentCharges],
    "investment": [InvestmentMethods, InvestmentGroups, IndividualNpb, BenefitFactors],
}


class Evidence(NamedTuple):
    """What a bundle is of, and the content of each file in it."""

    publication: Publication
    members: dict[str, bytes]


def _rows_of(kind: Kind, name: str) -> pl.Expr:
    if kind == "pricing_year":
        return pl.col("pricing_year") == int(name)
    return pl.col("month" if kind == "rentals" else "investment") == name


def _partition_of(kind: Kind, name: str) -> Partition:
    return Partition("month", name) if kind == "rentals" else WHOLE_STUDY


def asked_to_freeze(state: State) -> Iterator[tuple[Kind, str]]:
    for name, period in state.settings.periods.items():
        if period.frozen:
            yield "period", name
    for month in state.settings.frozen.rental_months:
        yield "rentals", month
    for year in state.settings.frozen.pricing_years:
        yield "pricing_year", str(year)
    for name in state.settings.frozen.investments:
        yield "investment", name


def next_version(state: State, kind: Kind, name: str) -> Publication:
    earlier = [entry.version for entry in state.ledger if (entry.kind, entry.name) == (kind, name)]
    today = datetime.now(calendar.NZ).date().isoformat()
    return Publication(kind, name, max(earlier, default=0) + 1, today, [], {})


def period_evidence(state: State, name: str) -> Evidence:
    """A period's stored results as a bundle's description and members."""
    partition = Partition("period", name)
    refuse(list(dict.fromkeys(state.damage(partition).values())))
    records, steps = state.records(partition), [step.name for step in state.steps if step.scope == "period"]
    if not state.in_force("period", name) and not damage.is_as_its_manifest_saw_it(partition, records, steps):
        raise TpmError(f"Period {name} has no whole set of results. Run `tpm run` first.")
    window = records["coverage"].made_from["period"]
    publication = state.in_force("period", name) or replace(
        next_version(state, "period", name),
        months=[window["from"], window["to"]],
        tables=damage.files_by_table(records),
    )
    return Evidence(publication, evidence.of_period(state.study, partition, records))


def _rows_evidence(state: State, kind: Kind, name: str) -> Evidence | None:
    """The same for a month of rentals, a pricing year or an investment. None while it has no results."""
    partition, tables = _partition_of(kind, name), FROZEN_TABLES[kind]
    rows = {table: state.read(table, partition).filter(_rows_of(kind, name)) for table in tables}
    if all(frame.is_empty() for frame in rows.values()):
        return None
    records = {
        state.maker[table].name: record
        for table in tables
        for _, record in state.made(state.maker[table], partition)
    }
    members = evidence.of_steps(state.study, records)
    for table, frame in rows.items():
        data = io.BytesIO()
        frame.write_parquet(data)
        members[f"tables/{name_of(table)}.parquet"] = data.getvalue()
    digests = {name_of(table): [digest(frame.rows())] for table, frame in rows.items()}
    return Evidence(replace(next_version(state, kind, name), tables=digests), members)


def _stored_evidence(state: State, kind: Kind, name: str) -> Evidence | None:
    if kind != "period":
        return _rows_evidence(state, kind, name)
    return period_evidence(state, name) if state.frozen(Partition("period", name)) else None


def _write(state: State, publication: Publication, members: dict[str, bytes]) -> None:
    state.study.mark_format()
    bundles.write_bundle(state.study.root / publication.file, asdict(publication), members)
    ledger.enter(state.study, publication)


def bundle_fault(state: State, publication: Publication) -> str | None:
    try:
        bundles.read_members(state.study.root / publication.file)
    except TpmError as error:
        return str(error)
    return None


def _replace_lost_bundle(state: State, publication: Publication, fault: str) -> str:
    stored = _stored_evidence(state, publication.kind, publication.name)
    if stored is None or stored.publication.tables != publication.tables:
        raise TpmError(
            f"{fault} It holds the published figures of frozen {publication}, and the store no longer has them. "
            "Put it back in published/ from a backup. To work them out afresh, unfreeze them in tpm.toml."
        )
    _write(state, publication, stored.members)
    return f"{fault} It was written again from the stored figures, which are the published ones."


def renaming_problems(state: State) -> list[str]:
    """A frozen period without results, over the months of one that has lost its name, is that period."""
    asked = {name for kind, name in asked_to_freeze(state) if kind == "period"}
    former = evidence.periods_with_manifests(state.study, set(state.settings.periods))
    former |= {
        p.name: p.months for p in state.ledger if p.kind == "period" and p.in_force and p.name not in asked
    }
    problems = []
    for name in sorted(asked):
        months = state.settings.period(name).months
        twins = [old for old, window in former.items() if window == [months[0], months[-1]]]
        if twins and not state.frozen(Partition("period", name)):
            problems.append(
                f"Period {name} is frozen and has no results, but {some(twins)} had results for the same months. "
                f"If it was renamed, give it its old name again in tpm.toml. To work {name} out from today's "
                "inputs, run it once without frozen = true."
            )
    return problems


def record_publications(state: State) -> list[str]:
    """Bring published/ into line with tpm.toml. It comes before any step that could replace a figure.

    Returns a line for each thing done.
    """
    asked = list(asked_to_freeze(state))
    if not asked and not state.ledger:
        return []
    with state.study.lock("published"):
        state.forget()
        refuse(renaming_problems(state))
        lines = [_unfreeze(state, entry) for entry in state.ledger if _was_unfrozen(state, entry)]
        for kind, name in asked:
            # A damaged period is refused when its turn comes, and need not stop the rest of the study.
            if kind != "period" or not state.damage(Partition("period", name)):
                lines += _publish(state, kind, name)
        state.forget()
    return lines


def _was_unfrozen(state: State, publication: Publication) -> bool:
    """A period that has only been taken out of tpm.toml stays published: nothing will replace its figures."""
    if publication.kind == "period" and publication.name not in state.settings.periods:
        return False
    return publication.in_force and (publication.kind, publication.name) not in asked_to_freeze(state)


def _unfreeze(state: State, publication: Publication) -> str:
    if fault := bundle_fault(state, publication):
        try:
            _replace_lost_bundle(state, publication, fault)
        except TpmError:
            ledger.enter(state.study, replace(publication, in_force=False))
            return f"Unfroze {publication}. Its published version is lost: {fault}"
    ledger.enter(state.study, replace(publication, in_force=False))
    return f"Unfroze {publication}. Its published version stays in {publication.file}."


def _publish(state: State, kind: Kind, name: str) -> list[str]:
    if publication := state.in_force(kind, name):
        fault = bundle_fault(state, publication)
        return [_replace_lost_bundle(state, publication, fault)] if fault else []
    if stored := _stored_evidence(state, kind, name):
        _write(state, stored.publication, stored.members)
        return [f"Recorded {stored.publication} as published, in {stored.publication.file}."]
    return []


def published_rows(state: State, kind: Kind, name: str) -> dict[Contract, pl.DataFrame] | None:
    """The frozen rows of each table; None unless they are published."""
    publication = state.in_force(kind, name)
    if publication is None:
        return None
    members = bundles.read_members(state.study.root / publication.file)
    return {table: bundles.table_in(members, table) for table in FROZEN_TABLES[kind]}


def _publications_in(state: State, table: Contract, partition: Partition) -> list[Publication]:
    return [
        publication
        for publication in state.ledger
        if publication.in_force
        and table in FROZEN_TABLES.get(publication.kind, [])
        and name_of(table) in publication.tables
        and partition in (WHOLE_STUDY, _partition_of(publication.kind, publication.name))
    ]


def _same_figures(published: pl.DataFrame, new: pl.DataFrame) -> bool:
    """To a millionth, and in the columns that were published."""
    columns = [column.name for column in published if column.null_count() < published.height]

    def rounded(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.select(columns).with_columns(pl.col(pl.Float64).round(6))

    return published.height == new.height and rounded(published).equals(rounded(new))


def put_back_frozen_rows(state: State, step: Step, partition: Partition, record: Record) -> None:
    """In a step's new record, put the published rows in place of those that it has just worked out."""
    folder, drifted = partition.folder(state.study), []
    for table in step.makes:
        name, publications = name_of(table), _publications_in(state, table, partition)
        if not publications:
            continue
        record.made_from["frozen"] = state.fact("frozen", step, partition)
        rows = scan_rows(table, [folder / file for file in record.files.pop(name, [])]).collect()
        for publication in publications:
            is_frozen = _rows_of(publication.kind, publication.name)
            published = bundles.table_in(bundles.read_members(state.study.root / publication.file), table)
            if not _same_figures(published, rows.filter(is_frozen)):
                drifted.append(str(publication))
            rows = pl.concat([rows.filter(~is_frozen), published])
        record.rows[name] = rows.height
        if rows.height:
            record.files[name] = [store_rows(folder, name, in_order(rows, key_of(table)))]
    record.drifted = list(dict.fromkeys(drifted))
