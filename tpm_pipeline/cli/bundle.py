"""`tpm export --bundle`."""

from dataclasses import asdict
from pathlib import Path

from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.storage import bundles
from tpm_pipeline.storage.files import sha256_of
from tpm_pipeline.storage.frozen import period_evidence
from tpm_pipeline.storage.own_files import study_files_among
from tpm_pipeline.storage.study import Study

from .results import chosen_period, warn_if_stale
from .terminal import say


def _refuse_to_replace(path: Path, period: str) -> None:
    """Only an earlier bundle of the same period is replaced unasked."""
    try:
        is_earlier_export = bundles.read_contents(path)["publication"].get("name") == period
    except TpmError:
        is_earlier_export = False
    if not is_earlier_export:
        raise TpmError(
            f"{path} is not an earlier bundle of {period}. Choose another name, or add --overwrite."
        )


def export_bundle(folder: Path, target: Path | None, period: str | None, overwrite: bool) -> None:
    study = Study.open(folder)
    with study.working():
        state = state_of(study, look_only=True)
        partition = chosen_period(state, period)
        target = target or folder / "export"
        if target.is_dir() or not (target.suffix or target.exists()):
            target = target / f"{partition.name}.bundle.zip"
        if study_files_among(study, [target]):
            raise TpmError(f"{target} is among the study's own files. Export somewhere else.")
        if target.exists() and not overwrite:
            _refuse_to_replace(target, partition.name)
        warn_if_stale(state)
        with study.lock(partition.lock_name):
            state.forget(partition)
            publication, members = period_evidence(state, partition.name)
    bundles.write_bundle(target, asdict(publication), members)
    say(f"Wrote the evidence for {partition} to {target}. Its SHA-256 is {sha256_of(target)}.")
