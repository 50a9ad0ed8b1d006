"""Which file in reference/, or shipped with tpm-pipeline, gives a table."""

from tests.helpers import write
from tpm_pipeline.contracts.market_model.book import BOOK_TABLES
from tpm_pipeline.contracts.reference import Regions
from tpm_pipeline.contracts.table import name_of
from tpm_pipeline.storage.references import SHIPPED, References
from tpm_pipeline.storage.study import Study


def test_a_file_without_rows_leaves_the_shipped_regions_but_empties_a_book_table(tmp_path):
    book_table = BOOK_TABLES[0]
    for table in (Regions, book_table):
        shipped = SHIPPED[name_of(table)]
        assert References(Study(tmp_path)).read(table).label == shipped.label
        header = shipped.path.read_text(encoding="utf-8").splitlines()[0]
        write(tmp_path / f"reference/{name_of(table)}.csv", header)
    references = References(Study(tmp_path))
    assert references.read(Regions).rows.height and references.read(book_table).rows.is_empty()


def test_a_vspd_run_is_not_called_unused_for_its_capitals(tmp_path):
    for name in ("Factual_BusResults_TP.csv", "notes.csv"):
        write(tmp_path / "reference" / name, "a")
    references = References(Study(tmp_path))
    assert len(references.versions_of_runs()) == 1
    assert references.strangers(set()) == ["reference/notes.csv is not used."]
