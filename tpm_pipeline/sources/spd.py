"""SPD case archives, as canonical tables. docs/spd.md describes the joins."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from tpm_pipeline.contracts.calendar import INSTANT
from tpm_pipeline.contracts.codes import Cells, codes, distinct, look_up
from tpm_pipeline.contracts.errors import TpmError, refuse
from tpm_pipeline.contracts.market import (
    BranchFlows,
    Buses,
    Constraints,
    ConstraintWeights,
    LossBlocks,
    NodeFlows,
)

from . import repeated_hour
from . import spd_rental_inputs as rental_inputs
from .cases import Cases, bus_mismatch, without_a_bus
from .spd_archive import Archive
from .spd_batch import KEY4_AS_IN_THE_NETWORK, Batch, left_join, refuse_first, untimed
from .spd_cells import CellReader
from .spd_columns import KEYS, NUMBER
from .spd_members import parse
from .spd_nodes import Nodes, choose_topologies
from .spd_runs import FINAL, Run, comparable_run_times
from .spd_text import AGAIN
from .tables import repeats

BATCH_BYTES = 1024 << 20
"""Of inflated members. What is kept of them is about a tenth as large."""
_TRADERS_EVERY_BYTES = 128 << 20


def read(files: Iterable[tuple[Path, str]]) -> Iterator[Cases]:
    """The cases in the archives (path and label). Rival runs are ranked among the archives of one call."""
    parts, runs = [], []
    reader = CellReader()
    for archives in _in_groups((Archive(path, label, reader=reader) for path, label in files), BATCH_BYTES):
        parts.append(_read_batch(Batch(archives)))
        runs += [Run.of(archive) for archive in archives]
        archives.clear()  # frees their members before the next batch is opened
    run_times = comparable_run_times(runs)
    for part in parts:
        part.cases = part.cases.with_columns(
            run_time=pl.Series([run_times[label] for label in part.cases["source"]], dtype=INSTANT),
            # A later start makes a fresher forecast, but final cases are ranked by run time alone.
            begins=pl.when(pl.col("case_type") != FINAL).then("begins"),
        )
        yield part


def _in_groups(archives: Iterable[Archive], most_bytes: int) -> Iterator[list[Archive]]:
    """A group ends with the archive that takes its inflated size past the limit."""
    group: list[Archive] = []
    size = 0
    for archive in archives:
        group.append(archive)
        size += archive.inflated_bytes()
        if size > most_bytes:
            yield group
            group, size = [], 0
    if group:
        yield group


def _read_batch(batch: Batch) -> Cases:
    names = _branch_names(batch)
    branches, solved_nodes, listed_buses = _branches(batch, names), Nodes(batch), _listed_buses(batch)
    batch.cases = batch.cases.with_columns(
        topology=choose_topologies(batch, solved_nodes, branches, listed_buses)
    )
    every_node = solved_nodes.on_buses()
    nodes = every_node.drop_nulls("bus")
    buses = _buses_in_use(batch, listed_buses, branches, nodes)
    constraints = rental_inputs.group_constraints(batch, names)
    # The limits' prices without the group constraints' would understate what congestion earned.
    prices_are_complete = ~pl.col("case").is_in(constraints.incomplete_cases.implode())
    branches = rental_inputs.with_impedances(batch, branches).select(
        *("case", "branch", "is_hvdc", "from_bus", "to_bus", "flow_mw", "loss_mw", "fixed_loss_mw"),
        *("capacity_mw", "susceptance_pu", "resistance_pu", "loss_blocks"),
        shadow_price=pl.when(prices_are_complete).then("shadow_price"),
    )
    tables = {
        BranchFlows: branches,
        NodeFlows: nodes,
        Buses: _buses(batch, buses, branches, nodes),
        LossBlocks: rental_inputs.loss_blocks(batch, names),
        Constraints: constraints.limits,
        ConstraintWeights: constraints.weights,
    }
    traders = _traders(batch)
    for archive in batch.archives:  # last, because the checks above say more exactly what is wrong
        archive.check_counts()
    reason = pl.when("repeated").then(pl.lit(repeated_hour.AMBIGUOUS))
    return Cases(
        batch.cases.drop("possible_topologies").with_columns(reason=reason),
        tables,
        notes=[*dict.fromkeys(batch.notes), *without_a_bus(every_node)],
        traders=traders,
    )


def _traders(batch: Batch) -> dict[str, str]:
    """From one solution in every day or two: they seldom change, and only a draft rests on them."""
    traders: dict[str, str] = {}
    for archives in _in_groups(batch.archives, _TRADERS_EVERY_BYTES):
        traders |= _traders_in(batch, archives[-1])
    return traders


def _traders_in(batch: Batch, archive: Archive) -> dict[str, str]:
    effect = "they do not say who offers each unit"
    offer_columns, name_columns = ["TRADERID", "TRADETYPE", "PNODENAME"], ["TRADERID", "TRADERNAME"]
    solutions = batch.members_with(
        [(0, archive.all(".SPDSOLVED")[-1])], "TRADERPERIOD", offer_columns, effect
    )
    markets = batch.members_with([(0, archive.one(".MSSMKT"))], "TRADER", name_columns, effect)
    if not (solutions and markets):
        return {}
    offers = parse(solutions, "TRADERPERIOD", offer_columns).filter(TRADETYPE="ENOF")
    offers = left_join(offers, parse(markets, "TRADER", name_columns), ["TRADERID"])
    unnamed = offers.filter(pl.col("TRADERNAME").is_null())
    batch.note_unmatched(unnamed["PNODENAME"], "These units have no trader, for theirs is not in TRADER")
    return dict(offers.select("PNODENAME", "TRADERNAME").drop_nulls().iter_rows())


def _branch_names(batch: Batch) -> pl.DataFrame:
    """For each naming: the solution's name, the keys and the market's name."""
    pairs = batch.cases.select("naming", "equipment", "market").unique(maintain_order=True)
    in_network = untimed(batch.equipment, "equipment", "BRANCHNODE", ["ID_BRANCH", *KEYS])
    columns = ["BRANCHNAME", *KEYS, "NUMLOSSTRANCHES"]
    batch.note_absent_columns(
        batch.markets, "BRANCHPARAM", {"NUMLOSSTRANCHES": rental_inputs.NO_LOSS_RENTALS}
    )
    in_market = untimed(batch.markets, "market", "BRANCHPARAM", columns, ["NUMLOSSTRANCHES"])
    in_market = in_market.with_columns(KEY4_AS_IN_THE_NETWORK)
    refuse(repeats(in_network, ["equipment", "ID_BRANCH"], "BRANCHNODE {ID_BRANCH}"))
    refuse(repeats(in_market, ["market", *KEYS], "BRANCHPARAM {BRANCHNAME}"))
    in_network = pairs.join(in_network, on="equipment")
    direct = _hvdc_links(batch, pairs.join(in_market, on="market"), in_network)
    alternating = left_join(in_network, in_market, ["market", *KEYS]).join(
        direct, on=["market", *KEYS], how="anti"
    )
    names = pl.concat(
        rows.select(
            "naming",
            pl.col("source").cast(pl.String),
            "row",
            "ID_BRANCH",
            *KEYS,
            branch=pl.coalesce("BRANCHNAME", "ID_BRANCH"),
            has_market_name=pl.col("BRANCHNAME").is_not_null(),
            loss_blocks="NUMLOSSTRANCHES",
            is_hvdc=pl.lit(is_hvdc),
        )
        for rows, is_hvdc in ((alternating, False), (direct, True))
    )
    refuse(repeats(names, ["naming", "ID_BRANCH"], "the branch {ID_BRANCH}"))
    return names.drop("source", "row")


def _hvdc_links(batch: Batch, in_market: pl.DataFrame, in_network: pl.DataFrame) -> pl.DataFrame:
    """The rows of `in_market` that are HVDC links. The solution calls these by their market names."""
    effect = "the market's branches that are not in the AC network are taken for the HVDC link"
    members = batch.members_with(batch.markets, "HVDCBRANCH", ["HVDCBRANCH"], effect)
    links = untimed(members, "market", "HVDCBRANCH", ["HVDCBRANCH"]).rename({"HVDCBRANCH": "BRANCHNAME"})
    listed = in_market.join(links, on=["market", "BRANCHNAME"], how="semi")
    without_a_list = in_market.filter(~pl.col("market").is_in([number for number, _ in members]))
    inferred = without_a_list.join(in_network, on=["equipment", "market", *KEYS], how="anti")
    return pl.concat([listed, inferred]).with_columns(ID_BRANCH="BRANCHNAME")


def _branches(batch: Batch, names: pl.DataFrame) -> pl.DataFrame:
    """The branches in service, with their market names."""
    effects = {
        "MWMAX": "their branches have no capacities",
        "MARGINALPRICE": rental_inputs.NO_SHADOW_PRICES,
    }
    batch.note_absent_columns(batch.solutions, "BRANCH", effects)
    values = [
        "FROM_ID_BUS",
        "TO_ID_BUS",
        "DISCONNECTED",
        "FIXEDLOSS",
        "FROM_MW",
        "TO_MW",
        "BRANCHLOSSES",
        *effects,
    ]
    rows = batch.timed(batch.solutions, "BRANCH", ["BRANCHNAME"], values, list(effects), every_case=True)
    rows = rows.filter(DISCONNECTED=0).rename({"BRANCHNAME": "ID_BRANCH"})
    rows = look_up(batch.with_members(rows, "naming"), names.drop(KEYS), "naming", "ID_BRANCH")
    refuse_first(rows.filter(pl.col("branch").is_null()), "branch '{ID_BRANCH}' is not in BRANCHNODE")
    batch.note_unmatched(
        rows.filter(~pl.col("has_market_name"))["branch"],
        "These branches have no market name in BRANCHPARAM, so they keep the solution's",
    )
    start, end = pl.col("FROM_MW"), pl.col("TO_MW")
    return rows.select(
        "case",
        "ID_BRANCH",
        "branch",
        "is_hvdc",
        "loss_blocks",
        from_bus="FROM_ID_BUS",
        to_bus="TO_ID_BUS",
        flow_mw=pl.when(start.abs() >= end.abs()).then(start).otherwise(end),
        loss_mw=(pl.col("BRANCHLOSSES") - pl.col("FIXEDLOSS")).round(9),
        fixed_loss_mw="FIXEDLOSS",
        capacity_mw="MWMAX",
        shadow_price="MARGINALPRICE",
    )


def _listed_buses(batch: Batch) -> pl.DataFrame:
    effects = {
        "ID_KV": "their buses have no voltages",
        "MW_IMBALANCE": "an interval with a deficit or surplus is rejected as out of balance",
        "PRICE": "their intervals are left out of the rentals",
    }
    batch.note_absent_columns(batch.solutions, "BUS", effects)
    values = ["ID_ST", *effects]
    rows = batch.timed(batch.solutions, "BUS", ["ID_BUS"], values, list(effects), every_case=True)
    return rows.rename({"ID_BUS": "bus"}).with_columns(pl.col("MW_IMBALANCE").fill_null(0))


def _buses_in_use(
    batch: Batch, listed: pl.DataFrame, branches: pl.DataFrame, nodes: pl.DataFrame
) -> pl.DataFrame:
    """The buses that have a branch or a node, all of which must be listed."""
    places = Cells(batch.cases.height, listed["bus"])
    place_of_listed = places.of(listed["case"], listed["bus"])
    is_listed, is_used = np.zeros((2, places.size), bool)
    is_listed[place_of_listed] = True
    for rows, column in ((nodes, "bus"), (branches, "from_bus"), (branches, "to_bus")):
        place = places.of(rows["case"], rows[column])
        if not (found := is_listed[place]).all():
            case, bus = rows.select("case", column).row(int(found.argmin()))
            raise TpmError(f"{batch.cases['source'][case]}: bus {bus} is missing from the table BUS. {AGAIN}")
        is_used[place] = True
    return listed.drop("source", "row").filter(is_used[place_of_listed])


def _deficits(buses: pl.DataFrame, branches: pl.DataFrame, nodes: pl.DataFrame) -> np.ndarray:
    """No published case shows which sign of MW_IMBALANCE is a deficit; the bus's own flows do."""
    deficit_mw = np.abs(buses["MW_IMBALANCE"].to_numpy())
    if not deficit_mw.any():
        return deficit_mw
    reporting = buses.filter(deficit_mw > 0)
    in_their_cases = pl.col("case").is_in(reporting["case"].unique().implode())
    mismatch = bus_mismatch(branches.filter(in_their_cases), nodes.filter(in_their_cases), reporting)
    deficit_mw[deficit_mw > 0] *= -np.sign(mismatch.to_numpy())
    return deficit_mw + 0.0  # which makes 0 of -0


def _voltages(batch: Batch, buses: pl.DataFrame) -> pl.Series:
    written = distinct(buses["ID_KV"])
    numbers = np.append(written.cast(NUMBER, strict=False).to_numpy(), np.nan)  # the code of a blank is -1
    voltages = pl.Series(numbers.take(codes(buses["ID_KV"], written)), nan_to_null=True)
    unreadable = buses["ID_ST"].filter(voltages.is_null() & buses["ID_KV"].is_not_null())
    batch.note_unmatched(unreadable, "A bus at these sites has no voltage, for its ID_KV is not a number")
    return voltages


def _buses(batch: Batch, buses: pl.DataFrame, branches: pl.DataFrame, nodes: pl.DataFrame) -> pl.DataFrame:
    return buses.select(
        "case",
        "bus",
        voltage_kv=_voltages(batch, buses),
        site="ID_ST",
        price="PRICE",
        deficit_mw=pl.Series(_deficits(buses, branches, nodes)),
    )
