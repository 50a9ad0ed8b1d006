"""Deleting what no result uses any more."""

from . import market_index, records
from .records import Partition
from .state import State


def tidy(state: State) -> None:
    """It does nothing while another process is at work, since that may be reading replaced files."""
    with state.study.workers() as workers:
        if workers:
            return
        published = [Partition("period", p.name) for p in state.ledger if p.kind == "period" and p.in_force]
        records.remove_unused(state.study, [*published, *filter(state.frozen, state.partitions("period"))])
        market_index.remove_unused(state.study)
