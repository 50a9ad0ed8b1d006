"""What anyone who reads a study's figures should be told first."""

from tpm_pipeline.contracts.errors import TpmError, counted, some

from .records import WHOLE_STUDY, name_partitions
from .state import State


def drifted_rows(state: State) -> list[str]:
    """The frozen months of rentals and pricing years that today's inputs would give other figures for."""
    partitions = [*state.partitions("month", stored=True), WHOLE_STUDY]
    drifted = (
        name for partition in partitions for r in state.records(partition).values() for name in r.drifted
    )
    return list(dict.fromkeys(drifted))


def out_of_date_warning(state: State) -> str | None:
    """A sentence for the reader if `tpm run` would change any result, and otherwise None."""
    try:
        stale, unread = name_partitions(state.plan()), state.market.unread
    except TpmError as error:
        return f"Results may be out of date, for the inputs cannot be read: {error}"
    if stale:
        return f"Results are out of date for {stale}. `tpm status` says why."
    if unread:
        files = counted(len(unread), "new or changed file")
        return f"Results may be out of date: market/ has {files} ({some(unread, 2)}). `tpm status` says more."
    return None
