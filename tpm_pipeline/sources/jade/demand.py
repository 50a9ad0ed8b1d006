"""Load blocks, demand and what of it can be shed. Each JADE node is a zone, with one load of its name."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import polars as pl

from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.market_model.case import WEEKS_IN_A_YEAR

from .folder import Folder
from .rows import Names, Repeats, Row
from .weeks import Week, by_week, chosen_names, chosen_stages, in_stages

SHEDDING_FILES = ["demand_response.csv", "lost_load.csv"]
HOURS_IN_A_WEEK = 168
_LOST_LOAD = ["NODE", "ISLAND", "SECTOR", "SEGMENT", "PROPORTION", "BOUND", "COST"]
_DEMAND_RESPONSE = [
    "SECTOR",
    "TRANCHE",
    "NODE",
    "YEAR",
    "WEEK",
    "LOADBLOCK",
    "MODE",
    "TYPE",
    "BOUND",
    "PRICE",
]


def read_blocks(folder: Folder, weeks: Sequence[Week]) -> tuple[Names, pl.DataFrame]:
    """The blocks' names, and system_blocks."""
    table = folder.wide_table("hours_per_block.csv", ["YEAR", "WEEK"])
    if not table.others:
        folder.stop(
            f"{table.file}, row {table.header.position}: there are no load blocks. Add a column for each."
        )
    blocks, odd_rows = [], []
    for stage, row in in_stages(folder, table.file, by_week(table.rows), weeks).items():
        hours = {block: row.number(block) for block in table.others}
        blocks += [{"stage": stage, "block": block, "hours": hours[block]} for block in hours]
        if sum(hours.values()) == 0:
            row.refuse(f"the week has no hours. Share its {HOURS_IN_A_WEEK} between the blocks.")
        elif not _is_a_week(sum(hours.values()), weeks[stage - 1]):
            odd_rows.append(row.position)
    if odd_rows:
        folder.notes.append(
            f"{table.file}, row {some(odd_rows)}: the hours do not add up to {HOURS_IN_A_WEEK}. They are used as given."
        )
    return Names("load block", "hours_per_block.csv", table.others), pl.DataFrame(blocks)


def _is_a_week(hours: float, week: Week) -> bool:
    """Daylight saving moves an hour, and the last week takes the year's odd day or two."""
    odd_days = (0, 1, 2) if week.week == WEEKS_IN_A_YEAR else (0,)
    return any(abs(hours - HOURS_IN_A_WEEK - 24 * days) < 1.01 for days in odd_days)


def read_demand(folder: Folder, weeks: Sequence[Week], blocks: Names) -> tuple[Names, pl.DataFrame]:
    """The nodes' names, and system_demand. Demand is in MW, whatever the file's comment says."""
    table = folder.block_table("demand.csv", ["NODE", "YEAR", "WEEK"], blocks)
    nodes = Names("node", "demand.csv")
    rows_of_node = defaultdict(list)
    for row in table.rows:
        if node := row.name("NODE"):
            rows_of_node[nodes.add(node)].append(row)
    if not rows_of_node:
        folder.stop(f"{table.file} has no rows. Give each node's demand in each week.")
    demand = [
        {"stage": stage, "block": block, "load": node, "load_mw": row.signed_number(block)}
        for node, rows in rows_of_node.items()
        for stage, row in in_stages(folder, f"{table.file}, for {node},", by_week(rows), weeks).items()
        for block in blocks
    ]
    return nodes, pl.DataFrame(demand)


def read_shedding(
    folder: Folder, weeks: Sequence[Week], blocks: Names, nodes: Names
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """system_loads and system_shedding_tranches. Either file may have either layout."""
    name = folder.first_of(*SHEDDING_FILES) or SHEDDING_FILES[-1]
    lines = folder.lines(name)
    if lines and lines[0][1][0].upper() == "SECTOR":
        rows = folder.table(name, _DEMAND_RESPONSE).rows
        tranches, islands = _demand_response(rows, weeks, blocks, nodes), {}
    else:
        rows = folder.table(name, _LOST_LOAD).rows
        tranches, islands = _lost_load(rows, nodes), _islands(rows, nodes)
    for node in nodes:
        share = sum(tranche["share"] for tranche in tranches if tranche["load"] == node)
        if abs(share - 1) > 0.005:
            folder.notes.append(
                f"{folder.label_of(name)}: the tranches of {node} cover {share:.1%} of its demand."
            )
    loads = [{"load": node, "zone": node, "island": islands.get(node)} for node in nodes]
    return pl.DataFrame(loads), pl.DataFrame(tranches)


def _lost_load(rows: list[Row], nodes: Names) -> list[dict[str, Any]]:
    tranches, repeats = [], Repeats()
    for row in rows:
        node, tranche = row.one_of("NODE", nodes), f"{row.name('SECTOR')} {row.name('SEGMENT')}"
        repeats.is_new(row, f"the tranche '{tranche}' of {row.text('NODE')}")
        share = row.number("PROPORTION", most=1) * row.number("BOUND", most=1)
        tranches.append(
            {"load": node, "tranche": tranche, "share": share, "cost_per_mwh": row.number("COST")}
        )
    return tranches


def _islands(rows: list[Row], nodes: Names) -> dict[str, str]:
    islands: dict[str, str] = {}
    for row in rows:
        node, island = nodes.find(row.text("NODE")), row.text("ISLAND").upper()
        if node and island and islands.setdefault(node, island) != island:
            row.refuse(f"{node} is in the island {island} here, and in {islands[node]} above. Correct one.")
    return islands


def _demand_response(
    rows: list[Row], weeks: Sequence[Week], blocks: Names, nodes: Names
) -> list[dict[str, Any]]:
    """We model a tranche that is the same share of a node's demand, at the same price, at all times."""
    tranches, repeats = [], Repeats()
    for row in rows:
        stages = chosen_stages(row, weeks)
        if not stages:
            continue
        if (row.text("MODE").lower(), row.text("TYPE").lower()) != ("power", "proportional"):
            row.refuse(
                f"demand response of MODE {row.text('MODE')} and TYPE {row.text('TYPE')} is not modelled. "
                "Use power and proportional, or remove the row."
            )
            continue
        if len(stages) < len(weeks) or chosen_names(row, "LOADBLOCK", blocks) != list(blocks):
            row.refuse(
                "demand response in only some weeks or blocks is not modelled. Write all, or remove the row."
            )
            continue
        tranche = f"{row.name('SECTOR')} {row.name('TRANCHE')}"
        share, price = row.number("BOUND", most=1), row.number("PRICE")
        for node in chosen_names(row, "NODE", nodes):
            repeats.is_new(row, f"the tranche '{tranche}' of {node}")
            tranches.append({"load": node, "tranche": tranche, "share": share, "cost_per_mwh": price})
    return tranches
