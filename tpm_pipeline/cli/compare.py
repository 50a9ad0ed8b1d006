"""`tpm compare`: periods, studies, years, scenarios or regimes side by side, and the causes of a change."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.bills import changes
from tpm_pipeline.bills.regimes import regimes_in
from tpm_pipeline.bills.stored_periods import StoredPeriod, in_bundle, in_study
from tpm_pipeline.contracts.analysis import NodeClasses, YearlyCharges
from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.simple_method import BenefitBasedCharges
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.contracts.tracing import DeeperConnectionCharges
from tpm_pipeline.methods.deeper_connection.scenarios import differences
from tpm_pipeline.storage import bundles
from tpm_pipeline.storage.ledger import read_ledger
from tpm_pipeline.storage.records import Partition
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


@contextmanager
def _reading(folder: Path) -> Iterator[State]:
    """The study is held meanwhile, so that no run tidies away what is being read."""
    study = Study.open(folder)
    with study.working():
        state = state_of(study, look_only=True)
        warn_if_stale(state)
        yield state


def _published(study: Study, period: str, version: int) -> StoredPeriod:
    """Version 0 stands for the last."""
    versions = {p.version: p for p in read_ledger(study) if (p.kind, p.name) == ("period", period)}
    if not versions:
        raise TpmError(f"Period {period} has never been published. A run does that once it is frozen.")
    if version and version not in versions:
        raise TpmError(f"Period {period} has no published version {version}. It has {some(versions)}.")
    publication = versions[version or max(versions)]
    members = bundles.read_members(study.root / publication.file)
    return in_bundle(members, f"{period} as published (v{publication.version})")


def _check_second_side_is_given_once(other: Path | None, against: str | None, published: int | None) -> None:
    if published is not None and (other or against):
        raise TpmError("--published compares a period with itself. Leave out the second study or period.")
    if published is None and not (other or against):
        raise TpmError(
            "Give a second study, or a second period with --with-period, or --published. "
            "`tpm compare --help` has the other comparisons."
        )


def _period_of_other_study(state: State, folder: Path, name: str) -> Partition:
    try:
        return chosen_period(state, name)
    except TpmError as error:
        raise TpmError(
            f"In {folder}: {error}\n--period chooses the first study's period, and --with-period the second's."
        ) from error


@contextmanager
def _two_periods(
    folder: Path, other: Path | None, period: str | None, against: str | None, published: int | None
) -> Iterator[tuple[StoredPeriod, StoredPeriod]]:
    with _reading(folder) as state:
        first = chosen_period(state, period)
        if published is not None:
            yield _published(state.study, first.name, published), in_study(state, first, f"{first.name} now")
        elif other is None:
            yield in_study(state, first), in_study(state, chosen_period(state, against))
        else:
            with _reading(other) as other_state:
                second = _period_of_other_study(other_state, other, against or first.name)
                yield (
                    in_study(state, first, f"{folder} {first.name}"),
                    in_study(other_state, second, f"{other} {second.name}"),
                )


def _show_differences(titles: list[str], before: pl.DataFrame, after: pl.DataFrame, keys: list[str]) -> None:
    rows = differences(before, after, keys).sort(pl.col("difference").abs(), descending=True)
    names, amounts = rows.select(keys), rows.drop(keys)
    lines = [[*name, *map(money, amount)] for name, amount in zip(names.rows(), amounts.rows(), strict=True)]
    lines.append(["Total", *("" for _ in keys[1:]), *map(money, amounts.sum().row(0))])
    table([*(key.replace("_", " ").capitalize() for key in keys), *titles, "Difference"], lines)
    for title, charges in zip(titles, (before, after), strict=True):
        if charges.is_empty():
            say(
                f"{title} has none of these charges, perhaps for want of inputs. They are shown as 0.",
                "yellow",
            )


def _show_charges(titles: list[str], before: Charges, after: Charges, keys: list[str]) -> None:
    for method in before:
        if not set(keys) <= set(before[method].columns):  # benefit-based charges have no class or island
            continue
        if before[method].is_empty() and after[method].is_empty():
            say(f"\n{method}: none in either.", "bold")
        else:
            say(f"\n{method}", "bold")
            _show_differences(titles, before[method], after[method], keys)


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
    _check_second_side_is_given_once(other, against, published)
    with _two_periods(folder, other, period, against, published) as (before, after):
        if causes:
            _show_causes(changes.between_periods(before, after))
        else:
            titles = [before.title, after.title]
            _show_charges(titles, _charges(before.read, pooled), _charges(after.read, pooled), _BY[by])


def _show_causes(by_kind_of_charge: Sequence[changes.Change]) -> None:
    changes.refuse_if_none_is_split(by_kind_of_charge)
    show_changes(by_kind_of_charge)


def compare_regimes(folder: Path, period: str | None, years: Sequence[int]) -> None:
    if len(years) > 1:
        raise TpmError("--regimes is for one pricing year. Give --pricing-year once, or leave it out.")
    with _reading(folder) as state:
        partition = chosen_period(state, period)
        say(f"Period {partition.name}", "bold")
        show_regimes(regimes_in(state, partition, years[0] if years else None))


def compare_years(folder: Path, period: str | None, years: Sequence[str]) -> None:
    if len(years) != 2:
        raise TpmError("Give --year twice, as in --year 2019/20 --year 2020/21.")
    with _reading(folder) as state:
        _show_causes(changes.between_years(in_study(state, chosen_period(state, period)), *years))


def compare_scenarios(folder: Path, period: str | None, names: Sequence[str]) -> None:
    if len(names) > 2:
        raise TpmError("Give --scenario once, to compare it with the base case, or twice.")
    before, after = names if len(names) == 2 else (changes.BASE_CASE, names[0])
    with _reading(folder) as state:
        stored = in_study(state, chosen_period(state, period))
        _show_causes([changes.between_scenarios(stored, before, after)])


def compare_pricing_years(folder: Path, period: str | None, years: Sequence[int]) -> None:
    if len(years) != 2 or period:
        raise TpmError(
            "Give --pricing-year twice, as in --pricing-year 2025 --pricing-year 2026, and no period."
        )
    with _reading(folder) as state:
        _show_causes([changes.between_pricing_years(state, years[0], years[1])])
