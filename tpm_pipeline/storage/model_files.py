"""The files that a market model is read from."""

from pathlib import Path

from tpm_pipeline.settings import Model
from tpm_pipeline.sources.jade.folder import DATA_FILES

from .files import sha256_of
from .study import Study

PATTERN = "[!.~]*.[cC][sS][vV]"
"""CSV files, less hidden ones and Excel's locks."""
UNREADABLE = "unreadable"
"""In place of a file's hash."""


def folder_of(study: Study, model: Model) -> Path:
    return study.root / model.jade


def directories(study: Study, model: Model) -> list[Path]:
    """The JADE folder, and those within it that the reader may look in: its data files and their scenarios."""
    folder = folder_of(study, model)
    candidates = [folder, folder / DATA_FILES, *sorted(folder.glob(f"{DATA_FILES}/*"))]
    return [path for path in candidates if path.is_dir()]


def paths(study: Study, model: Model) -> dict[str, Path]:
    """The CSV files, and the run file whatever its suffix, by their paths within the JADE folder."""
    run_file = (model.run or "").lower()
    files = [
        path
        for directory in directories(study, model)
        for path in sorted(directory.glob("*"))
        if path.is_file() and (path.match(PATTERN) or path.name.lower() == run_file)
    ]
    return {path.relative_to(folder_of(study, model)).as_posix(): path for path in files}


def _hash(path: Path) -> str:
    try:
        return sha256_of(path)
    except OSError:  # reading the model will say why, and only that model fails
        return UNREADABLE


def hashes(study: Study, model: Model) -> dict[str, str]:
    return {name: _hash(path) for name, path in paths(study, model).items()}
