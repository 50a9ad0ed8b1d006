"""Placing an SPD case's market nodes on its buses, and choosing the topology that does so."""

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import codes, distinct, look_up
from tpm_pipeline.contracts.errors import refuse

from .cases import bus_mismatch
from .spd_batch import Batch, left_join, refuse_repeats, untimed
from .spd_columns import KEYS, WHOLE
from .tables import repeats


class Nodes:
    """The solution's nodes, and the tables that lead from each to its buses.

    Most cases have the factors and the topology of the one before. So each case has an `exemplar`, the first of such
    a run of cases, and only exemplars' nodes are followed to their buses.
    """

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        values = ["LOAD", "GENERATION", "PRICE"]
        batch.note_absent_columns(batch.solutions, "PNODE", {"PRICE": "their nodes have no prices"})
        solved = batch.timed(batch.solutions, "PNODE", ["PNODENAME"], values, ["PRICE"], every_case=True)
        self.solved = solved.drop("source", "row")
        daily = [(i, archive.one(".DAILY")) for i, archive in enumerate(batch.archives)]
        factors = batch.by_case(daily, "PNODE", ["PNODENAME", *KEYS], ["FACTOR"], every_case=True)
        self.factors_of_case, factors = _distinct_factors(factors, batch.cases["equipment"])
        """For each case, the first of the run of cases that have its factors and its equipment."""
        refuse_repeats(factors, "PNODE", ["PNODENAME", *KEYS])
        self.parts = self._parts(factors)
        buses = untimed(batch.topologies, "topology", "ENODEBUS", ["ID_ENODE", "ID_BUS", "ELECTRICAL_ISLAND"])
        buses = buses.filter(codes(buses["ID_ENODE"], distinct(self.parts["ID_ENODE"])) >= 0)
        refuse(repeats(buses, ["topology", "ID_ENODE"], "ENODEBUS {ID_ENODE}"))
        self.buses = buses.drop("source", "row")

    def _parts(self, factors: pl.DataFrame) -> pl.DataFrame:
        """Each market node's electrical nodes, with their factors."""
        keys = dict(zip(["ID_ST", "ID_KV", "ID_EQUIPMENT", "EQUIPMENTTYPE"], KEYS, strict=True))
        places = untimed(self.batch.equipment, "equipment", "NODE", ["ID_ENODE", *keys])
        places = places.rename(keys).select("equipment", "ID_ENODE", *KEYS).unique(maintain_order=True)
        parts = left_join(self.batch.with_members(factors, "equipment"), places, ["equipment", *KEYS])
        return parts.select("PNODENAME", "ID_ENODE", "FACTOR", factors="case")

    def _parts_on_buses(self, topologies: pl.DataFrame) -> pl.DataFrame:
        """The parts of some cases' nodes, with their buses in the `topology` given for each `case`."""
        cases = topologies.select("case", "topology", factors=self.factors_of_case.gather(topologies["case"]))
        parts = cases.join(self.parts, on="factors", maintain_order="left_right")
        return look_up(parts, self.buses, "topology", "ID_ENODE")

    def on_buses(self) -> pl.DataFrame:
        """Each node's MW at each of its live buses. Control signals and dead nodes have a null bus."""
        cases = self.batch.cases.select("case", "topology", factors=self.factors_of_case)
        cases = cases.with_columns(exemplar=pl.col("case").min().over("topology", "factors"))
        parts = self._parts_on_buses(cases.filter(pl.col("case") == pl.col("exemplar")))
        shares = _shares(parts)
        nodes = _share_among_buses(self.solved, shares, cases["exemplar"].gather(self.solved["case"]))
        unmatched = parts.filter(pl.col("ID_BUS").is_null(), pl.col("FACTOR") > 0)
        moved = shares.join(unmatched, on=["case", "PNODENAME"], how="semi")["PNODENAME"]
        self.batch.note_unmatched(
            moved.filter(codes(moved, distinct(nodes["node"])) >= 0),
            "Part of these nodes is not in NODE or ENODEBUS, so their other parts take all of their MW",
        )
        return nodes

    def imbalance_with(
        self, trial: pl.DataFrame, branches: pl.DataFrame, buses: pl.DataFrame
    ) -> pl.DataFrame:
        """For each `case` and `topology` of the trial, the MW by which its buses would be out of balance."""
        is_tried = pl.col("case").is_in(trial["case"].implode())
        solved, branches, buses = (rows.filter(is_tried) for rows in (self.solved, branches, buses))
        shares = _shares(self._parts_on_buses(trial))
        nodes = _share_among_buses(solved, shares, solved["case"]).drop_nulls("bus")
        unexplained = (pl.col("mw").abs() - pl.col("MW_IMBALANCE").abs()).abs()
        sums = (
            buses.with_columns(mw=bus_mismatch(branches, nodes, buses))
            .group_by("case")
            .agg(imbalance_mw=unexplained.sum().round(3))
        )
        return trial.join(sums, on="case")


