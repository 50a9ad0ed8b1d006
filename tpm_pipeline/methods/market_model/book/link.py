"""The HVDC link's limits and losses (Assumptions Book 46 to 53)."""

import polars as pl

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market_model.book import BookHvdcLimits, BookHvdcLosses
from tpm_pipeline.contracts.market_model.case import NORTH_ISLAND, SOUTH_ISLAND

from .plant import Inputs

_ENDS = {"north": (SOUTH_ISLAND, NORTH_ISLAND), "south": (NORTH_ISLAND, SOUTH_ISLAND)}
_COLUMNS = {
    "year": pl.Int64,
    "from_zone": pl.String,
    "to_zone": pl.String,
    "tranche": pl.Int64,
    "capacity_mw": pl.Float64,
    "loss_fraction": pl.Float64,
}


def link_tranches(inputs: Inputs) -> pl.DataFrame:
    """The rows of system_lines for each year."""
    plan, rows = inputs.plan, []
    for direction, given_mw in (("north", plan.hvdc_north_mw), ("south", plan.hvdc_south_mw)):
        if given_mw is None and not inputs.book.rows(BookHvdcLimits, direction=direction):
            inputs.notes.append(f"{inputs.book.labels[BookHvdcLimits]} has no limit {direction}, so it is 0.")
            continue
        for year in plan.all_years.tolist():
            limit_mw = _book_limit(inputs, direction, year) if given_mw is None else given_mw
            for number, tranche in enumerate(_tranches(inputs, direction, limit_mw), start=1):
                rows.append((year, *_ENDS[direction], number, *tranche))
    return pl.DataFrame(rows, schema=_COLUMNS, orient="row")


def _book_limit(inputs: Inputs, direction: str, year: int) -> float:
    rows = inputs.book.rows(BookHvdcLimits, direction=direction)
    begun = [row for row in rows if (row["from_year"] or 0) <= year]
    if not begun:
        raise TpmError(
            f"{inputs.book.labels[BookHvdcLimits]} has no limit {direction} in {year}. "
            "Add a row with a blank from_year."
        )
    return begun[-1]["limit_mw"]


def _tranches(inputs: Inputs, direction: str, limit_mw: float) -> list[tuple[float, float]]:
    """The width and loss of each, from the smallest configuration that reaches the limit, or else the largest."""
    rows = inputs.book.rows(BookHvdcLosses, direction=direction)
    if not rows:
        inputs.notes.append(
            f"{inputs.book.labels[BookHvdcLosses]} has no rows {direction}, so nothing is lost."
        )
        return [(limit_mw, 0.0)]
    sizes = [row["limit_mw"] for row in rows]
    size = min((size for size in sizes if size >= limit_mw), default=max(sizes))
    rows = [row for row in rows if row["limit_mw"] == size]
    tranches, below = [], 0.0
    for row in rows:
        top = limit_mw if row is rows[-1] else min(row["up_to_mw"], limit_mw)
        if top > below:
            tranches.append((top - below, row["loss_fraction"]))
        below = top
    return tranches
