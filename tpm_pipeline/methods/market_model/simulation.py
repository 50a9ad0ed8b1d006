"""Running a policy on every historical inflow sequence (Assumptions Book 105), and tabling what happens."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby, islice

import numpy as np
import polars as pl

from tpm_pipeline.contracts.market_model import results
from tpm_pipeline.contracts.market_model.case import Tables, of_one_case
from tpm_pipeline.contracts.table import Contract

from .cuts import Policy, from_rows
from .dispatch import Dispatch, summed_by
from .inflows import historical_sequences, sample_years
from .passes import SOLVERS, Passes
from .stage_power import SIMULATED_LOSS_COST_PER_MWH
from .stage_water import gwh_per_mm3_of_stations
from .system import Names, System
from .units import MWH
from .water_values import water_value_curve

NEGLIGIBLE = 1e-6
"""Less than this many MWh or Mm³ is the solver's rounding."""


def dispatches(system: System, policy: Policy, threads: int = SOLVERS) -> Iterator[Dispatch]:
    """Each stage in turn, up to the run-off stages."""
    reported = system.stages.filter(~pl.col("run_off")).height
    with Passes(system, threads, SIMULATED_LOSS_COST_PER_MWH) as passes:
        for step in islice(passes.forward(policy, historical_sequences(system)), reported):
            yield Dispatch(system, step)


def _long(dispatch: Dispatch, axes: Mapping[str, Names], **arrays: np.ndarray) -> pl.DataFrame:
    """Arrays by sequence and by these other axes, with a row for each cell."""
    axes = {"sequence": sample_years(dispatch.system), **axes}
    shape = [len(names) for names in axes.values()]
    cells = np.indices(shape).reshape(len(shape), -1)
    labels = [
        pl.Series(name, names).gather(at) for (name, names), at in zip(axes.items(), cells, strict=True)
    ]
    amounts = [pl.Series(name, np.broadcast_to(array, shape).ravel()) for name, array in arrays.items()]
    return pl.DataFrame([*labels, *amounts])


def _by_zone(dispatch: Dispatch, by_load: np.ndarray) -> np.ndarray:
    return summed_by(dispatch.system.load_zones, len(dispatch.system.zones), by_load)


def _prices(dispatch: Dispatch) -> pl.DataFrame:
    system = dispatch.system
    rows = _long(
        dispatch,
        {"zone": system.zones, "block": system.blocks},
        hours=dispatch.hours,
        price=dispatch.prices,
        load_mw=_by_zone(dispatch, system.demand_mw[None, dispatch.stage]),
        surplus_mwh=dispatch.surplus_mwh,
    )
    return rows.filter(pl.col("hours") > 0).with_columns(surplus_mw=pl.col("surplus_mwh") / pl.col("hours"))


def _generation(dispatch: Dispatch) -> pl.DataFrame:
    """Of the plants that are in service in the stage."""
    in_service = dispatch.system.available_mw[dispatch.stage].any(axis=1)
    plants = dispatch.system.plants.filter(in_service)
    rows = _long(
        dispatch,
        {"plant": plants["plant"]},
        generation_mwh=dispatch.generation_mwh[:, in_service].sum(axis=2),
        cost=dispatch.generation_cost[:, in_service].sum(axis=2),
    )
    return rows.join(plants, on="plant", maintain_order="left")


def _storage(dispatch: Dispatch) -> pl.DataFrame:
    system, closing = dispatch.system, dispatch.step.closing
    mwh_per_mm3 = np.where(system.gwh_per_mm3 > 0, system.gwh_per_mm3 * MWH, np.nan)
    rows = _long(
        dispatch,
        {"lake": system.lakes["lake"]},
        storage_mm3=closing,
        stored_gwh=closing * system.gwh_per_mm3,
        water_value_per_mwh=-dispatch.step.solutions.slopes / mwh_per_mm3,
    )
    return rows.with_columns(pl.col("water_value_per_mwh").fill_nan(None))


def _flows(dispatch: Dispatch) -> pl.DataFrame:
    system = dispatch.system
    axes = {"from_zone": system.zones, "to_zone": system.zones, "block": system.blocks}
    rows = _long(dispatch, axes, hours=dispatch.hours, flow=dispatch.flow_mwh, loss=dispatch.loss_mwh)
    carrying = rows.filter(pl.col("flow") + pl.col("loss") > NEGLIGIBLE)
    return carrying.with_columns((pl.col("flow", "loss") / pl.col("hours")).name.suffix("_mw"))


def _spill(dispatch: Dispatch) -> pl.DataFrame:
    system, spill = dispatch.system, dispatch.spill_mm3
    mwh = spill * gwh_per_mm3_of_stations(system) * MWH
    rows = _long(dispatch, {"plant": system.stations["plant"]}, spill_mm3=spill, spill_mwh=mwh)
    return rows.filter(pl.col("spill_mm3") > NEGLIGIBLE)


def _shedding(dispatch: Dispatch) -> pl.DataFrame:
    rows = _long(
        dispatch,
        {"zone": dispatch.system.zones, "block": dispatch.system.blocks},
        shed_mwh=_by_zone(dispatch, dispatch.shed_mwh),
        cost=_by_zone(dispatch, dispatch.shedding_cost),
    )
    return rows.filter(pl.col("shed_mwh") > NEGLIGIBLE)


def _costs(dispatch: Dispatch) -> pl.DataFrame:
    return _long(
        dispatch,
        {},
        generation_cost=dispatch.generation_cost.sum(axis=(1, 2)),
        shedding_cost=dispatch.shedding_cost.sum(axis=(1, 2)),
        penalty_cost=dispatch.penalty_cost,
        cost_to_come=dispatch.step.cost_to_come,
    )


_TABLES: dict[Contract, Callable[[Dispatch], pl.DataFrame]] = {
    results.ModelPrices: _prices,
    results.ModelGeneration: _generation,
    results.ModelStorage: _storage,
    results.ModelFlows: _flows,
    results.ModelSpill: _spill,
    results.ModelShedding: _shedding,
    results.ModelCosts: _costs,
}


def _rows_of_stage(dispatch: Dispatch, policy: Policy) -> Tables:
    system, stage = dispatch.system, dispatch.stage
    tables = {table: rows_of(dispatch) for table, rows_of in _TABLES.items()}
    tables[results.ModelWaterValues] = water_value_curve(system, stage, policy[stage])
    when = system.stages.select("stage", "year", "week").row(stage, named=True)
    return {table: of_one_case(table, rows.with_columns(**when)) for table, rows in tables.items()}


def _joined(parts: Iterable[Tables]) -> Tables:
    parts = list(parts)
    return {table: pl.concat(part[table] for part in parts) for table in results.SIMULATION_TABLES}


def simulate_by_year(tables: Tables, cuts: pl.DataFrame, threads: int = SOLVERS) -> Iterator[Tables]:
    """The simulation's tables, given the system's and the rows of model_cuts. Twenty years are too many to hold."""
    system = System(tables)
    policy = from_rows(system, cuts)
    for _, of_year in groupby(dispatches(system, policy, threads), lambda dispatch: dispatch.year):
        yield _joined(_rows_of_stage(dispatch, policy) for dispatch in of_year)


def simulate(tables: Tables, cuts: pl.DataFrame, threads: int = SOLVERS) -> Tables:
    return _joined(simulate_by_year(tables, cuts, threads))
