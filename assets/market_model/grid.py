"""The grid of a model of an investment, and its constraints and regions on that grid."""

from datetime import UTC, datetime

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import CASES, for_each_partition, reference, stored_tables
from tpm_pipeline.assets.common.declare import Dependency
from tpm_pipeline.assets.common.inputs import MODEL
from tpm_pipeline.assets.raw.grid import GRID, TRACED
from tpm_pipeline.contracts.calendar import local_instant, show
from tpm_pipeline.contracts.errors import TpmError, refuse
from tpm_pipeline.contracts.market import BranchFlows, Buses, Intervals, NodeFlows
from tpm_pipeline.contracts.market_model.case import HVDC_NORTH, HVDC_SOUTH, Tables
from tpm_pipeline.contracts.market_model.grid import GRID_TABLES, ModelLocations
from tpm_pipeline.methods.market_model.grid.factors import ModelledConstraint
from tpm_pipeline.methods.market_model.grid.investment import with_investment_grid
from tpm_pipeline.methods.market_model.grid.overloads import OverloadScreen, notes_on_unscreened_branches
from tpm_pipeline.methods.market_model.grid.snapshot import grid_of_case
from tpm_pipeline.settings import Model
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.work import Work

GRID_DEPS: list[Dependency] = [MODEL, *GRID_TABLES, reference(ModelLocations)]
"""For an asset that calls `on_investment_grid` or `overload_screen`."""
_LACKS_REACTANCE = ~pl.col("is_hvdc") & pl.col("susceptance_pu").is_null()


@dg.multi_asset(
    **stored_tables(*GRID_TABLES, deps=[MODEL, *GRID], partitions_def=CASES, optional=True),
    group_name="market_model",
    code_version="2",
)
@for_each_partition
def model_grid(work: Work) -> None:
    """Keep the grid of the traced case from which a model's constraints take their shift factors."""
    if work.model.grid_case is None:
        raise Skip("the model has no grid_case")
    start = _instant(work, work.model.grid_case)
    is_wanted = pl.col("interval_start") == start
    if work.read(Intervals, is_wanted, TRACED).is_empty():
        raise _unusable(work, start, "no traced case starts then")
    branches = work.read(BranchFlows, is_wanted)
    if (lacking := branches.filter(_LACKS_REACTANCE)).height:
        raise _unusable(work, start, f"that case has no reactance for {lacking['branch'][0]}")
    grid = grid_of_case(branches, work.read(NodeFlows, is_wanted), work.read(Buses, is_wanted))
    work.note(notes_on_unscreened_branches(grid))
    for table in GRID_TABLES:
        work.write(table, grid[table])


def _section(work: Work) -> str:
    return f"tpm.toml, models.{work.partition.key['model']}"


def _instant(work: Work, time: datetime) -> datetime:
    try:
        return time.astimezone(UTC) if time.tzinfo else local_instant(time)[0]
    except ValueError as error:
        raise TpmError(f"{_section(work)}: grid_case {error}. Give another time.") from None


def _unusable(work: Work, start: datetime, why: str) -> TpmError:
    """The error for a grid_case that will not do, with the nearest that would."""
    problem = f"{_section(work)}: grid_case is {show(start)}, but {why}."
    work.files(BranchFlows)
    cases = work.state.scan(BranchFlows, work.partition).group_by("interval_start")
    usable = cases.agg(lacks=_LACKS_REACTANCE.any()).filter(~pl.col("lacks")).collect()["interval_start"]
    if usable.is_empty():
        return TpmError(
            f"{problem} Put an SPD case of that time in market/, or plain flows with reactance_pu, "
            "or give the time of one in another month."
        )
    closest = min(usable, key=lambda time: (abs(time - start), time))
    return TpmError(f'{problem} The nearest that would do is "{show(closest)}".')


def modelled_constraints(model: Model) -> list[ModelledConstraint]:
    return [
        ModelledConstraint(
            name,
            weights={given.branch: 1.0} if given.branch is not None else given.equation or {},
            counterfactual_mw=given.limit_mw.counterfactual,
            factual_mw=given.limit_mw.factual,
            outage=given.outage,
            both_ways=given.branch is not None,
        )
        for name, given in model.constraints.items()
    ]


def _relieved_hvdc(work: Work) -> list[str]:
    limits = {HVDC_NORTH: work.model.hvdc_north_mw, HVDC_SOUTH: work.model.hvdc_south_mw}
    refuse(
        [
            f"{_section(work)}: the factual limit of {name} is below the counterfactual one, and the method "
            "measures only relief. Swap them if they are the wrong way round, or give both cases one limit."
            for name, limit in limits.items()
            if limit and limit.factual < limit.counterfactual
        ]
    )
    return [name for name, limit in limits.items() if limit and limit.factual > limit.counterfactual]


def _read_grid(work: Work) -> Tables | None:
    """An asset that spans both cases reads the same grid from each."""
    if work.model.grid_case is None:
        return None
    return {
        table: work.read(table).drop("scenario", "case", strict=False).unique(maintain_order=True)
        for table in GRID_TABLES
    }


def _read_overrides(work: Work) -> pl.DataFrame:
    file = work.reference(ModelLocations)
    work.note([*file.notes, *file.unknown("model", set(work.state.settings.models), "tpm.toml")])
    return file.rows.filter(model=work.partition.key["model"])


def on_investment_grid(work: Work, tables: Tables, case: str) -> Tables:
    """The system with this case's modelled constraints, and with the modelled regions and their sides."""
    constraints = modelled_constraints(work.model)
    tables, notes = with_investment_grid(
        tables, _read_grid(work), constraints, _relieved_hvdc(work), case, _read_overrides(work)
    )
    work.note(notes)
    return tables


def overload_screen(work: Work, nodes: pl.DataFrame) -> OverloadScreen | None:
    """A screen for one case's dispatch of these rows of modelled_nodes; None for a model with no grid_case."""
    if (grid := _read_grid(work)) is None:
        return None
    protected = [given.branch for given in work.model.constraints.values() if given.branch]
    return OverloadScreen(grid, nodes, protected, _read_overrides(work))
