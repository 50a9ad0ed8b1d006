"""report/index.html."""

from tpm_pipeline.engine.step import Step
from tpm_pipeline.engine.work import Work
from tpm_pipeline.report import page
from tpm_pipeline.report.content import TABLES, content
from tpm_pipeline.settings import Settings
from tpm_pipeline.storage.files import read_json, replacing


def report(work: Work) -> None:
    """report/index.html: who pays, why, and what would change it. One file, which works offline."""
    state = work.state
    for name in Settings.model_fields:
        work.fact(f"settings:{name}")
    for table in TABLES:
        work.files(table)
    work.fact("step:manifest")
    periods = []
    for partition in state.partitions("period"):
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
    title = state.settings.title or state.study.root.name
    with replacing(state.file_of(work.step, work.partition)) as partial:
        partial.write_text(
            page.render(title, content(state.scan, periods, work.fact("out_of_date"), set_aside)),
            encoding="utf-8",
        )


def report_after(warehouse: Step) -> Step:
    code = ("report", "methods")
    return Step(
        report,
        "study",
        "outputs",
        uses=TABLES,
        file="report/index.html",
        after=[warehouse],
        shows_stale=True,
        code=code,
    )
