"""The tables that each group of methods adds to the report."""

from collections.abc import Callable

import polars as pl

from tpm_pipeline.contracts.table import Contract

Scan = Callable[[Contract], pl.LazyFrame]
