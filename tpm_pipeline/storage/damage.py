"""Which stored tables cannot be shown, and what to tell the user. Each function gives a message by table name."""

from collections.abc import Mapping, Sequence

from tpm_pipeline.contracts.table import Contract, name_of

from . import evidence, integrity
from .files import digest
from .ledger import Publication
from .records import WHOLE_STUDY, Partition, Record
from .step import Step
from .study import Study

Records = Mapping[str, Record]
Files = Mapping[str, Sequence[str]]


def files_by_table(records: Records) -> dict[str, list[str]]:
    return {table: files for record in records.values() for table, files in record.files.items()}


def _faults(study: Study, partition: Partition, files: Files, thorough: bool) -> dict[str, str]:
    folder = partition.folder(study)
    faults = integrity.faults_in(folder, (name for names in files.values() for name in names), thorough)
    return {
        table: f"{(folder / name).relative_to(study.root).as_posix()} {faults[name]}"
        for table, names in files.items()
        for name in names
        if name in faults
    }


def in_derived_tables(
    study: Study, partition: Partition, records: Records, thorough: bool = False
) -> dict[str, str]:
    return {
        table: f"The table {table} of {partition} is damaged: {fault}. `tpm run` rebuilds it."
        for table, fault in _faults(study, partition, files_by_table(records), thorough).items()
    }


def in_frozen_rows(
    partition: Partition, records: Records, ledger: Sequence[Publication], maker: Mapping[Contract, Step]
) -> dict[str, str]:
    """Tables that should hold frozen rentals or charges, and have lost their record."""
    lost = {
        name_of(table)
        for table, step in maker.items()
        if step.scope == partition.scope and step.name not in records
    }
    frozen_here = [
        publication
        for publication in ledger
        if publication.in_force
        and publication.kind != "period"
        and partition in (WHOLE_STUDY, Partition("month", publication.name))
    ]
    no_rows = [digest([])]
    return {
        table: f"The table {table} has lost its record, and with it frozen {publication}. `tpm run` puts that back."
        for publication in frozen_here
        for table, rows_digest in publication.tables.items()
        if table in lost and rows_digest != no_rows
    }


def is_as_its_manifest_saw_it(partition: Partition, records: Records, period_steps: Sequence[str]) -> bool:
    """False if a run stopped part-way through the period, leaving some tables new and others old."""
    if "manifest" not in records:
        return False
    seen = records["manifest"].made_from
    for step in (step for step in period_steps if f"step:{step}" in seen):
        stored = [(partition.name, records[step].made_from, records[step].files)] if step in records else []
        if seen[f"step:{step}"] != digest(stored):
            return False
    return True


def published_files(study: Study, partition: Partition, publication: Publication | None) -> Files | None:
    if publication:
        return publication.tables
    manifest = evidence.read_manifest(study, partition.name)
    return {table: result["files"] for table, result in manifest["results"].items()} if manifest else None


def _mend(study: Study, partition: Partition, publication: Publication | None) -> str:
    if publication and (study.root / publication.file).exists():
        return f"`tpm restore STUDY {partition.name}` puts it back from {publication.file}."
    return f"Use `tpm restore STUDY {partition.name} --bundle FILE` or a backup, or unfreeze it and run."


def in_frozen_period(
    study: Study,
    partition: Partition,
    records: Records,
    publication: Publication | None,
    steps: Sequence[Step],
) -> dict[str, str]:
    """Every file is hashed, and must be the one that was published."""
    published, stored = published_files(study, partition, publication), files_by_table(records)
    faults = {}
    if not publication and not is_as_its_manifest_saw_it(partition, records, [step.name for step in steps]):
        why = "its stored results are not the whole set in its manifest: files are missing, or a run was part-way"
        message = f"Frozen {partition} cannot be shown, for {why}. {_mend(study, partition, publication)}"
        return {name_of(table): message for step in steps for table in step.makes}
    if published is not None:
        unlike = [table for table in {**published, **stored} if published.get(table) != stored.get(table)]
        faults = dict.fromkeys(unlike, "its record is missing, or is not the published one")
    faults = _faults(study, partition, stored, thorough=True) | faults
    return {
        table: f"The table {table} of frozen {partition} is damaged: {fault}. {_mend(study, partition, publication)}"
        for table, fault in faults.items()
    }
