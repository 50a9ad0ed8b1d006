"""The lines between nodes, in loss tranches."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from .folder import Folder, Table
from .outages import less_outages, read_outages
from .rows import Names, Repeats, Row
from .weeks import Week

_COLUMNS = ["FROM_NODE", "TO_NODE", "CAPACITY"]
_LOSS_COLUMN = re.compile(r"LOSS_(TRANCHE|FRACTION)_[1-9]\d*", re.IGNORECASE)


class LossTranche(NamedTuple):
    from_mw: float
    to_mw: float
    loss_fraction: float


class Line(NamedTuple):
    from_node: str
    to_node: str
    capacity_mw: float
    tranches: list[LossTranche]

    @property
    def name(self) -> str:
        return f"{self.from_node}_to_{self.to_node}"


def read_lines(
    folder: Folder, weeks: Sequence[Week], blocks: Names, nodes: Names, losses: bool | None
) -> pl.DataFrame:
    """system_lines. A line given one way only is the same, with the same outages, the other way."""
    lines = _lines(folder, nodes, losses)
    names = Names("line", "transmission.csv", lines)
    outages = read_outages(folder, "line_outages.csv", "transmission_outages.csv", names, weeks, blocks)
    stages = range(1, len(weeks) + 1)
    capacities = {
        (name, stage, block): line.capacity_mw
        for name, line in lines.items()
        for stage in stages
        for block in blocks
    }
    given = {(line.from_node, line.to_node) for line in lines.values()}
    rows = []
    for (name, stage, block), available in less_outages(folder, capacities, outages).items():
        line = lines[name]
        ways = [(line.from_node, line.to_node)]
        if (line.to_node, line.from_node) not in given:
            ways.append((line.to_node, line.from_node))
        rows += [
            {
                "stage": stage,
                "block": block,
                "from_zone": from_zone,
                "to_zone": to_zone,
                "tranche": number,
                "capacity_mw": max(min(tranche.to_mw, available) - tranche.from_mw, 0.0),
                "loss_fraction": tranche.loss_fraction,
            }
            for from_zone, to_zone in ways
            for number, tranche in enumerate(line.tranches, start=1)
        ]
    return pl.DataFrame(rows)


def _lines(folder: Folder, nodes: Names, losses: bool | None) -> dict[str, Line]:
    table = folder.wide_table("transmission.csv", _COLUMNS)
    _check_columns(folder, table, losses)
    has_tranches = any(_LOSS_COLUMN.fullmatch(heading) for heading in table.others)
    if has_tranches and losses is False:
        folder.notes.append(
            f"{table.file}: the loss tranches are not used, since the run's Loss model is none."
        )
    if losses is None:
        losses = has_tranches
    lines, repeats = {}, Repeats()
    for row in table.rows:
        tranches = _loss_tranches(row) if losses else [LossTranche(0.0, math.inf, 0.0)]
        line = Line(
            row.one_of("FROM_NODE", nodes), row.one_of("TO_NODE", nodes), row.number("CAPACITY"), tranches
        )
        if not line.from_node or not line.to_node:
            continue
        if line.from_node == line.to_node:
            row.refuse(f"the line runs from {line.from_node} to itself. Correct one end.")
        if tranches and tranches[-1].to_mw < line.capacity_mw:
            folder.notes.append(
                f"{row.file}, row {row.position}: the loss tranches end at {tranches[-1].to_mw:g} MW, "
                "below the capacity, and the line carries no more than that."
            )
        if repeats.is_new(row, f"the line {line.name}"):
            lines[line.name] = line
    return lines


def _check_columns(folder: Folder, table: Table, losses: bool | None) -> None:
    for heading in table.others:
        if heading.upper() == "REACTANCE":
            folder.notes.append(f"{table.file}: REACTANCE is not used. As in JADE, power may take any path.")
        elif heading.upper() == "RESISTANCE" and losses is None:
            table.header.refuse(
                "RESISTANCE asks for quadratic losses, which are not modelled. "
                "Give LOSS_TRANCHE_1 and LOSS_FRACTION_1 in its place, or set Loss model to none."
            )
        elif heading.upper() == "RESISTANCE":
            folder.notes.append(f"{table.file}: RESISTANCE is not used by the run's Loss model.")
        elif not _LOSS_COLUMN.fullmatch(heading):
            table.header.refuse(f"the column {heading} is not known. Correct or remove it.")


def _loss_tranches(row: Row) -> list[LossTranche]:
    """The limits are cumulative. A line may have fewer tranches than the header has."""
    filled = [heading for heading, cell in row.cells.items() if cell and _LOSS_COLUMN.fullmatch(heading)]
    last = max((int(heading.rpartition("_")[2]) for heading in filled), default=0)
    if not last:
        row.refuse(
            "the line has no losses. Give LOSS_TRANCHE_1, its capacity, and LOSS_FRACTION_1, which may be 0."
        )
    tranches: list[LossTranche] = []
    below = LossTranche(0.0, 0.0, 0.0)
    # A tranche that is skipped is refused as blank. There are no more to try than cells, whatever a heading says.
    for number in range(1, min(last, len(filled)) + 1):
        limit, fraction = f"LOSS_TRANCHE_{number}", f"LOSS_FRACTION_{number}"
        tranche = LossTranche(below.to_mw, row.number(limit), row.number(fraction, most=1))
        if tranche.to_mw < tranche.from_mw:
            row.refuse(f"{limit} is below the limit before it. The limits are cumulative: make them rise.")
        if tranche.to_mw == tranche.from_mw:
            continue
        if tranche.loss_fraction < below.loss_fraction:
            row.refuse(f"{fraction} is below the one before it. Make losses rise with the flow.")
        tranches.append(tranche)
        below = tranche
    return tranches
