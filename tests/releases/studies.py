"""The released study, and what the tests of upgrades need to know of today's steps."""

import zipfile
from pathlib import Path
from typing import NamedTuple

import dagster as dg

from tpm_pipeline.assets.definitions import defs
from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.table import name_of
from tpm_pipeline.storage.study import Study

FORMAT_1 = Path(__file__).parent / "format-1/study.zip"


class Step(NamedTuple):
    version: int
    tables: list[str]
    reads: set[str]
    """The tables that its own are made from."""


def unpack_format_1(folder):
    """Returns the study. The figures that the release read from it are beside it, in figures/."""
    with zipfile.ZipFile(FORMAT_1) as archive:
        archive.extractall(folder)
    return folder / "study"


def steps_with_tables(study):
    """By name, in the order in which they run."""
    graph, steps = defs.resolve_asset_graph(), {}
    for step in state_of(Study.open(study)).steps:
        if tables := [name_of(table) for table in step.makes]:
            parents = (key for table in tables for key in graph.get(dg.AssetKey(table)).parent_keys)
            steps[step.name] = Step(step.version, tables, {key.path[-1] for key in parents} - set(tables))
    return steps
