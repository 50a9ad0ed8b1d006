"""vSPD's results, in every layout from v1 to v5, as canonical tables.

A run's files are matched by what is in them: the interval, the case or run time where they give one, and
otherwise by lying closest together in market/.
"""

import re
from collections.abc import Mapping, Sequence
from os.path import commonprefix
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import polars as pl

from tpm_pipeline.contracts.calendar import INSTANT, show
from tpm_pipeline.contracts.codes import AS_CATEGORIES, AS_TEXT, Cells
from tpm_pipeline.contracts.errors import TpmError, refuse
from tpm_pipeline.contracts.market import BranchFlows, Buses, NodeFlows

from . import cells, repeated_hour
from .cases import Cases, read_case_id, without_a_bus
from .plain import is_hvdc
from .sites import buses_with_sites, fill_sites
from .tables import Field, Layout, repeats

_LEADING = [
    Field("interval_start", "time", headers=("DateTime",)),
    Field("case_id", required=False, headers=("CaseID",)),
    Field("run_time", required=False, headers=("RunTime",)),
    Field("period", required=False, headers=("Period",)),
]


def _number(name: str, header: str, required: bool = True) -> Field:
    return Field(name, "number", required, (header,))


_IMBALANCE = [_number("deficit_mw", "Deficit(MW)", False), _number("surplus_mw", "Surplus(MW)", False)]
_VOLUMES = [_number("generation_mw", "Generation (MW)"), _number("load_mw", "Load (MW)")]
BRANCHES = Layout(
    "vspd_branch_results",
    [
        *_LEADING,
        Field("branch", headers=("Branch",)),
        Field("from_bus", headers=("FromBus",)),
        Field("to_bus", headers=("ToBus",)),
        _number("flow_mw", "Flow (MW) (From->To)"),
        _number("loss_mw", "DynamicLoss (MW)"),
        _number("fixed_loss_mw", "FixedLoss (MW)"),
        _number("capacity_mw", "Capacity (MW)", False),
        _number("from_price", "FromBusPrice ($/MWh)", False),
        _number("to_price", "ToBusPrice ($/MWh)", False),
        _number("shadow_price", "BranchPrice ($/MWh)", False),
    ],
    name_hint="BranchResults_TP",
)
NODES = Layout(
    "vspd_node_results",
    [
        *_LEADING,
        Field("node", headers=("Node",)),
        *_VOLUMES,
        _number("price", "Price ($/MWh)", False),
        *_IMBALANCE,
    ],
    name_hint="NodeResults_TP",
)
# BusResults counts a bid in full at every bus of a split node, so only its deficits and surpluses are taken.
BUSES = Layout(
    "vspd_bus_results",
    [
        *_LEADING,
        Field("bus", headers=("Bus",)),
        _number("deficit_mw", "Deficit(MW)"),
        _number("surplus_mw", "Surplus(MW)"),
    ],
    name_hint="BusResults_TP",
    keep=(pl.col("deficit_mw") != 0) | (pl.col("surplus_mw") != 0),
)
NODE_BUSES = Layout(
    "vspd_node_buses",
    [
        *_LEADING,
        Field("node", headers=("Node",)),
        Field("bus", headers=("Bus",)),
        _number("bus_share", "Allo"),
    ],
    name_hint="NodeBus",
)
OFFERS = Layout(
    "vspd_offer_results", [*_LEADING, Field("node", headers=("Offer",)), Field("trader", headers=("Trader",))]
)
_ENTITIES = {
    BRANCHES.kind: ["branch"],
    NODES.kind: ["node"],
    BUSES.kind: ["bus"],
    NODE_BUSES.kind: ["node", "bus"],
}
LAYOUTS = [BRANCHES, NODES, BUSES, NODE_BUSES]
_RUN = ["source", "interval_start", "run"]
_NAMED_TYPES = {"FP": "final_pricing", "RTD": "real_time_dispatch", "RTP": "real_time"}
_NEEDED = {
    NODES.kind: "Add the run's *_NodeResults_TP.csv; it may have been cut short.",
    NODE_BUSES.kind: "vSPD's results do not say which bus a node is on. Add a file with the columns DateTime, "
    "Node, Bus, Allo to market/, or the run's input GDX, "
    'which needs `pip install ".[gdx]"` in tpm-pipeline\'s folder.',
}


def _with_runs(rows: pl.DataFrame, entity: Sequence[str]) -> pl.DataFrame:
    """With `run`, which tells a file's runs of one interval apart, and with the repeated hour decided."""
    given = [name for name in ("case_id", "run_time") if rows[name].null_count() < rows.height]
    rows = rows.with_columns(run=pl.coalesce(*given, pl.lit("", pl.Categorical)))
    if not rows["repeated"].any():
        return rows
    rows = rows.cast(AS_TEXT)
    rows = repeated_hour.decide(rows, pl.col("period").str.extract(r"(\d+)").cast(pl.Int64, strict=False) > 6)
    rows = repeated_hour.by_row_order(
        rows.with_columns(file_run=pl.col("source") + pl.col("run")), "file_run", entity
    )
    begins = {case_id: read_case_id(case_id)[1] for case_id in rows["case_id"].drop_nulls().unique()}
    rows = repeated_hour.by_stamp(
        rows, pl.col("run").replace_strict(begins, default=None, return_dtype=INSTANT)
    )
    return repeated_hour.by_row_order(rows, "source", entity).drop("file_run").cast(AS_CATEGORIES)


