"""Downloading as a Dagster asset. It stays off the network unless tpm.toml turns it on."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dagster as dg

from tpm_pipeline.assets.common import MONTHS
from tpm_pipeline.assets.common.dagster_internals import output_without_materialisation
from tpm_pipeline.assets.common.declare import shared_arguments
from tpm_pipeline.assets.common.events import is_backfill
from tpm_pipeline.assets.common.session import Session
from tpm_pipeline.contracts.calendar import name_months
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.storage.settings_file import load_settings
from tpm_pipeline.storage.study import Study

_DESCRIPTION = (
    "The month's cases and datasets, downloaded to market/emi/. Off unless [fetch] in tpm.toml turns it on."
)
_OFF = "Downloading is off. To turn it on, set enabled = true under [fetch] in tpm.toml."


def _completes_another_tenth(done: int, total: int) -> bool:
    """Progress is logged ten times for a long task, and not at all for a short one."""
    return total >= 10 and 10 * done // total != 10 * (done - 1) // total


def download_months(study: Study, months: Sequence[str], log: Callable[[str], object]) -> dict[str, Any]:
    """Download what the months need, if downloading is on. Returns what happened, as metadata."""
    settings = load_settings(study)
    if not settings.fetch.enabled:
        log(_OFF)
        return {"enabled": False, "notes": _OFF}

    from tpm_pipeline.fetch.run import fetch  # Azure's client is slow to import, and most runs do without it

    def progress(task: str, done: int, total: int, detail: str = "") -> None:
        if _completes_another_tenth(done, total):
            log(f"{task}: {done:,} of {total:,}")

    plan, downloaded = fetch(study, settings, months, log, progress)
    return {
        "enabled": True,
        "months": name_months(months),  # a range run gives this one record to each of its partitions
        "files_downloaded": downloaded.files,
        "bytes_downloaded": downloaded.size,
        "files_republished": len(downloaded.replaced),
        "files_already_up_to_date": plan.current,
        "notes": "\n".join(plan.notes),
    }


@dg.multi_asset(
    specs=[dg.AssetSpec("downloads", description=_DESCRIPTION, skippable=True)],
    **shared_arguments(MONTHS),
    group_name="raw",
    code_version="1",
)
def downloads(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult | dg.AssetObservation]:
    """Download the months' market files, if tpm.toml turns that on."""
    session: Session = context.resources.study
    try:
        metadata = download_months(session.state.study, context.partition_keys, context.log.info)
    except TpmError as error:
        raise dg.Failure(str(error), allow_retries=False) from None
    if metadata["enabled"]:
        session.look_again()
    if metadata["enabled"] or is_backfill(context):
        # The version is constant, so that a download alone makes nothing stale. A new or changed file
        # does that, through the version of its own source asset.
        yield dg.MaterializeResult(metadata=metadata, data_version=dg.DataVersion("see market"))
    else:
        yield dg.AssetObservation("downloads", _OFF, metadata, context.partition_keys[-1])
        yield output_without_materialisation(dg.AssetKey("downloads"))
