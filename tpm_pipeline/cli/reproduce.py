"""`tpm reproduce`: a period's figures made again, in a new study, from its manifest alone."""

import shutil
from pathlib import Path

import tomlkit

from tpm_pipeline.assets.pipeline import state_of
from tpm_pipeline.contracts.errors import TpmError, refuse, some
from tpm_pipeline.storage.files import read_json
from tpm_pipeline.storage.study import Study

from .run import run_and_report
from .terminal import say


def _without_blanks(settings: object) -> object:
    if isinstance(settings, dict):
        return {name: _without_blanks(value) for name, value in settings.items() if value is not None}
    return list(map(_without_blanks, settings)) if isinstance(settings, list) else settings


def reproduce(folder: Path, period: str, target: Path) -> None:
    study = Study.open(folder)
    state = state_of(study)
    state.settings.period(period)
    manifest = read_json(study.root / "manifests" / f"{period}.json")
    if not manifest:
        raise TpmError(f"manifests/{period}.json is absent or damaged. `tpm run {folder}` writes it.")
    if target.exists() and any(target.iterdir()):
        raise TpmError(f"{target} already holds files. Give a new or empty folder.")
    present = {
        sha256: study.root / path for sha256, path in state.market.files.select("sha256", "path").iter_rows()
    }
    sources = {
        name: present.get(sha, study.superseded(sha)) for name, sha in manifest["market_files"].items()
    }
    sources |= {name: study.reference_copy(sha) for name, sha in manifest["reference_files"].items()}
    refuse(
        [
            f"{name}: the version in the manifest is no longer in the study. Restore it to market/, under any name."
            for name, path in sources.items()
            if not path.exists() or not (target / name).resolve().is_relative_to(target.resolve())
        ]
    )
    for name, path in sources.items():
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target / name)
    (target / "tpm.toml").write_text(tomlkit.dumps(_without_blanks(manifest["settings"])), encoding="utf-8")  # type: ignore[arg-type]
    run_and_report(target, period)
    again = read_json(target / "manifests" / f"{period}.json")
    if differing := [
        name for name, result in manifest["results"].items() if again["results"].get(name) != result
    ]:
        versions = [
            f"{name} {was}"
            for name, was in manifest["versions"].items()
            if name != "code" and again["versions"].get(name) != was
        ]
        cause = (
            f"They were made with {', '.join(versions)}"
            if versions
            else "Compare the two manifests' versions"
        )
        raise TpmError(f"These tables are not byte for byte the same: {some(differing)}. {cause}.")
    say(f"\nAll {len(manifest['results'])} tables of period {period} were reproduced exactly.", "bold")
