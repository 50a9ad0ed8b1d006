"""The steps of reading a JADE folder, in order."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from tpm_pipeline.contracts.market_model.case import Tables
from tpm_pipeline.contracts.market_model.system import (
    SystemBlocks,
    SystemDemand,
    SystemLines,
    SystemLoads,
    SystemRuns,
    SystemSheddingTranches,
    SystemStages,
    system_of,
)

from . import fuels
from .demand import SHEDDING_FILES, read_blocks, read_demand, read_shedding
from .folder import Folder
from .hydro import HYDRO_FILES, read_hydro
from .inflows import Record, check_years, note_copies
from .lines import read_lines
from .plants import read_plants
from .run import Run, read_run
from .weeks import Week

_FILES = ["hours_per_block.csv", "demand.csv", "thermal_stations.csv", "transmission.csv", *HYDRO_FILES]


class JadeSystem(NamedTuple):
    tables: Tables
    notes: list[str]
    """What was assumed or not used, for the user to read."""


def read_jade(folder: Path, label: str, run_file: str | None, given: Mapping[str, Any]) -> JadeSystem:
    """The system in a JADE folder, or an error that lists what is wrong with it.

    `label` is how messages name the folder. Without a `run_file`, run.csv is read if there is one.
    `given` holds the settings from tpm.toml, which override the run file's.
    """
    files = Folder(folder, label)
    run = read_run(files, run_file, given)
    files.require(*([name] for name in _FILES), SHEDDING_FILES, [fuels.ONE_FILE, fuels.PRICES_FILE])

    blocks, hours = read_blocks(files, run.weeks)
    nodes, demand = read_demand(files, run.weeks, blocks)
    loads, shedding = read_shedding(files, run.weeks, blocks, nodes)
    hydro = read_hydro(files, run.weeks, run.penalties)
    _check_inflows(files, hydro.record, run)
    plants = read_plants(files, run.weeks, blocks, nodes, hydro.stations)
    lines = read_lines(files, run.weeks, blocks, nodes, run.losses)
    files.raise_problems()
    files.note_index()
    files.note_unused_files()

    tables: Tables = {
        SystemRuns: pl.DataFrame([run.policy]),
        SystemStages: _stages(run.weeks),
        SystemBlocks: hours,
        SystemLoads: loads,
        SystemDemand: demand,
        SystemSheddingTranches: shedding,
        SystemLines: lines,
    }
    return JadeSystem(system_of(tables | hydro.tables | plants), files.notes)


def _check_inflows(folder: Folder, record: Record, run: Run) -> None:
    sample_years = range(run.policy["first_sample_year"], run.policy["last_sample_year"] + 1)
    known_week = run.weeks[0] if run.policy["first_inflow_known"] else None
    check_years(folder, record, sample_years, known_week)
    note_copies(folder, record, sample_years, known_week)


def _stages(weeks: Sequence[Week]) -> pl.DataFrame:
    stages = [
        {"stage": stage, "year": year, "week": week, "weeks": 1, "discount_factor": 1.0, "run_off": False}
        for stage, (year, week) in enumerate(weeks, start=1)
    ]
    return pl.DataFrame(stages)
