"""Matching the buses of the plain format's two tables, which are often written by different programs."""

import re
from collections import defaultdict

import polars as pl

from tpm_pipeline.contracts.errors import some

from .layout import folded

_WHOLE_NUMBER = re.compile(r"0*(\d+)(?:[.,]0+)?")


def _respellings(branches: pl.DataFrame, nodes: pl.DataFrame) -> dict[str, str]:
    """The plain number for each bus that is numbered in two ways, such as 1 and 1.0, or 7 and 007.

    A program writes a column in one way, so two spellings in one column of one file are two buses.
    """
    spellings: dict[str, dict[tuple[str, str], set[str]]] = defaultdict(lambda: defaultdict(set))
    for rows, column in ((branches, "from_bus"), (branches, "to_bus"), (nodes, "bus")):
        for source, bus in rows.select("source", column).unique().iter_rows():
            if number := _WHOLE_NUMBER.fullmatch(bus):
                spellings[number[1]][source, column].add(bus)
    respellings: dict[str, str] = {}
    for plain_number, by_column in spellings.items():
        names = set().union(*by_column.values())
        if len(names) > 1 and all(len(in_column) == 1 for in_column in by_column.values()):
            respellings |= dict.fromkeys(names, plain_number)
    return respellings


def with_one_spelling(branches: pl.DataFrame, nodes: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    if respellings := _respellings(branches, nodes):
        branches = branches.with_columns(pl.col("from_bus", "to_bus").replace(respellings))
        nodes = nodes.with_columns(pl.col("bus").replace(respellings))
    return branches, nodes


def note_on_unmatched(branches: pl.DataFrame, nodes: pl.DataFrame) -> list[str]:
    """Buses whose power has no branch to take. They show as an imbalance, but the cause is mostly a name."""
    ends = pl.concat([branches["from_bus"].unique(), branches["to_bus"].unique()])
    stranded = (
        nodes.filter(~pl.col("bus").is_in(ends.implode()))
        .group_by("interval_start", "bus")
        .agg(net_mw=(pl.col("generation_mw") - pl.col("load_mw")).sum())
        .filter(pl.col("net_mw").abs() > 1e-3)
    )
    if stranded.is_empty():
        return []
    alike = {folded(bus): bus for bus in ends.sort()}
    names = [
        f"'{bus}' (the branches have '{alike[folded(bus)]}')" if folded(bus) in alike else f"'{bus}'"
        for bus in stranded["bus"].unique().sort()
    ]
    return [
        f"The names of buses differ between node_flows and branch_flows: no branch ends at {some(names)}. "
        "Spell each bus in one way, or add its branches."
    ]
