"""`tpm verify`: every stored file of a study, or of a bundle, against its hash."""

import json
from pathlib import Path

from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.errors import TpmError, counted
from tpm_pipeline.storage import verification
from tpm_pipeline.storage.files import sha256_of
from tpm_pipeline.storage.study import Study

from .terminal import say


def _verify_bundle(path: Path) -> None:
    publication, members = verification.read_bundle(path)
    say(f"{path} is sound: {counted(len(members), 'file')} of {publication}, dated {publication.published}.")
    if "manifest.json" in members:
        market_files = json.loads(members["manifest.json"])["market_files"]
        say(
            f"Its manifest gives the hashes of {counted(len(market_files), 'market file')}, which it does not hold."
        )
    say(f"Its own SHA-256, to compare with the sender's, is {sha256_of(path)}.")


def _verify_study(folder: Path) -> None:
    study = Study.open(folder)
    with study.working():
        checked, problems = verification.verify_study(state_of(study, look_only=True))
    if problems:
        raise TpmError("\n".join(problems))
    say(f"All is sound: {counted(checked, 'stored file')} checked against their hashes.")


def verify(path: Path) -> None:
    if path.is_file() or path.suffix.lower() == ".zip":
        _verify_bundle(path)
    else:
        _verify_study(path)
