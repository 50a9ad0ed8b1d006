"""`tpm restore`: a frozen period's tables, put back from a bundle."""

from dataclasses import asdict, replace
from pathlib import Path

from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.errors import TpmError, counted
from tpm_pipeline.storage import bundles, damage, evidence, ledger, verification
from tpm_pipeline.storage.frozen import next_version
from tpm_pipeline.storage.ledger import Publication
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.study import Study

from .terminal import say


def _own_bundle(state: State, period: str) -> Path:
    publication = state.in_force("period", period)
    if publication is None:
        raise TpmError(f"published/ has no bundle of period {period}. Give one with --bundle.")
    return state.study.root / publication.file


def _refuse_other_figures(state: State, partition: Partition, offered: Publication, bundle: Path) -> None:
    if (offered.kind, offered.name) != ("period", partition.name):
        raise TpmError(f"{bundle} holds {offered}, not {partition}. Nothing was changed.")
    published = damage.published_files(state.study, partition, state.in_force("period", partition.name))
    if published is not None and published != offered.tables:
        raise TpmError(
            f"{bundle} holds other figures than those frozen for {partition}. Find the bundle that was made "
            "when it was frozen. Nothing was changed."
        )


def restore(folder: Path, period: str, bundle: Path | None) -> None:
    study, partition = Study.open(folder), Partition("period", period)
    with study.working(), study.lock(partition.lock_name), study.lock("published"):
        state = state_of(study, look_only=True)
        if not state.settings.period(period).frozen:
            raise TpmError(
                f"Period {period} is not frozen, so a run would replace it. Set frozen = true first."
            )
        bundle = bundle or _own_bundle(state, period)
        offered, members = verification.read_bundle(bundle)
        _refuse_other_figures(state, partition, offered, bundle)
        publication = state.in_force("period", period) or replace(
            offered, version=next_version(state, "period", period).version, in_force=True
        )
        study.mark_format()
        if bundle.resolve() != study.root / publication.file:
            bundles.write_bundle(study.root / publication.file, asdict(publication), members)
        ledger.enter(study, publication)
        evidence.restore_period(study, partition, members)
    say(f"Restored {counted(len(offered.tables), 'table')} of {partition}. Next: tpm run {folder}")
