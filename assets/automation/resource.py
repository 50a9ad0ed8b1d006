"""The resource `study`, for runs that are launched from the UI or by the daemon."""

import os
from collections.abc import Iterator

import dagster as dg

from tpm_pipeline.assets.common.dagster_internals import record_failed_run
from tpm_pipeline.assets.common.running import one_step
from tpm_pipeline.assets.common.session import Session
from tpm_pipeline.assets.graph import INPUTS, check_references, state_of
from tpm_pipeline.assets.outputs.warehouse import warehouse
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.storage.frozen import record_publications
from tpm_pipeline.storage.outcome import bring_up_to_date, failure_messages
from tpm_pipeline.storage.records import WHOLE_STUDY
from tpm_pipeline.storage.study import Study
from tpm_pipeline.storage.tidy import tidy

from .jobs import run_month
from .refresh import Refresh

STUDY_VARIABLE = "TPM_STUDY"
TAKE_IN_TAG = "tpm/then_take_in"


def study_in_use() -> Study:
    """The study that TPM_STUDY names; without it, the one that `tpm demo` makes."""
    return Study.open(os.environ.get(STUDY_VARIABLE) or "tpm-demo")


def _take_in(context: dg.InitResourceContext, session: Session, month: str) -> list[str]:
    """A schedule can launch only one job, so its run of the monthly assets launches the rest as it ends."""
    assert context.instance and context.run and context.log
    if context.instance.get_run_ids(
        dg.RunsFilter([context.run.run_id], statuses=[dg.DagsterRunStatus.CANCELING])
    ):
        return []
    refresh = Refresh(session, context.instance, context.run.run_id)
    refresh.take_in(month, context.log.info)
    for purpose, run_id in refresh.runs.items():
        context.log.info(f"Launched run {run_id} for {purpose}.")
    return refresh.failures


def _keep_the_warehouse_current(session: Session) -> list[str]:
    """Whichever assets a run materialised, analysts then find them in the warehouse."""
    state = session.state
    if not any(outcome.ran for outcome in session.outcomes):
        return []
    state.forget()
    record_publications(state)
    return failure_messages(
        [bring_up_to_date(state, WHOLE_STUDY, [state.step("warehouse")], one_step(warehouse))]
    )


def _show_as_failed_run(context: dg.InitResourceContext, month: str, failures: list[str]) -> None:
    """A resource cannot fail its run as it ends, so the schedule would seem to have brought the periods up to date."""
    assert context.instance and context.run
    tags = {"dagster/partition": month, "tpm/launched_by": context.run.run_id, "dagster/max_retries": "0"}
    job = run_month.with_top_level_resources({"study": study})
    record_failed_run(job, context.instance, tags, "\n".join(failures))


def _finish(context: dg.InitResourceContext, session: Session) -> None:
    assert context.log
    month = context.run.tags.get(TAKE_IN_TAG) if context.run else None
    try:
        failures = _take_in(context, session, month) if month else _keep_the_warehouse_current(session)
    except TpmError as error:
        failures = [str(error)]
    for failure in failures:
        context.log.error(failure)
    if month and failures:
        _show_as_failed_run(context, month, failures)


@dg.resource(description="The study folder that the environment variable TPM_STUDY names.")
def study(context: dg.InitResourceContext) -> Iterator[Session]:
    try:
        folder = study_in_use()
        session = Session(state_of(folder), INPUTS)
        if context.run and TAKE_IN_TAG in context.run.tags:
            # Dagster ignores an error at a resource's end, so there a bad file would leave the run a success.
            check_references(session.state)
        record_publications(session.state)
    except TpmError as error:
        raise dg.Failure(str(error)) from None
    with folder.working(context.run.run_id if context.run else ""):
        yield session
        _finish(context, session)
    tidy(session.state)
