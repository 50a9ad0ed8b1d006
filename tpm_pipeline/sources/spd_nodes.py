"""Placing an SPD case's market nodes on its buses, and choosing the topology that does so."""

import polars as pl

from tpm_pipeline.contracts.errors import refuse

from .cases import bus_mismatch
from .spd_batch import KEY_TYPES, KEYS, NUMBER, TEXT, WHOLE, Batch, left_join, untimed
from .tables import repeats


class Nodes:
    """The solution's nodes, and the tables that lead from each to its buses."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        values = dict.fromkeys(["LOAD", "GENERATION", "PRICE"], NUMBER)
        batch.note_absent_columns(batch.solutions, "PNODE", {"PRICE": "their nodes have no prices"})
        self.solved = batch.timed(
            batch.solutions, "PNODE", {"PNODENAME": TEXT}, values, ["PRICE"], every_case=True
        )
        self.parts = self._parts()
        types = {"ID_ENODE": TEXT, "ID_BUS": TEXT, "ELECTRICAL_ISLAND": WHOLE}
        buses = untimed(batch.topologies, "topology", "ENODEBUS", types)
        self.buses = buses.filter(pl.col("ID_ENODE").is_in(self.parts["ID_ENODE"].unique().implode()))
        refuse(repeats(self.buses, ["topology", "ID_ENODE"], "ENODEBUS {ID_ENODE}"))

    def _parts(self) -> pl.DataFrame:
        """Each market node's electrical nodes, with their factors."""
        batch = self.batch
        daily = [(i, archive.one(".DAILY")) for i, archive in enumerate(batch.archives)]
        parts = batch.timed(
            daily, "PNODE", {"PNODENAME": TEXT, **KEY_TYPES}, {"FACTOR": NUMBER}, every_case=True
        )
        keys = dict(zip(["ID_ST", "ID_KV", "ID_EQUIPMENT", "EQUIPMENTTYPE"], KEYS, strict=True))
        places = untimed(batch.equipment, "equipment", "NODE", dict.fromkeys(["ID_ENODE", *keys], TEXT))
        places = places.rename(keys).select("equipment", "ID_ENODE", *KEYS).unique(maintain_order=True)
        return left_join(batch.with_members(parts, "equipment"), places, ["equipment", *KEYS])

    def on_buses(self) -> pl.DataFrame:
        """Each node's MW at each of its live buses. Control signals and dead nodes have a null bus."""
        parts = left_join(
            self.batch.with_members(self.parts, "topology"), self.buses, ["topology", "ID_ENODE"]
        )
        nodes = _share_among_buses(self.solved, parts)
        unmatched = parts.filter(pl.col("ID_BUS").is_null(), pl.col("FACTOR") > 0)
        moved = nodes.drop_nulls("bus").join(
            unmatched, left_on=["case", "node"], right_on=["case", "PNODENAME"], how="semi"
        )
        self.batch.note_unmatched(
            moved["node"],
            "Part of these nodes is not in NODE or ENODEBUS, so their other parts take all of their MW",
        )
        return nodes

    def imbalance_with(
        self, trial: pl.DataFrame, branches: pl.DataFrame, buses: pl.DataFrame
    ) -> pl.DataFrame:
        """For each `case` and `topology` of the trial, the MW by which its buses would be out of balance."""
        solved, branches, buses = (
            rows.join(trial, on="case", how="semi") for rows in (self.solved, branches, buses)
        )
        parts = left_join(self.parts.join(trial, on="case"), self.buses, ["topology", "ID_ENODE"])
        nodes = _share_among_buses(solved, parts).drop_nulls("bus")
        unexplained = (pl.col("mw").abs() - pl.col("MW_IMBALANCE").abs()).abs()
        sums = (
            buses.with_columns(mw=bus_mismatch(branches, nodes, buses))
            .group_by("case")
            .agg(imbalance_mw=unexplained.sum().round(3))
        )
        return trial.join(sums, on="case")


def _share_among_buses(solved: pl.DataFrame, parts: pl.DataFrame) -> pl.DataFrame:
    """Dead buses are dropped first, and then each node's factors are scaled to sum to 1."""
    live = parts.filter(pl.col("ELECTRICAL_ISLAND") != 0)
    factor = live.group_by("case", "PNODENAME", bus="ID_BUS", maintain_order=True).agg(pl.col("FACTOR").sum())
    share = pl.col("FACTOR") / pl.col("FACTOR").sum().over("case", "PNODENAME")
    shares = factor.filter(pl.col("FACTOR") > 0).select("case", "PNODENAME", "bus", bus_share=share)
    rows = left_join(solved, shares, ["case", "PNODENAME"])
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
    types = dict.fromkeys(["ID_BRANCH", "ID_FROMBUS", "ID_TOBUS"], TEXT)
    wanted = set(pairs["topology"])
    members = [
        (n, member) for n, member in batch.topologies if n in wanted and not member.lacks("BRANCHBUS", types)
    ]
    ends = untimed(members, "topology", "BRANCHBUS", types).rename(
        {"ID_FROMBUS": "from_bus", "ID_TOBUS": "to_bus"}
    )
    keys = ["ID_BRANCH", "from_bus", "to_bus"]
    alike = pairs.join(branches.select("case", *keys), on="case").join(
        ends, on=["topology", *keys], how="semi"
    )
    return alike.group_by("case", "topology").agg(joined_alike=pl.len().cast(WHOLE))
