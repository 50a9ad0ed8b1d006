"""Downloading as a Dagster asset. It stays off the network unless tpm.toml turns it on."""

import warnings
from collections.abc import Sequence
from typing import Any

import dagster as dg

from tpm_pipeline.contracts.calendar import name_months
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.fetch.run import Say, fetch
from tpm_pipeline.storage.settings_file import load_settings
from tpm_pipeline.storage.study import Study

from .partitions import MONTHS
from .wiring import MONTHS_IN_A_RUN

_OFF = "Downloading is off. To turn it on, set enabled = true under [fetch] in tpm.toml."


def download_months(study: Study, months: Sequence[str], log: Say) -> dict[str, Any]:
    """Download what the months need, if downloading is on. Returns what happened, as metadata."""
    settings = load_settings(study)
    if not settings.fetch.enabled:
        log(_OFF)
        return {"enabled": False, "notes": _OFF}

    def progress(task: str, done: int, total: int) -> None:
        if total >= 10 and 10 * done // total != 10 * (done - 1) // total:
            log(f"{task}: {done:,} of {total:,}")

    plan, done = fetch(study, settings, months, log, progress)
    return {
        "enabled": True,
        "months": name_months(months),  # a range run gives this one record to each of its partitions
        "files_downloaded": done.files,
        "bytes_downloaded": done.size,
        "files_republished": len(done.replaced),
        "files_already_up_to_date": plan.current,
        "notes": "\n".join(plan.notes),
    }


with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):  # or every command would print it
    _monthly_asset = dg.asset(
        group_name="raw_months",
        partitions_def=MONTHS,
        required_resource_keys={"session"},
        backfill_policy=dg.BackfillPolicy.multi_run(MONTHS_IN_A_RUN),
    )


@_monthly_asset
def downloads(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
    """The month's cases and datasets, downloaded to market/emi/. Off unless [fetch] in tpm.toml turns it on."""
    try:
        return dg.MaterializeResult(
            metadata=download_months(
                context.resources.session.state.study, context.partition_keys, context.log.info
            )
        )
    except TpmError as error:
        raise dg.Failure(str(error), allow_retries=False) from None
