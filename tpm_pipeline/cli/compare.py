"""`tpm compare`: two periods, two studies, or a period's published and present figures, side by side."""

from collections.abc import Callable
from pathlib import Path

import polars as pl

from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.analysis import NodeClasses, YearlyCharges
from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.simple_method import BenefitBasedCharges
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.contracts.tracing import DeeperConnectionCharges
from tpm_pipeline.methods.deeper_connection.scenarios import differences
from tpm_pipeline.storage import bundles
from tpm_pipeline.storage.ledger import read_ledger
from tpm_pipeline.storage.study import Study

from .results import chosen_period, warn_if_stale
from .terminal import money, say, table

Charges = dict[str, pl.DataFrame]
"""By the title of their method."""
_BY = {"customer": ["customer"], "class": ["customer_class", "island"], "asset": ["asset"]}


def _charges(read: Callable[[Contract], pl.DataFrame], pooled: bool) -> Charges:
    if pooled:
        rows = read(YearlyCharges).filter("pooled", capacity_year="whole")
        return {"Deeper connection charges, nodes pooled by region": rows}
    deeper = read(DeeperConnectionCharges).join(read(NodeClasses), on=["node", "direction", "customer"])
    return {
        "Deeper connection charges": deeper,
        "Benefit-based charges": read(BenefitBasedCharges).with_columns(asset="investment"),
    }


def _stored_charges(folder: Path, period: str | None, pooled: bool) -> tuple[str, Charges]:
    study = Study.open(folder)
    with study.working():
        state = state_of(study, look_only=True)
        partition = chosen_period(state, period)
        warn_if_stale(state)
        return partition.name, _charges(lambda table: state.read(table, partition), pooled)


def _published_charges(folder: Path, period: str, version: int, pooled: bool) -> tuple[str, Charges]:
    """Version 0 stands for the last."""
    study = Study.open(folder)
    versions = {p.version: p for p in read_ledger(study) if (p.kind, p.name) == ("period", period)}
    if not versions:
        raise TpmError(f"Period {period} has never been published. A run does that once it is frozen.")
    if version and version not in versions:
        raise TpmError(f"Period {period} has no published version {version}. It has {some(versions)}.")
    publication = versions[version or max(versions)]
    members = bundles.read_members(study.root / publication.file)
    title = f"{period} as published (v{publication.version})"
    return title, _charges(lambda table: bundles.table_in(members, table), pooled)


def _show(titles: list[str], before: Charges, after: Charges, keys: list[str]) -> None:
    for method, rows in before.items():
        if not set(keys) <= set(rows.columns):
            continue
        changes = differences(rows, after[method], keys).sort(pl.col("difference").abs(), descending=True)
        if changes.is_empty():
            say(f"\n{method}: none in either.", "bold")
            continue
        say(f"\n{method}", "bold")
        lines = [[*row[:-3], *map(money, row[-3:])] for row in changes.iter_rows()]
        sums = changes.select(changes.columns[-3:]).sum().row(0)
        total = ["Total", *("" for _ in keys[1:]), *map(money, sums)]
        table([*(key.replace("_", " ").capitalize() for key in keys), *titles, "Difference"], [*lines, total])


def compare(
    folder: Path,
    other: Path | None,
    period: str | None,
    against: str | None,
    by: str,
    pooled: bool,
    published: int | None = None,
) -> None:
    if pooled and by != "customer":
        raise TpmError("Pooled charges are by customer only. Leave out --by.")
    if published is not None:
        if other or against:
            raise TpmError("--published compares a period with itself. Leave out the second study or period.")
        name, after = _stored_charges(folder, period, pooled)
        title, before = _published_charges(folder, name, published, pooled)
        _show([title, f"{name} now"], before, after, _BY[by])
    elif other or against:
        first, before = _stored_charges(folder, period, pooled)
        second, after = _stored_charges(other or folder, against or first, pooled)
        _show(
            [f"{folder} {first}", f"{other} {second}"] if other else [first, second], before, after, _BY[by]
        )
    else:
        raise TpmError("Give a second study, or a second period with --with-period, or --published.")
