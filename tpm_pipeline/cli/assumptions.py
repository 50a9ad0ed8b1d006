"""`tpm assumptions`: the Assumptions Book's tables, as reference files of the study's own."""

from pathlib import Path

from tpm_pipeline.contracts.errors import counted
from tpm_pipeline.contracts.market_model.book import BOOK_TABLES
from tpm_pipeline.contracts.table import name_of
from tpm_pipeline.storage.files import replacing
from tpm_pipeline.storage.references import References, shipped_book_file
from tpm_pipeline.storage.study import Study

from .terminal import say


def copy_assumptions(folder: Path, overwrite: bool) -> None:
    study = Study.open(folder)
    references = References(study)
    study.reference.mkdir(exist_ok=True)
    copied = 0
    for table in BOOK_TABLES:
        shipped = shipped_book_file(table)
        if own := references.version(name_of(table)):
            path = study.root / own["path"]
            if path.read_bytes() == shipped.read_bytes():
                continue
            if not overwrite:
                say(f"Kept {own['path']}, which differs from the shipped file. --overwrite replaces it.")
                continue
            path.unlink()  # it may be a workbook, which cannot stay beside the CSV
        with replacing(study.reference / shipped.name) as partial:
            partial.write_bytes(shipped.read_bytes())
        copied += 1
    say(f"Copied {counted(copied, 'file')} into {study.reference}. Delete one, and the shipped one applies.")
