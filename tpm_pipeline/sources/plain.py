"""The plain format: a table of branch flows and a table of node flows, for worked examples and other grids."""

import re
from collections.abc import Sequence
from fnmatch import translate

import polars as pl

from tpm_pipeline.contracts.calendar import INSTANT, show
from tpm_pipeline.contracts.codes import codes, distinct
from tpm_pipeline.contracts.errors import TpmError, refuse
from tpm_pipeline.contracts.market import BranchFlows, Buses, NodeFlows
from tpm_pipeline.contracts.table import Contract

from . import bus_names, durations, repeated_hour
from .cases import Cases
from .sites import buses_with_sites, fill_sites
from .tables import Field, Layout, repeats

_START = Field("interval_start", "time")
BRANCHES = Layout(
    "plain_branch_flows",
    [
        _START,
        *map(Field, ["branch", "from_bus", "to_bus"]),
        Field("flow_mw", "number"),
        *(
            Field(name, "number", False)
            for name in ["loss_mw", "fixed_loss_mw", "capacity_mw", "reactance_pu"]
        ),
        *(Field(name, "number", False) for name in ["resistance_pu", "shadow_price"]),
        Field("is_hvdc", "flag", False),
        *durations.FIELDS,
    ],
    name_hint="branch_flows",
    by_people=True,
)
NODES = Layout(
    "plain_node_flows",
    [
        _START,
        *map(Field, ["node", "bus"]),
        *(Field(name, "number") for name in ["generation_mw", "load_mw"]),
        Field("price", "number", False),
        Field("site", "text", False),
        Field("voltage_kv", "number", False),
        *durations.FIELDS,
    ],
    name_hint="node_flows",
    by_people=True,
)


def is_hvdc(branches: pl.Series, patterns: Sequence[str]) -> pl.Series:
    link = re.compile("|".join(map(translate, patterns)) or "(?!)")
    links = pl.Series([name for name in distinct(branches) if link.match(name)], dtype=pl.String)
    return pl.Series(codes(branches, links) >= 0)


def _check_other_file_has_intervals(rows: pl.DataFrame, others: pl.DataFrame, name: str) -> None:
    alone = rows.filter(~pl.col("interval_start").is_in(others["interval_start"].unique().implode()))
    if alone.height:
        source, row, start = alone.select("source", "row", "interval_start").row(0)
        raise TpmError(
            f"{source}, row {row}: no *{name} file has rows for {show(start)}. "
            "Add them, or remove the interval. A file may have been cut short."
        )


def _cases(branches: pl.DataFrame, nodes: pl.DataFrame) -> pl.DataFrame:
    """A case for each interval. Those in a repeated hour whose pass is unknown are rejected."""
    both = pl.concat(rows.select("interval_start", "source", "repeated") for rows in (branches, nodes))
    unsure = both.filter("repeated")["interval_start"].unique()
    doubtful = pl.col("interval_start").is_in(pl.concat([unsure, unsure.dt.offset_by("1h")]).implode())
    return (
        both.group_by("interval_start", maintain_order=True)
        .agg(pl.col("source").first())
        .with_row_index("case")
        .with_columns(
            case_id=pl.lit("plain"),
            case_type=pl.lit("plain"),
            begins=pl.lit(None, INSTANT),
            run_time=pl.lit(None, INSTANT),
            reason=pl.when(doubtful).then(pl.lit(repeated_hour.AMBIGUOUS)),
        )
    )


def _tables(
    branches: pl.DataFrame, nodes: pl.DataFrame, hvdc_patterns: Sequence[str]
) -> dict[Contract, pl.DataFrame]:
    branches = branches.drop("interval_start").with_columns(
        pl.col("loss_mw", "fixed_loss_mw").fill_null(0),
        is_hvdc=pl.col("is_hvdc").fill_null(is_hvdc(branches["branch"], hvdc_patterns)),
        susceptance_pu=1 / pl.col("reactance_pu").replace(0, None),
    )
    size, node = pl.col("generation_mw").abs() + pl.col("load_mw").abs(), ["case", "node"]
    share = (size / size.sum().over(node)).fill_nan(1 / pl.len().over(node))
    nodes = nodes.drop("interval_start").with_columns(bus_share=share)
    stated = nodes.group_by("case", "bus").agg(pl.col("price").mean(), pl.col("site", "voltage_kv").min())
    buses = (
        buses_with_sites(branches, nodes)
        .join(stated, on=["case", "bus"], how="left", maintain_order="left")
        .with_columns(site=pl.coalesce("site_right", "site"), deficit_mw=0.0)
    )
    return {BranchFlows: branches, NodeFlows: nodes, Buses: fill_sites(buses, branches)}


def _repeat_in_later_half_hours(part: Cases, pieces: pl.DataFrame) -> None:
    """Add a copy of each long interval's case for every half-hour after its first."""
    later = pieces.filter(pl.col("number") > 0).select("case", "interval_start")
    if later.is_empty():
        return
    later = later.with_row_index("copy", offset=part.cases.height)

    def with_copies(rows: pl.DataFrame) -> pl.DataFrame:
        copies = later.join(rows, on="case", maintain_order="left_right").with_columns(case="copy")
        return pl.concat([rows, copies.select(rows.columns)], rechunk=True)

    part.cases = with_copies(part.cases)
    part.tables = {table: with_copies(rows) for table, rows in part.tables.items()}


def read(
    branches: pl.DataFrame, nodes: pl.DataFrame, hvdc_patterns: Sequence[str], minutes: int | None = None
) -> Cases:
    """All plain files together make one case. Rows come with their `source` and `row`.

    `minutes` is how long an interval lasts where none of its rows says.
    """
    branches, nodes = bus_names.with_one_spelling(branches, nodes)
    branches = repeated_hour.by_row_order(branches, "source", ["branch"])
    nodes = repeated_hour.by_row_order(nodes, "source", ["node", "bus"])
    cases = _cases(branches, nodes)
    numbers = cases.filter(pl.col("reason").is_null()).select("interval_start", "case")
    branches, nodes = (r.join(numbers, on="interval_start", maintain_order="left") for r in (branches, nodes))
    refuse(
        repeats(branches, ["case", "branch"], "branch {branch}")
        + repeats(nodes, ["case", "node", "bus"], "node {node} at bus {bus}")
    )
    _check_other_file_has_intervals(branches, nodes, "node_flows")
    _check_other_file_has_intervals(nodes, branches, "branch_flows")
    timed = durations.intervals(branches, nodes, minutes)
    pieces = durations.pieces(timed)
    notes = [
        *durations.note_on_wide_spacing(timed),
        *durations.note_on_part_cover(pieces),
        *bus_names.note_on_unmatched(branches, nodes),
    ]
    part = Cases(cases, _tables(branches, nodes, hvdc_patterns), notes=notes)
    _repeat_in_later_half_hours(part, pieces)
    return part
