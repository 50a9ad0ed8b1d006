"""`tpm explain`: the working behind one figure, from the stored tables, ending on the warehouse's own."""

from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.contracts.investments import InvestmentMethods
from tpm_pipeline.contracts.tracing import Coverage
from tpm_pipeline.storage.records import WHOLE_STUDY
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.study import Study

from ..results import chosen_period, warn_if_drifted, warn_if_stale
from . import deeper_connection, interval, investments, regions, rentals, simple_method
from .subject import Subject

_TOPICS = [deeper_connection, simple_method, investments, rentals, regions]


def _topics_that_know(subject: Subject, topics: Sequence[ModuleType]) -> list[ModuleType]:
    """Those that have its asset or investment. Each topic has the functions names, customers and explain."""
    names_by_topic = {topic: topic.names(subject) for topic in topics}
    knowing = [topic for topic in topics if subject.name in names_by_topic[topic]]
    if not knowing:
        suggestion = nearest(subject.name, set().union(*names_by_topic.values()))
        raise TpmError(f"{subject.period} has no asset or investment '{subject.name}'.{suggestion}")
    return knowing


def _check_customer_is_known(subject: Subject, topics: Sequence[ModuleType]) -> None:
    customers = set().union(*(topic.customers(subject) for topic in topics))
    if subject.customer not in customers:
        suggestion = nearest(subject.customer, customers)
        raise TpmError(f"{subject.period} has no customer '{subject.customer}'.{suggestion}")


def _explain_figure(state: State, customer: str, name: str, period: str | None) -> None:
    # The register belongs to no period, so it can be explained in a study that has none.
    if not period and state.files(InvestmentMethods) and not state.files(Coverage):
        subject, topics = Subject(state, WHOLE_STUDY, customer, name), [investments]
    else:
        subject, topics = Subject(state, chosen_period(state, period), customer, name), _TOPICS
    knowing = _topics_that_know(subject, topics)
    _check_customer_is_known(subject, topics)
    for topic in knowing:
        topic.explain(subject)


def explain(folder: Path, names: Sequence[str], period: str | None, when: str | None) -> None:
    if len(names) != 2 and not (when and len(names) == 1):
        raise TpmError("Give a customer and an asset or investment; or an asset and --interval.")
    study = Study.open(folder)
    with study.working():
        state = state_of(study)
        warn_if_stale(state)
        warn_if_drifted(state)
        if when:
            customer = names[0] if len(names) == 2 else None
            interval.explain(state, names[-1], when, customer)
        else:
            _explain_figure(state, names[0], names[1], period)
