from collections.abc import Callable

import polars as pl

from tpm_pipeline.contracts.table import Contract

TABLES: list[Contract] = []


def tables(scan: Callable[[Contract], pl.LazyFrame]) -> dict[str, pl.DataFrame]:
    return {}
