import polars as pl

from .grid import Grid

SETTINGS = ""


def reference_tables(grid: Grid, branches: pl.DataFrame, nodes: pl.DataFrame) -> dict[str, pl.DataFrame]:
    return {}
