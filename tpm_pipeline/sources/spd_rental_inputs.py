"""What an SPD case gives for rentals and load flows: impedances, loss curves and group constraints.

Tracing needs none of it, so a case that lacks some is still read, with a note.
"""

from dataclasses import dataclass

import polars as pl

from tpm_pipeline.contracts.codes import look_up
from tpm_pipeline.contracts.errors import refuse

from .spd_batch import KEY4_AS_IN_THE_NETWORK, Batch, left_join, untimed
from .spd_columns import KEYS, WHOLE
from .tables import repeats

NO_LOSS_RENTALS = "their intervals earn no FTR loss rentals"
NO_LOAD_FLOWS = "their intervals are left out of load flows and the AC parts of the FTR rentals"
NO_SHADOW_PRICES = "their intervals have no shadow prices"
_SIDES = {1: "UPPER", -1: "LOWER"}
_WEIGHT_OF = {"BRANCHNAME": "ME_SENSITIVITY", "CTG_BRANCHNAME": "SENSITIVITY"}
_CONSTRAINT = ["case", "constraint_name"]


def with_impedances(batch: Batch, branches: pl.DataFrame) -> pl.DataFrame:
    effects = {"SUSCEPTANCE": NO_LOAD_FLOWS, "RESISTANCE": NO_LOSS_RENTALS}
    members = batch.members_with(batch.topologies, "BRANCHBUS", ["ID_BRANCH"], NO_LOAD_FLOWS)
    batch.note_absent_columns(members, "BRANCHBUS", effects)
    impedances = untimed(members, "topology", "BRANCHBUS", ["ID_BRANCH", *effects], list(effects))
    refuse(repeats(impedances, ["topology", "ID_BRANCH"], "BRANCHBUS {ID_BRANCH}"))
    # The case gives both in per cent, and a line's susceptance as a negative number.
    impedances = impedances.select(
        "topology",
        "ID_BRANCH",
        listed=True,
        susceptance_pu=pl.col("SUSCEPTANCE") / -100,
        resistance_pu=pl.col("RESISTANCE") / 100,
    )
    rows = look_up(batch.with_members(branches, "topology"), impedances, "topology", "ID_BRANCH")
    has_the_table = pl.col("topology").is_in([number for number, _ in members])
    unlisted = rows.select("topology", "branch").filter(rows["listed"].is_null() & ~rows["is_hvdc"])
    batch.note_unmatched(
        unlisted.filter(has_the_table)["branch"], f"These branches are not in BRANCHBUS, so {NO_LOAD_FLOWS}"
    )
    return rows


def loss_blocks(batch: Batch, names: pl.DataFrame) -> pl.DataFrame:
    columns = ["NUMLOSSTRANCHES", "SEGMENTNUMBER", "FLOWENDPOINT", "LOSSFLOWRATIO"]
    members = batch.members_with(batch.markets, "BRANCHSEGMENT", columns, NO_LOSS_RENTALS)
    rows = untimed(members, "market", "BRANCHSEGMENT", columns)
    refuse(repeats(rows, ["market", "NUMLOSSTRANCHES", "SEGMENTNUMBER"], "BRANCHSEGMENT {SEGMENTNUMBER}"))
    rows = rows.rename({"NUMLOSSTRANCHES": "loss_blocks"})
    markets = batch.cases.select("naming", "market").unique()
    with_curves = markets.filter(pl.col("market").is_in([number for number, _ in members]))
    lossy = names.filter(pl.col("loss_blocks") > 0).join(with_curves, on="naming")
    batch.note_unmatched(
        lossy.join(rows, on=["market", "loss_blocks"], how="anti")["branch"],
        "These branches' loss curves are not in BRANCHSEGMENT, so they earn no FTR loss rentals",
    )
    return batch.cases.join(rows, on="market", maintain_order="left_right").select(
        "case", "loss_blocks", block="SEGMENTNUMBER", end_fraction="FLOWENDPOINT", loss_ratio="LOSSFLOWRATIO"
    )


@dataclass(frozen=True)
class GroupConstraints:
    limits: pl.DataFrame
    weights: pl.DataFrame
    incomplete_cases: pl.Series
    """Those in which a constraint may have bound without our knowing its price or all of its weights."""


