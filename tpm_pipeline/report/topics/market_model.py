"""Market models in the report.

A simulation can have millions of rows, so its tables are read one case at a time, and only percentiles and
means over the inflow sequences reach the page.
"""

from collections.abc import Callable

import polars as pl

from tpm_pipeline.contracts.market_model import results
from tpm_pipeline.contracts.market_model.case import CASE_COLUMNS
from tpm_pipeline.contracts.table import Contract, name_of

from . import Scan, modelled_investment

PERCENTILES = [0, 5, 25, 50, 75, 95, 100]
MOST_CURVES = 6
MOST_YEARS_OF_A_LAKE = 3
_STAGE = ["stage", "year", "week"]
_WHOLE: list[Contract] = [results.ModelPolicies, results.ModelIterations]
TABLES: list[Contract] = [
    *_WHOLE,
    results.ModelPrices,
    results.ModelStorage,
    results.ModelGeneration,
    results.ModelSpill,
    results.ModelShedding,
    results.ModelWaterValues,
    *modelled_investment.TABLES,
]


def _fan(rows: pl.LazyFrame, value: str, *by: str) -> pl.LazyFrame:
    """Each stage's percentiles and mean over the sequences."""
    percentiles = {f"p{rank}": pl.col(value).quantile(rank / 100, "linear") for rank in PERCENTILES}
    return rows.group_by(*by, *_STAGE).agg(**percentiles, mean=pl.col(value).mean()).sort(*by, "stage")


def _price_fans(scan: Scan) -> pl.LazyFrame:
    """Of each stage's price, with its blocks weighted by their hours."""
    price = (pl.col("price") * pl.col("hours")).sum() / pl.col("hours").sum()
    prices = scan(results.ModelPrices).group_by("zone", "sequence", *_STAGE).agg(price=price)
    return _fan(prices, "price", "zone")


def _lake_fans(scan: Scan) -> pl.LazyFrame:
    """Only the first years. Twenty, for each lake in each case, would be most of the page."""
    storage = scan(results.ModelStorage)
    first_year = storage.select(pl.min("year")).collect(engine="streaming").item() or 0
    return _fan(storage.filter(pl.col("year") < first_year + MOST_YEARS_OF_A_LAKE), "stored_gwh", "lake")


def _storage_fans(scan: Scan) -> pl.LazyFrame:
    """The lakes are summed within each sequence first, because percentiles do not add."""
    storage = scan(results.ModelStorage).group_by("sequence", *_STAGE).agg(pl.col("stored_gwh").sum())
    return _fan(storage, "stored_gwh")


def _water_values(scan: Scan) -> pl.LazyFrame:
    """The curves of a few stages, evenly spaced from the first to the last."""
    curves = scan(results.ModelWaterValues)
    stages = curves.select(pl.col("stage").unique().sort()).collect().to_series().to_list()
    step = (len(stages) - 1) / (MOST_CURVES - 1)
    shown = [stages[round(number * step)] for number in range(MOST_CURVES)] if stages else []
    return (
        curves.filter(pl.col("stage").is_in(shown))
        .sort("stage", "fullness")
        .select(*_STAGE, "stored_gwh", "value_per_mwh")
    )


def _stages(scan: Scan) -> pl.LazyFrame:
    """Each simulated stage's hours, and how many sequences were simulated."""
    blocks = (
        scan(results.ModelPrices)
        .group_by(*_STAGE, "block")
        .agg(pl.col("hours").first(), sequences=pl.col("sequence").n_unique())
    )
    return blocks.group_by(_STAGE).agg(pl.col("hours").sum(), pl.col("sequences").max()).sort("stage")


def _generation(scan: Scan) -> pl.LazyFrame:
    """The mean over the sequences, by kind and stage."""
    mean_mwh = pl.col("generation_mwh").sum() / pl.col("sequence").n_unique()
    return scan(results.ModelGeneration).group_by("kind", *_STAGE).agg(mwh=mean_mwh).sort("kind", "stage")


def _over_the_horizon(scan: Scan, table: Contract, place: str, value: str) -> pl.LazyFrame:
    """A table that has no row for a zero is averaged over every sequence, and not just those that it names."""
    sequences = scan(results.ModelPrices).select(sequences=pl.col("sequence").n_unique())
    return (
        scan(table)
        .group_by(place, "sequence")
        .agg(mwh=pl.col(value).sum())
        .join(sequences, how="cross")
        .group_by(place)
        .agg(
            mean_mwh=pl.col("mwh").sum() / pl.col("sequences").first(),
            most_mwh=pl.col("mwh").max(),
            worst_sequence=pl.col("sequence").sort_by("mwh", "sequence").last(),
            share_of_sequences=pl.len() / pl.col("sequences").first(),
        )
        .sort(place)
    )


def _spill(scan: Scan) -> pl.LazyFrame:
    return _over_the_horizon(scan, results.ModelSpill, "plant", "spill_mwh")


def _shedding(scan: Scan) -> pl.LazyFrame:
    return _over_the_horizon(scan, results.ModelShedding, "zone", "shed_mwh")


_SUMMARIES: dict[str, Callable[[Scan], pl.LazyFrame]] = {
    "model_stages": _stages,
    "model_price_fans": _price_fans,
    "model_storage_fans": _storage_fans,
    "model_lake_fans": _lake_fans,
    "model_water_value_curves": _water_values,
    "model_mean_generation": _generation,
    "model_mean_spill": _spill,
    "model_mean_shedding": _shedding,
}


def _summaries(scans: dict[Contract, pl.LazyFrame], case: dict[str, str]) -> dict[str, pl.DataFrame]:
    def scan_case(table: Contract) -> pl.LazyFrame:
        return scans[table].filter(**case)

    labels = {column: pl.lit(name) for column, name in case.items()}
    return {
        name: summarise(scan_case).collect(engine="streaming").with_columns(**labels)
        for name, summarise in _SUMMARIES.items()
    }


def tables(scan: Scan) -> dict[str, pl.DataFrame]:
    cases = scan(results.ModelPolicies).select(CASE_COLUMNS).sort(CASE_COLUMNS).collect()
    if cases.is_empty():
        return {}
    scans = {table: scan(table) for table in TABLES}
    by_case = [_summaries(scans, case) for case in cases.iter_rows(named=True)]
    whole = {
        name_of(table): scans[table].sort(CASE_COLUMNS, maintain_order=True).collect() for table in _WHOLE
    }
    summed = {name: pl.concat(summaries[name] for summaries in by_case) for name in _SUMMARIES}
    return whole | summed | modelled_investment.tables(scan)