def _starts_a_run(*names: str) -> pl.Expr:
    return pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in [*_RUN, *names])


def _runs(rows: pl.DataFrame, *kept: str) -> pl.DataFrame:
    return rows.select(*_RUN, *kept).filter(_starts_a_run(*kept)).cast(AS_TEXT).unique(maintain_order=True)


def _in_cases(rows: pl.DataFrame, matches: pl.DataFrame) -> pl.DataFrame:
    """The rows once for each case that their run goes with. Rows come in long stretches of one run."""
    first = np.flatnonzero(rows.select(_starts_a_run()).to_series().to_numpy())
    stretches = (
        rows.select(_RUN)[first]
        .cast(AS_TEXT)
        .with_columns(first=first, count=np.diff(first, append=rows.height))
    )
    taken = stretches.join(matches, on=_RUN).sort("first", "case")
    count = taken["count"].to_numpy()
    if not np.array_equal(taken["first"], first):
        rows = rows[
            np.arange(count.sum()) + np.repeat(taken["first"].to_numpy() - count.cumsum() + count, count)
        ]
    return rows.with_columns(case=np.repeat(taken["case"].to_numpy(), count))


def _case_type(case: Mapping[str, Any], run_time: Any, intervals: int) -> str:
    """By the case id, or else the file's name. Before v4, vSPD solved final pricing and gave no run time."""
    named = re.match(r"(FP|RTD|RTP|[PN]RS[SL]|WDS)[_\d]", PurePosixPath(case["source"]).name.upper())
    if by_id := read_case_id(case["run"])[0]:
        return by_id
    if named:
        return _NAMED_TYPES.get(named[1], "forecast")
    if not case["run"]:
        return "final_pricing"
    ahead = run_time and (case["interval_start"] - run_time).total_seconds() > 600
    return "forecast" if ahead or intervals > 1 else "real_time_dispatch"


def _cases(branches: pl.DataFrame) -> pl.DataFrame:
    runs = _runs(branches, "run_time", "repeated").sort("repeated", descending=True, maintain_order=True)
    runs = runs.unique(_RUN, keep="first", maintain_order=True).with_columns(
        count=pl.len().over("source", "run")
    )
    times = cells.by_value(runs["run_time"], "time")["value"]
    rivals = runs.filter(pl.struct("interval_start", "run").is_duplicated()).sort(
        "interval_start", "run", "source"
    )
    if rivals.height:
        raise TpmError(
            f"{rivals['source'][0]} and {rivals['source'][1]} both hold {show(rivals['interval_start'][0])}, and "
            "nothing shows which run is the later. Keep one in this study."
        )
    cases = list(runs.iter_rows(named=True))
    return runs.select(
        *_RUN,
        case=pl.int_range(pl.len(), dtype=pl.UInt32),
        case_id=pl.when(pl.col("run") != "")
        .then("run")
        .otherwise(pl.col("source").str.split("/").list.last()),
        case_type=pl.Series(
            [_case_type(c, t, c["count"]) for c, t in zip(cases, times, strict=True)], dtype=pl.String
        ),
        begins=pl.Series([read_case_id(c["run"])[1] for c in cases], dtype=INSTANT).fill_null(times),
        run_time=times,
        reason=pl.when("repeated").then(pl.lit(repeated_hour.AMBIGUOUS)),
    )


def _matched(cases: pl.DataFrame, rows: pl.DataFrame, own_file: bool = False) -> pl.DataFrame:
    """For each case, the run in another file that goes with it. `own_file` for a file with gaps in it."""
    offered = _runs(rows).with_columns(alone=pl.len().over("source", "interval_start") == 1)
    pairs = cases.select("case", "interval_start", anchor="source", wanted="run").join(
        offered, on="interval_start"
    )
    files = pairs.select("anchor", "source").unique()
    near = [len(commonprefix(pair)) for pair in files.iter_rows()]  # noqa: RUF071 (by character, on purpose)
    files = files.with_columns(near=pl.Series(near, dtype=pl.Int64))
    same, unmarked = pl.col("run") == pl.col("wanted"), (pl.col("run") == "") | (pl.col("wanted") == "")
    # Excel rounds a case id, and drops a run time's seconds, in just the files that it saved.
    resaved = pl.any_horizontal(
        pl.col("run", "wanted").str.contains("E+", literal=True) | pl.col("run", "wanted").str.contains(":")
    )
    fitting = pairs.filter(same | (pl.col("alone") & (unmarked | (resaved & (not own_file))))).join(
        files, on=["anchor", "source"]
    )
    best = fitting.sort([same, "near", "source"], descending=[True, True, False]).unique("case", keep="first")
    return best.select("case", *_RUN)


