"""`tpm explain`: the working behind one figure, from the stored tables, ending on the warehouse's own."""

from collections.abc import Sequence
from pathlib import Path

from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.contracts.investments import InvestmentMethods
from tpm_pipeline.contracts.tracing import Coverage
from tpm_pipeline.storage.records import WHOLE_STUDY
from tpm_pipeline.storage.study import Study

from ..results import chosen_period, warn_if_drifted, warn_if_stale
from . import deeper_connection, interval, investments, regions, rentals, simple_method
from .subject import Subject

_TOPICS = [deeper_connection, simple_method, investments, rentals, regions]


def explain(folder: Path, names: Sequence[str], period: str | None, when: str | None) -> None:
    if len(names) != 2 and not (when and len(names) == 1):
        raise TpmError("Give a customer and an asset or investment; or an asset and --interval.")
    study = Study.open(folder)
    with study.working():
        state = state_of(study)
        warn_if_stale(state)
        warn_if_drifted(state)
        if when:
            return interval.explain(state, names[-1], when, names[0] if len(names) == 2 else None)
        # The register belongs to no period, so it can be explained in a study that has none.
        has_register_alone = not period and state.files(InvestmentMethods) and not state.files(Coverage)
        topics = [investments] if has_register_alone else _TOPICS
        subject = Subject(state, WHOLE_STUDY if has_register_alone else chosen_period(state, period), *names)
        known = {topic: topic.names(subject) for topic in topics}
        if not any(subject.name in found for found in known.values()):
            match = nearest(subject.name, set().union(*known.values()))
            raise TpmError(f"{subject.period} has no asset or investment '{subject.name}'.{match}")
        customers = set().union(*(topic.customers(subject) for topic in topics))
        if subject.customer not in customers:
            raise TpmError(
                f"{subject.period} has no customer '{subject.customer}'.{nearest(subject.customer, customers)}"
            )
        for topic in (topic for topic, found in known.items() if subject.name in found):
            topic.explain(subject)
