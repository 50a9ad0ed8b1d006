"""What storage format 1 lacks: the list of market files behind each month. It is made once, and only added."""

import polars as pl

from tpm_pipeline.contracts.market import MarketFiles
from tpm_pipeline.contracts.table import name_of

from . import archiving, integrity
from .market_index import MarketIndex
from .records import Partition, Record
from .study import Study
from .tables import scan_rows


def _from_table(study: Study, month: Partition, record: Record, index: MarketIndex) -> pl.DataFrame | None:
    paths = [month.folder(study) / name for name in record.files.get(name_of(MarketFiles), [])]
    if not paths or any(map(integrity.fault_of, paths)):
        return None
    known = index.files.select("sha256", "days", "rows").unique("sha256")
    return scan_rows(MarketFiles, paths).collect().join(known, on="sha256", how="left")


def _unknown_files(month: Partition, kind: str) -> pl.DataFrame:
    path = f"the {kind.replace('_', ' ')} files for {month.name}"
    return pl.DataFrame([{"path": path, "sha256": "", "kind": kind}], archiving.COLUMNS)


def list_sources(study: Study, month: Partition, step: str, record: Record, index: MarketIndex) -> None:
    """`index` is as it was last saved, so it still has the files that have gone since."""
    for fact, value in record.made_from.items():
        kind, _, which = fact.partition(":")
        if kind == "undated":
            rows = [{"path": path, "sha256": sha256, "kind": which} for path, sha256 in value.items()]
            sources = pl.DataFrame(rows, archiving.COLUMNS)
        elif kind == "market":
            listed = _from_table(study, month, record, index)
            sources = index.rows_of(month.name, which.split(",")) if listed is None else listed
            if sources.is_empty():
                sources = _unknown_files(month, which.split(",")[0])
        else:
            continue
        sources = sources.with_columns(pl.col("days").fill_null([]), pl.col("rows").fill_null(0), used=True)
        archiving.write_sources(study, month, step, sources)
