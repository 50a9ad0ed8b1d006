"""What the converters share: branches and nodes with their MW in each snapshot, and the frames made of them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl

from tpm_pipeline.contracts.errors import TpmError, refuse, some
from tpm_pipeline.sources import cells

# A bus may be out of balance by a watt, and this share of the largest power in the snapshot: a solver's rounding.
_BALANCE_TOLERANCE = 1e-4


class Name(NamedTuple):
    wanted: str
    full: str
    """With its kind, as in 'Line 3'. It is used in messages, and where the wanted name is blank or shared."""


class Branch(NamedTuple):
    """The MW that enter it at each end, in each snapshot. Their sum is its loss."""

    name: Name
    from_bus: str
    to_bus: str
    from_mw: np.ndarray
    to_mw: np.ndarray
    is_hvdc: bool = False


class Node(NamedTuple):
    """The MW that it puts into its bus in each snapshot, negative while it takes power."""

    name: Name
    bus: str
    injection_mw: np.ndarray


def _as_read(texts: Sequence[str]) -> list[str | None]:
    """As `trace_flows` will read them: it drops stray spaces, which could make two names one."""
    return pl.select(cells.tidy(pl.lit(pl.Series(texts, dtype=pl.String)))).to_series().to_list()


def distinct_names(names: Sequence[Name]) -> list[str]:
    """Each one's own name where that is its alone, and otherwise its full name."""
    wanted, full = _as_read([name.wanted for name in names]), _as_read([name.full for name in names])
    if alike := [name for name, count in Counter(full).items() if count > 1]:
        raise TpmError(f"Some names differ only in their spaces: {some(alike)}. Rename them.")
    uses = Counter(wanted)
    uses.update(theirs for own, theirs in zip(wanted, full, strict=True) if own != theirs)
    return [own if own and uses[own] == 1 else str(theirs) for own, theirs in zip(wanted, full, strict=True)]


def _in_snapshots(wrong: np.ndarray, snapshots: pd.Index | None) -> str:
    return "" if snapshots is None else f" in snapshot {some(snapshots[wrong], 2)}"


def _check_results_exist(
    branches: Sequence[Branch], nodes: Sequence[Node], snapshots: pd.Index | None
) -> None:
    powers = [(b.name, b.from_mw + b.to_mw) for b in branches] + [(n.name, n.injection_mw) for n in nodes]
    refuse(
        [
            f"{name.full} has no result{_in_snapshots(~np.isfinite(mw), snapshots)}. Solve the network again."
            for name, mw in powers
            if not np.isfinite(mw).all()
        ]
    )


def _into_buses(branches: Sequence[Branch], nodes: Sequence[Node]) -> Iterator[tuple[str, np.ndarray]]:
    for node in nodes:
        yield node.bus, node.injection_mw
    for branch in branches:
        yield branch.from_bus, -branch.from_mw
        yield branch.to_bus, -branch.to_mw


def surplus_by_bus(branches: Sequence[Branch], nodes: Sequence[Node]) -> dict[str, np.ndarray]:
    """The MW that arrive less the MW that leave, in each snapshot."""
    surplus: dict[str, np.ndarray] = {}
    for bus, mw in _into_buses(branches, nodes):
        surplus[bus] = surplus.get(bus, 0.0) + mw
    return surplus


def _check_balance(branches: Sequence[Branch], nodes: Sequence[Node], snapshots: pd.Index | None) -> None:
    """The last guard against a solve that failed, and against power in an element that was not read."""
    surplus = surplus_by_bus(branches, nodes)
    largest = np.max([np.abs(mw) for _, mw in _into_buses(branches, nodes)], axis=0)
    unbalanced = {bus: np.abs(mw) > 1e-6 + _BALANCE_TOLERANCE * largest for bus, mw in surplus.items()}
    refuse(
        [
            f"Bus {bus} is out of balance by up to {np.abs(surplus[bus]).max():.4g} MW"
            f"{_in_snapshots(wrong, snapshots)}. Solve the network again, and check that it converges. "
            "If it does, the program's own results do not add up there: docs/python.md has the known causes."
            for bus, wrong in unbalanced.items()
            if wrong.any()
        ]
    )


def _branch_rows(branches: Sequence[Branch]) -> pd.DataFrame:
    """The plain format's sending-end flow and losses, which give back the MW at both ends exactly.

    An idle line or transformer can draw its losses from both ends. The part that both ends draw alike is
    its fixed loss; the rest is sent from one end and lost on the way, so that nothing arrives.
    """
    from_mw = np.column_stack([branch.from_mw for branch in branches])
    to_mw = np.column_stack([branch.to_mw for branch in branches])
    at_both_ends = np.minimum(from_mw, to_mw).clip(min=0) + np.maximum(from_mw, to_mw).clip(max=0)
    from_mw, to_mw = from_mw - at_both_ends, to_mw - at_both_ends
    # Where power only leaves, as negative resistance can make it, the end that it leaves by is the receiver.
    flow = np.where(from_mw >= to_mw, from_mw, -to_mw)
    count = len(flow)
    return pd.DataFrame(
        {
            "branch": distinct_names([branch.name for branch in branches]) * count,
            "from_bus": [branch.from_bus for branch in branches] * count,
            "to_bus": [branch.to_bus for branch in branches] * count,
            "flow_mw": flow.ravel(),
            "loss_mw": (from_mw + to_mw).ravel(),
            "fixed_loss_mw": 2 * at_both_ends.ravel(),
            "is_hvdc": [branch.is_hvdc for branch in branches] * count,
        }
    )


def _node_rows(nodes: Sequence[Node]) -> pd.DataFrame:
    injection = np.column_stack([node.injection_mw for node in nodes])
    count = len(injection)
    return pd.DataFrame(
        {
            "node": distinct_names([node.name for node in nodes]) * count,
            "bus": [node.bus for node in nodes] * count,
            "generation_mw": np.where(injection > 0, injection, 0.0).ravel(),
            "load_mw": np.where(injection < 0, -injection, 0.0).ravel(),
        }
    )


def plain_frames(
    branches: Sequence[Branch], nodes: Sequence[Node], hours: pd.Series | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Branch flows and node flows. `hours` weighs each snapshot, by its label; without it there is just one."""
    if not branches or not nodes:
        lacking = "generator or load" if branches else "branch"
        raise TpmError(f"The network has no {lacking} in service, so there is nothing to trace.")
    snapshots = None if hours is None else hours.index
    _check_results_exist(branches, nodes, snapshots)
    _check_balance(branches, nodes, snapshots)
    branch_rows, node_rows = _branch_rows(branches), _node_rows(nodes)
    if hours is not None:
        for rows, each in ((branch_rows, len(branches)), (node_rows, len(nodes))):
            rows.insert(0, "snapshot", hours.index.repeat(each))
            rows["hours"] = hours.to_numpy(float).repeat(each)
    return branch_rows, node_rows