def _distinct_factors(factors: pl.DataFrame, equipment: pl.Series) -> tuple[pl.Series, pl.DataFrame]:
    """The first case of each case's run of cases with the same rows and equipment, and those first cases' rows."""
    if not factors["case"].is_sorted():
        factors = factors.sort("case", maintain_order=True)
    starts = np.searchsorted(
        factors["case"].to_numpy(), np.arange(len(equipment) + 1, dtype=np.uint32)
    ).tolist()
    columns = [factors[name].to_physical().to_numpy() for name in ("PNODENAME", *KEYS, "FACTOR")]
    first_cases, previous = [], None
    for case, number in enumerate(equipment):
        content = number, [column[starts[case] : starts[case + 1]].tobytes() for column in columns]
        first_cases.append(first_cases[-1] if content == previous else case)
        previous = content
    is_first = np.repeat(np.equal(first_cases, range(len(equipment))), np.diff(starts))
    return pl.Series(first_cases, dtype=pl.UInt32), factors.filter(is_first)


def _shares(parts: pl.DataFrame) -> pl.DataFrame:
    """Dead buses are dropped first, and then each node's factors are scaled to sum to 1."""
    live = parts.filter(pl.col("ELECTRICAL_ISLAND") != 0)
    factor = live.group_by("case", "PNODENAME", bus="ID_BUS", maintain_order=True).agg(pl.col("FACTOR").sum())
    share = pl.col("FACTOR") / pl.col("FACTOR").sum().over("case", "PNODENAME")
    return factor.filter(pl.col("FACTOR") > 0).select("case", "PNODENAME", "bus", bus_share=share)


def _share_among_buses(solved: pl.DataFrame, shares: pl.DataFrame, exemplars: pl.Series) -> pl.DataFrame:
    """`exemplars` has, for each row of `solved`, the case whose shares it takes."""
    rows = left_join(
        solved.with_columns(exemplar=exemplars),
        shares.rename({"case": "exemplar"}),
        ["exemplar", "PNODENAME"],
    )
    return rows.with_columns(pl.col("bus_share").fill_null(1)).select(
        "case",
        "bus",
        "bus_share",
        node="PNODENAME",
        generation_mw=pl.col("GENERATION") * pl.col("bus_share"),
        load_mw=pl.col("LOAD") * pl.col("bus_share"),
        price="PRICE",
    )


def choose_topologies(batch: Batch, nodes: Nodes, branches: pl.DataFrame, buses: pl.DataFrame) -> pl.Series:
    """Each case's topology. Of several, it is the one with which the solution's buses balance best; then the
    one that joins the branches as the solution does; then the one that the control file names."""
    doubtful = batch.cases.filter(pl.col("possible_topologies").list.len() > 1)
    if not doubtful.height:
        return batch.cases["topology"]
    pairs = doubtful.select("case", topology="possible_topologies").explode("topology")
    pairs = pairs.with_columns(preference=pl.int_range(pl.len()).over("case"))
    trials = pl.concat(
        nodes.imbalance_with(trial, branches, buses) for trial in pairs.partition_by("preference")
    )
    ranked = left_join(trials, _branches_joined_alike(batch, pairs, branches), ["case", "topology"]).sort(
        "imbalance_mw", -pl.col("joined_alike").fill_null(0), "preference"
    )
    best = left_join(batch.cases.select("case"), ranked.unique("case", keep="first"), ["case"])
    return best["topology"].fill_null(batch.cases["topology"])


def _branches_joined_alike(batch: Batch, pairs: pl.DataFrame, branches: pl.DataFrame) -> pl.DataFrame:
    """For each case and topology, how many branches have the same two buses in both."""
    columns = ["ID_BRANCH", "ID_FROMBUS", "ID_TOBUS"]
    wanted = set(pairs["topology"])
    members = [
        (n, member)
        for n, member in batch.topologies
        if n in wanted and not member.lacks("BRANCHBUS", columns)
    ]
    ends = untimed(members, "topology", "BRANCHBUS", columns).rename(
        {"ID_FROMBUS": "from_bus", "ID_TOBUS": "to_bus"}
    )
    keys = ["ID_BRANCH", "from_bus", "to_bus"]
    alike = pairs.join(branches.select("case", *keys), on="case").join(
        ends, on=["topology", *keys], how="semi"
    )
    return alike.group_by("case", "topology").agg(joined_alike=pl.len().cast(WHOLE))
