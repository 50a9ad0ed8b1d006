"""Whether writing to a path would harm a study, by whatever route the path leads there."""

import os
from collections.abc import Iterator
from pathlib import Path

from .study import Study


def _links_in(folder: Path) -> Iterator[Path]:
    if folder.is_dir():
        with os.scandir(folder) as entries:
            for entry in entries:
                if entry.is_symlink():
                    yield Path(entry.path)
                elif entry.is_dir():
                    yield from _links_in(Path(entry.path))


def _linked_inputs(study: Study) -> list[Path]:
    """The files and folders elsewhere that market/ and reference/ link to."""
    return [link.resolve() for folder in (study.market, study.reference) for link in _links_in(folder)]


def study_files_among(study: Study, paths: list[Path]) -> list[Path]:
    """Those of the paths that are among the study's inputs and results."""
    log = study.warehouse.with_name(f"{study.warehouse.name}.wal")
    others = [log, *_linked_inputs(study)]
    return [path for path in paths if study.holds(path) or any(map(path.resolve().is_relative_to, others))]


def leads_to_study_files(study: Study, path: Path) -> bool:
    """Whether a path is one of the study's files, or a folder that holds or links to any of them."""
    if study.root.is_relative_to(path.resolve()):
        return True
    routes = [path, *_links_in(path)]
    if study_files_among(study, routes):
        return True
    folders = [study.root, study.market, study.reference, study.store, study.published]
    places = [*(folder.resolve() for folder in folders), *_linked_inputs(study)]
    return any(place.is_relative_to(route.resolve()) for route in routes for place in places)