def read(tables: Mapping[str, pl.DataFrame], hvdc_patterns: Sequence[str]) -> Cases:
    """`tables` has the rows of each of LAYOUTS by kind, with their `source` and `row`, and names as categories."""
    tables = {kind: _with_runs(tables[kind], entity) for kind, entity in _ENTITIES.items()}
    cases = _cases(tables[BRANCHES.kind])
    unsure = pl.concat(rows.filter("repeated")["interval_start"].unique() for rows in tables.values())
    doubtful = pl.col("interval_start").is_in(pl.concat([unsure, unsure.dt.offset_by("1h")]).implode())
    matches = {
        kind: _matched(cases, tables[kind].filter(~pl.col("repeated")), kind == BUSES.kind)
        for kind in _ENTITIES
    }
    for kind, mend in _NEEDED.items():
        lacking = ~pl.col("case").is_in(matches[kind]["case"].implode())
        for source, start in cases.filter(lacking & ~doubtful).select("source", "interval_start").iter_rows():
            raise TpmError(
                f"{source}: nothing gives the {kind[5:].replace('_', ' ')} for {show(start)}. {mend}"
            )
        cases = cases.with_columns(
            reason=pl.when(lacking).then(pl.lit(repeated_hour.AMBIGUOUS)).otherwise("reason")
        )
    alone = _runs(tables[NODES.kind]).filter(~doubtful).join(cases, on="interval_start", how="anti")
    for source, start, _ in alone.iter_rows():
        raise TpmError(
            f"{source}: nothing gives the branch results for {show(start)}. "
            "Add the run's *_BranchResults_TP.csv; it may have been cut short."
        )
    sound = cases.filter(pl.col("reason").is_null()).select("case")
    for kind, entity in _ENTITIES.items():
        rows = tables[kind].drop("case_id", "run_time", "period", "repeated")
        rows = _in_cases(rows, matches[kind].join(sound, on="case"))
        refuse(repeats(rows, ["case", *entity], " at ".join(f"{name} {{{name}}}" for name in entity)))
        tables[kind] = rows.drop("row", *_RUN)
    return _canonical(cases, tables, hvdc_patterns)


def _at_buses(nodes: pl.DataFrame, node_buses: pl.DataFrame, cases: int) -> pl.DataFrame:
    """Each node once for each of its buses, with shares that sum to 1; or once, with no bus."""
    shares = node_buses.filter(pl.col("bus_share") > 0)
    places = Cells(cases, shares["node"])
    cell, weights = places.of(shares["case"], shares["node"]), shares["bus_share"].to_numpy()
    shares = shares.select("bus").with_columns(
        cell=cell, bus_share=weights / np.bincount(cell, weights)[cell]
    )
    nodes = nodes.with_columns(cell=places.of(nodes["case"], nodes["node"]))
    listed = nodes.join(shares, on="cell", how="left", maintain_order="left_right")
    return listed.with_columns(pl.col("bus_share").fill_null(1))


def _canonical(
    cases: pl.DataFrame, tables: Mapping[str, pl.DataFrame], hvdc_patterns: Sequence[str]
) -> Cases:
    out_of_service = pl.all_horizontal(
        pl.col("capacity_mw", "flow_mw", "loss_mw", "fixed_loss_mw").eq_missing(0)
    )
    branches = tables[BRANCHES.kind].filter(~out_of_service)
    branches = branches.with_columns(is_hvdc=is_hvdc(branches["branch"], hvdc_patterns))
    share, listed = pl.col("bus_share"), _at_buses(tables[NODES.kind], tables[NODE_BUSES.kind], cases.height)
    listed = listed.with_columns(pl.col("generation_mw", "load_mw", "deficit_mw", "surplus_mw") * share)
    nodes = listed.drop_nulls("bus")

    short = (pl.col("deficit_mw").fill_null(0) - pl.col("surplus_mw").fill_null(0)).alias("deficit_mw")
    by_bus = tables[BUSES.kind].select("case", "bus", short)
    by_node = nodes.filter(short != 0).select("case", "bus", short).join(by_bus, on="case", how="anti")
    deficits = pl.concat([by_bus, by_node]).group_by("case", "bus").sum()
    buses = buses_with_sites(branches, nodes)
    places = Cells(cases.height, buses["bus"])
    price, deficit = np.full(places.size, np.nan), np.zeros(places.size)
    for end in ("from", "to"):
        price[places.of(branches["case"], branches[f"{end}_bus"])] = branches[f"{end}_price"].to_numpy()
    deficit[places.of(deficits["case"], deficits["bus"])] = deficits["deficit_mw"].to_numpy()
    own = places.of(buses["case"], buses["bus"])
    buses = buses.with_columns(price=pl.Series(price[own], nan_to_null=True), deficit_mw=deficit[own])
    made = {BranchFlows: branches, NodeFlows: nodes, Buses: fill_sites(buses, branches)}
    return Cases(cases, made, replay=True, notes=without_a_bus(listed))
