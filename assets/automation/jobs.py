"""The jobs that bring a study up to date, by launching runs of the asset jobs. Their pages link to those runs."""

from collections.abc import Callable

import dagster as dg

from tpm_pipeline.assets.common import MONTHS, PERIODS
from tpm_pipeline.assets.common.observation import observe_once
from tpm_pipeline.contracts.errors import TpmError

from .instance import with_fast_log
from .refresh import Refresh

ONE_AT_A_TIME = {"tpm/refresh": "study"}


def _refresh(context: dg.OpExecutionContext, what_to_do: Callable[[Refresh], None]) -> None:
    session = context.resources.study
    with with_fast_log(context.instance, session.state.study) as instance:
        refresh = Refresh(session, instance, context.run.run_id)
        try:
            what_to_do(refresh)
        except TpmError as error:
            refresh.refusals.append(str(error))
    links = {purpose: dg.MetadataValue.dagster_run(run_id) for purpose, run_id in refresh.runs.items()}
    for notice in refresh.notices:
        context.log.info(notice)
    if refresh.failures:
        raise dg.Failure("\n".join(refresh.failures), links, allow_retries=False)
    context.add_output_metadata(links or {"runs": "None was needed."})


@dg.op(required_resource_keys={"study"})
def materialise_what_is_out_of_date(context: dg.OpExecutionContext) -> None:
    periods = [context.partition_key] if context.has_partition_key else None
    _refresh(context, lambda refresh: refresh.run(periods))


@dg.op(required_resource_keys={"study"})
def take_in_the_month(context: dg.OpExecutionContext) -> None:
    _refresh(context, lambda refresh: refresh.take_in(context.partition_key, context.log.info))


@dg.op(required_resource_keys={"study"})
def read_new_market_files(context: dg.OpExecutionContext) -> None:
    observe_once(context.instance, context.resources.study)


@dg.job(tags=ONE_AT_A_TIME)
def run_everything() -> None:
    """Bring the whole study up to date, as `tpm run` does. Only what is out of date is materialised."""
    materialise_what_is_out_of_date()


@dg.job(tags=ONE_AT_A_TIME, partitions_def=PERIODS)
def run_period() -> None:
    """Bring one period and its months up to date, as `tpm run --period` does. Traced months are reused."""
    materialise_what_is_out_of_date()


@dg.job(tags=ONE_AT_A_TIME, partitions_def=MONTHS)
def run_month() -> None:
    """Take in a month, with anything late for the two before it, and refresh the periods that contain them."""
    take_in_the_month()


@dg.job(tags=ONE_AT_A_TIME)
def observe_inputs() -> None:
    """Find which months new market files belong to, so that the UI shows what is stale. It changes no result."""
    read_new_market_files()
