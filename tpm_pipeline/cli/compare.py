"""`tpm compare`: periods, studies, years, scenarios or regimes side by side, and the causes of a change."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

import polars as pl

from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.bills import changes
from tpm_pipeline.bills.changes import StoredPeriod
from tpm_pipeline.bills.regimes import regimes_in
from tpm_pipeline.contracts.analysis import NodeClasses, YearlyCharges
from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.simple_method import BenefitBasedCharges
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.contracts.tracing import DeeperConnectionCharges
from tpm_pipeline.methods.deeper_connection.scenarios import differences
from tpm_pipeline.storage import bundles
from tpm_pipeline.storage.ledger import read_ledger
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.study import Study

from .bills import show_changes, show_regimes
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
        "Benefit-based charges for investments.csv": read(BenefitBasedCharges).with_columns(
            asset="investment"
        ),
    }


def _open(stack: ExitStack, folder: Path) -> State:
    """The study, held until the stack closes so that no run tidies away what is being read."""
    study = Study.open(folder)
    stack.enter_context(study.working())
    state = state_of(study, look_only=True)
    warn_if_stale(state)
    return state


def _published(study: Study, period: str, version: int) -> StoredPeriod:
    """Version 0 stands for the last."""
    versions = {p.version: p for p in read_ledger(study) if (p.kind, p.name) == ("period", period)}
    if not versions:
        raise TpmError(f"Period {period} has never been published. A run does that once it is frozen.")
    if version and version not in versions:
        raise TpmError(f"Period {period} has no published version {version}. It has {some(versions)}.")
    publication = versions[version or max(versions)]
    members = bundles.read_members(study.root / publication.file)
    return changes.in_bundle(members, f"{period} as published (v{publication.version})")


def _two_periods(
    stack: ExitStack,
    folder: Path,
    other: Path | None,
    period: str | None,
    against: str | None,
    published: int | None,
) -> tuple[StoredPeriod, StoredPeriod]:
    if published is not None and (other or against):
        raise TpmError("--published compares a period with itself. Leave out the second study or period.")
    if published is None and not (other or against):
        raise TpmError(
            "Give a second study, or a second period with --with-period, or --published. "
            "`tpm compare --help` has the other comparisons."
        )
    state = _open(stack, folder)
    first = chosen_period(state, period)
    if published is not None:
        return _published(state.study, first.name, published), changes.in_study(
            state, first, f"{first.name} now"
        )
    if other is None:
        return changes.in_study(state, first), changes.in_study(state, chosen_period(state, against))
    other_state = _open(stack, other)
    second = chosen_period(other_state, against or first.name)
    return (
        changes.in_study(state, first, f"{folder} {first.name}"),
        changes.in_study(other_state, second, f"{other} {second.name}"),
    )


def _show(titles: list[str], before: Charges, after: Charges, keys: list[str]) -> None:
    for method, rows in before.items():
        if not set(keys) <= set(rows.columns):
            continue
        moved = differences(rows, after[method], keys).sort(pl.col("difference").abs(), descending=True)
        if moved.is_empty():
            say(f"\n{method}: none in either.", "bold")
            continue
        say(f"\n{method}", "bold")
        lines = [[*row[:-3], *map(money, row[-3:])] for row in moved.iter_rows()]
        sums = moved.select(moved.columns[-3:]).sum().row(0)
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
    causes: bool = False,
) -> None:
    if pooled and by != "customer":
        raise TpmError("Pooled charges are by customer only. Leave out --by.")
    if causes and (pooled or by != "customer"):
        raise TpmError("Causes are by customer, with nodes not pooled. Leave out --by and --pooled.")
    with ExitStack() as stack:
        before, after = _two_periods(stack, folder, other, period, against, published)
        if causes:
            _show_causes(changes.between_periods(before, after))
        else:
            titles = [before.title, after.title]
            _show(titles, _charges(before.read, pooled), _charges(after.read, pooled), _BY[by])


def _show_causes(found: Sequence[changes.Change]) -> None:
    changes.refuse_if_none_is_split(found)
    show_changes(found)


def compare_regimes(folder: Path, period: str | None, years: Sequence[int]) -> None:
    if len(years) > 1:
        raise TpmError("--regimes is for one pricing year. Give --pricing-year once, or leave it out.")
    with ExitStack() as stack:
        state = _open(stack, folder)
        partition = chosen_period(state, period)
        say(f"Period {partition.name}", "bold")
        show_regimes(regimes_in(state, partition, years[0] if years else None))


def compare_years(folder: Path, period: str | None, years: Sequence[str]) -> None:
    if len(years) != 2:
        raise TpmError("Give --year twice, as in --year 2019/20 --year 2020/21.")
    with ExitStack() as stack:
        state = _open(stack, folder)
        _show_causes(changes.between_years(changes.in_study(state, chosen_period(state, period)), *years))


def compare_scenarios(folder: Path, period: str | None, names: Sequence[str]) -> None:
    if len(names) > 2:
        raise TpmError("Give --scenario once, to compare it with the base case, or twice.")
    before, after = [changes.BASE_CASE, *names][-2:]
    with ExitStack() as stack:
        state = _open(stack, folder)
        stored = changes.in_study(state, chosen_period(state, period))
        _show_causes([changes.between_scenarios(stored, before, after)])


def compare_pricing_years(folder: Path, period: str | None, years: Sequence[int]) -> None:
    if len(years) != 2 or period:
        raise TpmError(
            "Give --pricing-year twice, as in --pricing-year 2025 --pricing-year 2026, and no period."
        )
    with ExitStack() as stack:
        _show_causes([changes.between_pricing_years(_open(stack, folder), years[0], years[1])])
