"""The files that a market model is read from."""

from pathlib import Path

from tpm_pipeline.settings import Model

from .files import sha256_of
from .study import Study

PATTERN = "[!.~]*.[cC][sS][vV]"
"""CSV files, less hidden ones and Excel's locks."""


def folder_of(study: Study, model: Model) -> Path:
    return study.root / model.jade


def paths(study: Study, model: Model) -> dict[str, Path]:
    """The JADE folder's CSV files and the run file, by name."""
    folder = folder_of(study, model)
    files = {path.name: path for path in folder.glob(PATTERN)}
    if model.run:
        files[model.run] = folder / model.run
    return {name: path for name, path in sorted(files.items()) if path.is_file()}


def _hash(path: Path) -> str:
    try:
        return sha256_of(path)
    except OSError:  # reading the model will say why, and only that model fails
        return "unreadable"


def hashes(study: Study, model: Model) -> dict[str, str]:
    return {name: _hash(path) for name, path in paths(study, model).items()}
