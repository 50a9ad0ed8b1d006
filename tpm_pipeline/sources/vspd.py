"""vSPD's results, in every layout from v1 to v5, as canonical tables.

A run's files are matched by what is in them: the interval, the case or run time where they give one, and
otherwise by lying closest together in market/.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from tpm_pipeline.contracts.calendar import show
from tpm_pipeline.contracts.codes import Cells, distinct
from tpm_pipeline.contracts.errors import TpmError, refuse
from tpm_pipeline.contracts.market import BranchFlows, Buses, NodeFlows

from . import repeated_hour, vspd_runs
from .cases import Cases, without_a_bus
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
_NEEDED = {
    BRANCHES.kind: "Add the run's *_BranchResults_TP.csv; it may have been cut short.",
    NODES.kind: "Add the run's *_NodeResults_TP.csv; it may have been cut short.",
    NODE_BUSES.kind: "vSPD's results do not say which bus a node is on. Add a file with the columns DateTime, "
    "Node, Bus, Allo to market/, or the run's input GDX, "
    'which needs `pip install ".[gdx]"` in tpm-pipeline\'s folder.',
}


def _with_whole_bus_numbers(rows: pl.DataFrame) -> pl.DataFrame:
    """vSPD numbers its buses, and a program that saves a file again may write bus 1 as 1.0."""
    for column in (name for name in ("bus", "from_bus", "to_bus") if name in rows.columns):
        decimal = r"^(\d+)\.0+$"
        if distinct(rows[column]).str.contains(decimal).any():
            whole = rows[column].cast(pl.String).str.replace(decimal, "$1")
            rows = rows.with_columns(whole.cast(rows[column].dtype))
    return rows


def _with_runs(tables: Mapping[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """Each table with its `run`, its repeated hour decided, and one spelling of each bus."""
    stems = vspd_runs.marked_stems(tables[kind] for kind in _ENTITIES)
    with_runs = {}
    for kind, entity in _ENTITIES.items():
        rows = vspd_runs.with_runs(_with_whole_bus_numbers(tables[kind]), entity, stems)
        with_runs[kind] = rows if kind == BUSES.kind else vspd_runs.with_twins_numbered(rows, entity)
    return with_runs


def _without_twins(cases: pl.DataFrame) -> pl.DataFrame:
    """Only BusResults' rows with an imbalance are kept, too few to tell twins apart. NodeResults' serve instead."""
    return cases.filter(~vspd_runs.is_twin().any().over("source", "interval_start", "run_time"))


def _refuse_missing_companion(cases: pl.DataFrame, kind: str) -> None:
    if cases.height:
        source, start = cases.select("source", "interval_start").row(0)
        what = kind.removeprefix("vspd_").replace("_", " ")
        raise TpmError(f"{source}: nothing gives the {what} for {show(start)}. {_NEEDED[kind]}")


def read(tables: Mapping[str, pl.DataFrame], hvdc_patterns: Sequence[str]) -> Cases:
    """`tables` has the rows of each of LAYOUTS by kind, with their `source` and `row`, and names as categories."""
    tables = _with_runs(tables)
    cases = vspd_runs.cases_of(tables[BRANCHES.kind], [tables[NODE_BUSES.kind]])
    unsure = pl.concat(rows.filter("repeated")["interval_start"].unique() for rows in tables.values())
    doubtful = pl.col("interval_start").is_in(pl.concat([unsure, unsure.dt.offset_by("1h")]).implode())
    matches = {BRANCHES.kind: cases.select("case", *vspd_runs.RUN)}
    matches[BUSES.kind] = vspd_runs.matched(
        _without_twins(cases), tables[BUSES.kind].filter(~pl.col("repeated")), has_gaps=True
    )
    for kind in (NODES.kind, NODE_BUSES.kind):
        matches[kind] = vspd_runs.matched(cases, tables[kind].filter(~pl.col("repeated")))
        lacking = ~pl.col("case").is_in(matches[kind]["case"].implode())
        _refuse_missing_companion(cases.filter(lacking & ~doubtful), kind)
        cases = cases.with_columns(
            reason=pl.when(lacking).then(pl.lit(repeated_hour.AMBIGUOUS)).otherwise("reason")
        )
    node_runs = vspd_runs.runs_in(tables[NODES.kind]).filter(~doubtful)
    _refuse_missing_companion(node_runs.join(cases, on="interval_start", how="anti"), BRANCHES.kind)
    sound = cases.filter(pl.col("reason").is_null()).select("case")
    for kind, entity in _ENTITIES.items():
        rows = tables[kind].drop("case_id", "run_time", "period", "repeated")
        rows = vspd_runs.in_cases(rows, matches[kind].join(sound, on="case"))
        refuse(repeats(rows, ["case", *entity], " at ".join(f"{name} {{{name}}}" for name in entity)))
        tables[kind] = rows.drop("row", *vspd_runs.RUN)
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
    bus_cells = places.of(buses["case"], buses["bus"])
    buses = buses.with_columns(
        price=pl.Series(price[bus_cells], nan_to_null=True), deficit_mw=deficit[bus_cells]
    )
    canonical = {BranchFlows: branches, NodeFlows: nodes, Buses: fill_sites(buses, branches)}
    return Cases(cases, canonical, replay=True, notes=without_a_bus(listed))
