"""SPD case archives, as canonical tables. docs/formats.md describes the joins."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from tpm_pipeline.contracts.calendar import INSTANT, show
from tpm_pipeline.contracts.codes import Cells
from tpm_pipeline.contracts.errors import TpmError, refuse
from tpm_pipeline.contracts.market import (
    BranchFlows,
    Buses,
    Constraints,
    ConstraintWeights,
    LossBlocks,
    NodeFlows,
)

from . import cells, repeated_hour
from .cases import Cases, bus_mismatch, without_a_bus
from .spd_archive import Archive
from .spd_members import AGAIN, Member, Types, distinct, parse
from .tables import repeats

BATCH_BYTES = 128 << 20
_TEXT, _NUMBER, _WHOLE = pl.String, pl.Float64, pl.Int64
_KEYS = ["KEY1", "KEY2", "KEY3", "KEY4"]
_KEY_TYPES = dict.fromkeys(_KEYS, _TEXT)
# The market's tables call a series reactor SERCOMP, and the network's call it a line.
_AS_THE_NETWORK_HAS_IT = pl.col("KEY4").replace("SERCOMP", "LN")


def read(files: Iterable[tuple[Path, str]]) -> Iterator[Cases]:
    """The cases in the archives (path and label), as many at a time as memory comfortably holds."""
    batch: list[Archive] = []
    size = 0
    for path, label in files:
        batch.append(Archive(path, label))
        size += batch[-1].inflated_bytes()
        if size > BATCH_BYTES:
            yield _Batch(batch).read()
            batch, size = [], 0
    if batch:
        yield _Batch(batch).read()


def _left(rows: pl.DataFrame, other: pl.DataFrame, on: Sequence[str]) -> pl.DataFrame:
    return rows.join(other.drop("source", "row", strict=False), on=on, how="left", maintain_order="left")


def _refuse_first(rows: pl.DataFrame, what: str) -> None:
    if rows.height:
        row = rows.row(0, named=True)
        raise TpmError(f"{row['source']}, row {row['row']}: {what.format(**row)}. {AGAIN}")


class _Batch:
    def __init__(self, archives: Sequence[Archive]) -> None:
        self.archives = archives
        self.solutions = [(i, member) for i, a in enumerate(archives) for member in a.all(".SPDSOLVED")]
        self.models = [(i, a.one(".MSSMOD")) for i, a in enumerate(archives)]
        self.equipment, equipment = distinct([a.equipment() for a in archives], "NODE", "BRANCHNODE")
        markets = [a.one(".MSSMKT") for a in archives]
        self.markets, market = distinct(markets, "BRANCHPARAM", "BRANCHSEGMENT", "HVDCBRANCH")
        self.topologies, topology = distinct(
            [a.one(name) for a in archives for _, _, name in a.intervals], "ENODEBUS", "BRANCHBUS"
        )
        rows = [
            (i, equipment[i], market[i], start, repeated, a.case_id, a.case_type, a.label, a.begins, run_time)
            for i, (a, run_time) in enumerate((a, a.run_time()) for a in archives)
            for start, repeated, _ in a.intervals
        ]
        schema: Types = {
            **dict.fromkeys(["archive", "equipment", "market"], pl.UInt32),
            "interval_start": INSTANT,
            "repeated": pl.Boolean,
            **dict.fromkeys(["case_id", "case_type", "source"], _TEXT),
            **dict.fromkeys(["begins", "run_time"], INSTANT),
        }
        listed = pl.DataFrame(rows, schema, orient="row").with_columns(
            topology=pl.Series(topology, dtype=pl.UInt32)
        )
        self.begins = pl.Series([a.begins for a in archives], dtype=INSTANT)
        self.cases = self._which_pass(listed, []).with_row_index("case")
        for source, start in self.cases.filter(pl.struct("archive", "interval_start").is_duplicated())[
            "source", "interval_start"
        ].iter_rows():
            raise TpmError(f"{source}: MDBCTRL lists the interval {show(start)} twice. {AGAIN}")

    def _which_pass(self, rows: pl.DataFrame, entity: Sequence[str]) -> pl.DataFrame:
        rows = repeated_hour.by_row_order(rows, "archive", entity)
        return repeated_hour.by_stamp(rows, pl.lit(self.begins).gather(pl.col("archive")))

    def _timed(
        self,
        members: Sequence[tuple[int, Member]],
        table: str,
        keys: Types,
        values: Types,
        optional: Sequence[str] = (),
        strict: bool = False,
    ) -> pl.DataFrame:
        """A table that has an INTERVAL column, with `case` in its place. `strict` if each case needs rows."""
        numbered = [(number, member) for number, (_, member) in enumerate(members)]
        rows = parse(numbered, table, {"INTERVAL": _TEXT, **keys, **values}, optional)
        times = cells.by_value(rows["INTERVAL"], "time")
        rows = rows.with_columns(
            times["repeated"],
            times["mend"],
            interval_start=times["value"],
            archive=pl.Series([archive for archive, _ in members], dtype=pl.UInt32).gather(rows["part"]),
        )
        _refuse_first(rows.filter(pl.col("mend").is_not_null()), "INTERVAL '{INTERVAL}' is not a time")
        part, same_time = pl.col("part"), ["archive", "interval_start"]
        in_two_members = pl.when(part.n_unique().over(same_time) == 2).then(
            part != part.min().over(same_time)
        )
        rows = self._which_pass(repeated_hour.decide(rows, in_two_members), list(keys))
        rows = _left(rows, self.cases.select("case", *same_time), same_time)
        if strict:
            _refuse_first(rows.filter(pl.col("case").is_null()), "MDBCTRL does not list {INTERVAL}")
            absent = self.cases.filter(~pl.col("case").is_in(rows["case"].unique().implode()))
            for source, start in absent["source", "interval_start"].iter_rows():
                member = members[0][1].where.rpartition(".")[2].rstrip(")")
                raise TpmError(f"{source}: no {member} member has {table} rows for {show(start)}. {AGAIN}")
        rows = rows.drop_nulls("case").select("case", *keys, *values, "source", "row")
        refuse(repeats(rows, ["case", *keys], f"{table} " + " ".join(f"{{{key}}}" for key in keys)))
        return rows

    def _static(
        self, members: Sequence[tuple[int, Member]], name: str, table: str, types: Types
    ) -> pl.DataFrame:
        return parse(members, table, types).rename({"part": name})

    def _with(self, rows: pl.DataFrame, *names: str) -> pl.DataFrame:
        """The rows with the numbers of their cases' topology, equipment or market members."""
        return rows.with_columns(self.cases[name].gather(rows["case"]) for name in names)

    def read(self) -> Cases:
        names = self._branch_names()
        branches, listed = self._branches(names), self._nodes()
        nodes = listed.drop_nulls("bus")  # control signals and dead nodes have none
        constraints, weights = self._constraints(names)
        tables = {
            BranchFlows: branches.drop("source", "row"),
            NodeFlows: nodes,
            Buses: self._buses(branches, nodes),
            LossBlocks: self._loss_blocks(),
            Constraints: constraints,
            ConstraintWeights: weights,
        }
        for archive in self.archives:  # last, because the checks above say more exactly what is wrong
            archive.check_counts()
        reason = pl.when("repeated").then(pl.lit(repeated_hour.AMBIGUOUS))
        return Cases(
            self.cases.with_columns(reason=reason),
            tables,
            notes=without_a_bus(listed),
            traders=self._traders(),
        )

    def _traders(self) -> dict[str, str]:
        """From the batch's last solution alone: they seldom change, and only a draft rests on them."""
        types = dict.fromkeys(["TRADERID", "TRADETYPE", "PNODENAME"], _TEXT)
        offers = parse(self.solutions[-1:], "TRADERPERIOD", types, ["TRADERPERIOD"]).filter(TRADETYPE="ENOF")
        names = parse(
            self.markets[-1:], "TRADER", dict.fromkeys(["TRADERID", "TRADERNAME"], _TEXT), ["TRADER"]
        )
        return dict(
            offers.join(names, on="TRADERID", maintain_order="left")
            .select("PNODENAME", "TRADERNAME")
            .iter_rows()
        )

    def _branch_names(self) -> pl.DataFrame:
        """For each pair of equipment and market members: the solution's name, the keys and the market's name."""
        pairs = self.cases.select("equipment", "market").unique(maintain_order=True)
        known = self._static(self.equipment, "equipment", "BRANCHNODE", {"ID_BRANCH": _TEXT, **_KEY_TYPES})
        types = {"BRANCHNAME": _TEXT, **_KEY_TYPES, "NUMLOSSTRANCHES": _WHOLE}
        named = self._static(self.markets, "market", "BRANCHPARAM", types)
        named = named.with_columns(_AS_THE_NETWORK_HAS_IT)
        refuse(repeats(known, ["equipment", "ID_BRANCH"], "BRANCHNODE {ID_BRANCH}"))
        refuse(repeats(named, ["market", *_KEYS], "BRANCHPARAM {BRANCHNAME}"))
        links = self._static(self.markets, "market", "HVDCBRANCH", {"HVDCBRANCH": _TEXT})
        links = (
            links.select("market", BRANCHNAME="HVDCBRANCH").unique().join(named, on=["market", "BRANCHNAME"])
        )
        alternating = _left(pairs.join(known, on="equipment"), named, ["market", *_KEYS])
        direct = pairs.join(links, on="market").with_columns(ID_BRANCH="BRANCHNAME")
        return pl.concat(
            rows.select(
                "equipment",
                "market",
                "ID_BRANCH",
                *_KEYS,
                branch=pl.coalesce("BRANCHNAME", "ID_BRANCH"),
                loss_blocks="NUMLOSSTRANCHES",
                is_hvdc=pl.lit(rows is direct),
            )
            for rows in (alternating.join(direct, on=["market", *_KEYS], how="anti"), direct)
        )

    def _branches(self, names: pl.DataFrame) -> pl.DataFrame:
        numbers = ["FIXEDLOSS", "FROM_MW", "TO_MW", "MWMAX", "MARGINALPRICE", "BRANCHLOSSES"]
        values = {"FROM_ID_BUS": _TEXT, "TO_ID_BUS": _TEXT, "DISCONNECTED": _WHOLE} | dict.fromkeys(
            numbers, _NUMBER
        )
        rows = self._timed(self.solutions, "BRANCH", {"BRANCHNAME": _TEXT}, values, strict=True)
        rows = rows.filter(DISCONNECTED=0).rename({"BRANCHNAME": "ID_BRANCH"})
        rows = self._with(rows, "equipment", "market", "topology")
        rows = _left(rows, names.drop(_KEYS), ["equipment", "market", "ID_BRANCH"])
        _refuse_first(rows.filter(pl.col("branch").is_null()), "branch '{ID_BRANCH}' is not in BRANCHNODE")
        types = {"ID_BRANCH": _TEXT, "SUSCEPTANCE": _NUMBER, "RESISTANCE": _NUMBER}
        impedances = self._static(self.topologies, "topology", "BRANCHBUS", types)
        refuse(repeats(impedances, ["topology", "ID_BRANCH"], "BRANCHBUS {ID_BRANCH}"))
        start, end = pl.col("FROM_MW"), pl.col("TO_MW")
        return _left(rows, impedances, ["topology", "ID_BRANCH"]).select(
            "case",
            "branch",
            "is_hvdc",
            "loss_blocks",
            "source",
            "row",
            from_bus="FROM_ID_BUS",
            to_bus="TO_ID_BUS",
            flow_mw=pl.when(start.abs() >= end.abs()).then(start).otherwise(end),
            loss_mw=(pl.col("BRANCHLOSSES") - pl.col("FIXEDLOSS")).round(9),
            fixed_loss_mw="FIXEDLOSS",
            capacity_mw="MWMAX",
            shadow_price="MARGINALPRICE",
            # The case gives both in per cent, and a line's susceptance as a negative number.
            susceptance_pu=pl.col("SUSCEPTANCE") / -100,
            resistance_pu=pl.col("RESISTANCE") / 100,
        )

    def _node_buses(self) -> pl.DataFrame:
        """The part of each node that is on each live bus."""
        daily = [(i, archive.one(".DAILY")) for i, archive in enumerate(self.archives)]
        parts = self._timed(
            daily, "PNODE", {"PNODENAME": _TEXT, **_KEY_TYPES}, {"FACTOR": _NUMBER}, strict=True
        )
        keys = dict(zip(["ID_ST", "ID_KV", "ID_EQUIPMENT", "EQUIPMENTTYPE"], _KEYS, strict=True))
        places = self._static(self.equipment, "equipment", "NODE", dict.fromkeys(["ID_ENODE", *keys], _TEXT))
        places = places.rename(keys).select("equipment", "ID_ENODE", *_KEYS).unique(maintain_order=True)
        types = {"ID_ENODE": _TEXT, "ID_BUS": _TEXT, "ELECTRICAL_ISLAND": _WHOLE}
        buses = self._static(self.topologies, "topology", "ENODEBUS", types)
        parts = _left(self._with(parts, "equipment", "topology"), places, ["equipment", *_KEYS])
        buses = buses.filter(pl.col("ID_ENODE").is_in(parts["ID_ENODE"].unique().implode()))
        refuse(repeats(buses, ["topology", "ID_ENODE"], "ENODEBUS {ID_ENODE}"))
        live = _left(parts, buses, ["topology", "ID_ENODE"]).filter(pl.col("ELECTRICAL_ISLAND") != 0)
        factor = live.group_by("case", "PNODENAME", bus="ID_BUS", maintain_order=True).agg(
            pl.col("FACTOR").sum()
        )
        share = pl.col("FACTOR") / pl.col("FACTOR").sum().over("case", "PNODENAME")
        return factor.filter(pl.col("FACTOR") > 0).select("case", "PNODENAME", "bus", bus_share=share)

    def _nodes(self) -> pl.DataFrame:
        values = dict.fromkeys(["LOAD", "GENERATION", "PRICE"], _NUMBER)
        rows = self._timed(self.solutions, "PNODE", {"PNODENAME": _TEXT}, values, strict=True)
        placed = _left(rows, self._node_buses(), ["case", "PNODENAME"])
        return placed.with_columns(pl.col("bus_share").fill_null(1)).select(
            "case",
            "bus",
            "bus_share",
            node="PNODENAME",
            generation_mw=pl.col("GENERATION") * pl.col("bus_share"),
            load_mw=pl.col("LOAD") * pl.col("bus_share"),
            price="PRICE",
        )

    def _buses(self, branches: pl.DataFrame, nodes: pl.DataFrame) -> pl.DataFrame:
        values = {"ID_ST": _TEXT, "ID_KV": _TEXT, "MW_IMBALANCE": _NUMBER, "PRICE": _NUMBER}
        listed = self._timed(self.solutions, "BUS", {"ID_BUS": _TEXT}, values, strict=True)
        listed = listed.rename({"ID_BUS": "bus"})
        rows = listed.with_columns(mw=bus_mismatch(branches, nodes, listed)).drop_nulls("mw")
        named = [
            nodes.select("case", "bus"),
            *(branches.select("case", bus=end) for end in ("from_bus", "to_bus")),
        ]
        places = Cells(self.cases.height, listed["bus"])
        known = np.bincount(places.of(listed["case"], listed["bus"]), minlength=places.size) > 0
        for unknown in (some.filter(~known[places.of(some["case"], some["bus"])]) for some in named):
            for case, bus in unknown.iter_rows():
                raise TpmError(
                    f"{self.cases['source'][case]}: bus {bus} is missing from the table BUS. {AGAIN}"
                )
        return rows.select(
            "case",
            "bus",
            site="ID_ST",
            voltage_kv=pl.col("ID_KV").cast(_NUMBER, strict=False),
            price="PRICE",
            # No published case shows which sign of MW_IMBALANCE is a deficit; the bus's own flows do.
            deficit_mw=pl.col("MW_IMBALANCE").abs() * -pl.col("mw").sign() + 0.0,
        )

    def _loss_blocks(self) -> pl.DataFrame:
        types = {
            "NUMLOSSTRANCHES": _WHOLE,
            "SEGMENTNUMBER": _WHOLE,
            "FLOWENDPOINT": _NUMBER,
            "LOSSFLOWRATIO": _NUMBER,
        }
        rows = self._static(self.markets, "market", "BRANCHSEGMENT", types)
        refuse(repeats(rows, ["market", "NUMLOSSTRANCHES", "SEGMENTNUMBER"], "BRANCHSEGMENT {SEGMENTNUMBER}"))
        return self.cases.join(rows, on="market", maintain_order="left_right").select(
            "case",
            loss_blocks="NUMLOSSTRANCHES",
            block="SEGMENTNUMBER",
            end_fraction="FLOWENDPOINT",
            loss_ratio="LOSSFLOWRATIO",
        )

    def _constraints(self, names: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Standing constraints have their weights in MSSMOD. Those made for a contingency carry their own,
        and what MSSMOD has for them is from an earlier solve."""
        sides = {1: "UPPER", -1: "LOWER"}
        pairs = {"BRANCHNAME": "ME_SENSITIVITY", "CTG_BRANCHNAME": "SENSITIVITY"}
        numbers = [
            side + part for side in sides.values() for part in ("LIMITVALID", "LIMIT", "MARGINALPRICE")
        ]
        values = dict.fromkeys([*numbers, *pairs.values()], _NUMBER) | dict.fromkeys(pairs, _TEXT)
        keys = {"CONSTRAINTNAME": _TEXT, "CONSTRAINTTYPE": _TEXT}
        rows = self._timed(self.solutions, "CONSTRAINT", keys, values, ["CONSTRAINT"])
        rows = rows.filter(CONSTRAINTTYPE="BrCnst").rename({"CONSTRAINTNAME": "constraint_name"})
        limits = pl.concat(
            rows.filter(pl.col(f"{side}LIMITVALID") == 1).select(
                "case",
                "constraint_name",
                sense=pl.lit(sense, _WHOLE),
                limit_mw=f"{side}LIMIT",
                shadow_price=pl.col(f"{side}MARGINALPRICE").abs(),
            )
            for sense, side in sides.items()
        )
        keys = {"BRANCHCONSTRAINT": _TEXT, **_KEY_TYPES}
        listed = self._timed(
            self.models, "BRANCHCONSTRFACTORS", keys, {"FACTOR": _NUMBER}, ["BRANCHCONSTRFACTORS"]
        )
        listed = listed.with_columns(_AS_THE_NETWORK_HAS_IT)
        standing = _left(self._with(listed, "equipment", "market"), names, ["equipment", "market", *_KEYS])
        standing = standing.select("case", "branch", constraint_name="BRANCHCONSTRAINT", weight="FACTOR")
        terms = pl.concat(
            rows.select("case", "constraint_name", ID_BRANCH=name, weight=weight)
            for name, weight in pairs.items()
        )
        terms = self._with(terms.filter(pl.col("weight") != 0), "equipment", "market")
        own = _left(terms, names, ["equipment", "market", "ID_BRANCH"]).select(standing.columns).drop_nulls()
        others = standing.drop_nulls().join(
            own, on=["case", "constraint_name"], how="anti", maintain_order="left"
        )
        return limits, pl.concat([others, own]).group_by(
            "case", "constraint_name", "branch", maintain_order=True
        ).sum()