def group_constraints(batch: Batch, names: pl.DataFrame) -> GroupConstraints:
    """Standing constraints have their weights in MSSMOD. Those made for a contingency carry their own,
    and what MSSMOD has for them is from an earlier solve."""
    solved, cases_without = _solved_constraints(batch)
    limits = pl.concat(
        solved.filter(pl.col(f"{side}LIMITVALID") == 1).select(
            *_CONSTRAINT,
            sense=pl.lit(sense, WHOLE),
            limit_mw=f"{side}LIMIT",
            shadow_price=pl.col(f"{side}MARGINALPRICE").abs(),
        )
        for sense, side in _SIDES.items()
    )
    contingent = _contingency_weights(batch, solved, names)
    standing = _standing_weights(batch, names).join(
        contingent, on=_CONSTRAINT, how="anti", maintain_order="left"
    )
    terms = pl.concat([standing, contingent])
    unknown_terms = terms.filter(pl.col("branch").is_null())
    batch.note_unmatched(
        unknown_terms["constraint_name"],
        "These constraints weigh a branch that is not in BRANCHNODE, which is left out",
    )
    binding = limits.filter(pl.col("shadow_price") != 0)
    unweighted = pl.concat(
        [
            binding.join(terms, on=_CONSTRAINT, how="anti"),
            binding.join(unknown_terms, on=_CONSTRAINT, how="semi"),
        ]
    )
    batch.note_unmatched(
        unweighted["constraint_name"], f"These constraints bind and lack weights, so {NO_SHADOW_PRICES}"
    )
    weights = terms.drop_nulls().group_by(*_CONSTRAINT, "branch", maintain_order=True).sum()
    return GroupConstraints(limits, weights, pl.concat([cases_without, unweighted["case"]]))


def _solved_constraints(batch: Batch) -> tuple[pl.DataFrame, pl.Series]:
    """The solutions' branch constraints, and the cases whose layout does not give them."""
    numbers = [side + part for side in _SIDES.values() for part in ("LIMITVALID", "LIMIT", "MARGINALPRICE")]
    keys = ["CONSTRAINTNAME", "CONSTRAINTTYPE"]
    # A layout from before contingency constraints has no weights here. Any that binds without them is caught later.
    weight_columns = [*_WEIGHT_OF, *_WEIGHT_OF.values()]
    members = batch.members_with(
        batch.solutions, "CONSTRAINT", ["INTERVAL", *keys, *numbers], NO_SHADOW_PRICES
    )
    effect = "constraints made for a contingency have only MSSMOD's earlier weights, if any"
    batch.note_members_without(members, "CONSTRAINT", weight_columns, effect)
    rows = batch.timed(members, "CONSTRAINT", keys, [*numbers, *weight_columns], weight_columns)
    complete = set(members)
    lacking = {archive for archive, member in batch.solutions if (archive, member) not in complete}
    cases_without = batch.cases.filter(pl.col("archive").is_in(lacking)).join(rows, on="case", how="anti")[
        "case"
    ]
    return rows.filter(CONSTRAINTTYPE="BrCnst").rename({"CONSTRAINTNAME": "constraint_name"}), cases_without


def _contingency_weights(batch: Batch, solved: pl.DataFrame, names: pl.DataFrame) -> pl.DataFrame:
    terms = pl.concat(
        solved.select(*_CONSTRAINT, ID_BRANCH=name, weight=weight) for name, weight in _WEIGHT_OF.items()
    )
    # Half of a pair of terms would be a wrong constraint, so a term whose weight is absent has no known branch.
    has_terms = (pl.col("weight") != 0).any().over(_CONSTRAINT)
    terms = terms.filter(has_terms, pl.col("weight").ne_missing(0))
    terms = terms.with_columns(ID_BRANCH=pl.when(pl.col("weight").is_not_null()).then("ID_BRANCH"))
    terms = left_join(batch.with_members(terms, "naming"), names, ["naming", "ID_BRANCH"])
    return terms.select(*_CONSTRAINT, "branch", "weight")


def _standing_weights(batch: Batch, names: pl.DataFrame) -> pl.DataFrame:
    table, effect = "BRANCHCONSTRFACTORS", "their standing constraints have no weights"
    models = [
        (i, archive.one(".MSSMOD")) for i, archive in enumerate(batch.archives) if archive.has(".MSSMOD")
    ]
    if len(models) < len(batch.archives):
        batch.note_absent("the member *.MSSMOD", effect)
    keys = ["BRANCHCONSTRAINT", *KEYS]
    members = batch.members_with(models, table, ["INTERVAL", *keys, "FACTOR"], effect)
    rows = batch.timed(members, table, keys, ["FACTOR"]).with_columns(KEY4_AS_IN_THE_NETWORK)
    rows = left_join(
        batch.with_members(rows, "naming"), names.select("naming", *KEYS, "branch"), ["naming", *KEYS]
    )
    return rows.select("case", pl.col("BRANCHCONSTRAINT").alias("constraint_name"), "branch", weight="FACTOR")
