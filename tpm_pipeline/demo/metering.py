"""A synthetic year of metered grid export and generation by plant, in EMI's layouts."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.signal import lfilter

from tpm_pipeline.contracts import calendar
from tpm_pipeline.methods.market_model.base_year.readings import half_hours_of
from tpm_pipeline.methods.market_model.base_year.solar import sun_height

_PERIODS = [f"TP{period}" for period in range(1, 51)]
_KWH_IN_A_HALF_HOUR_OF_A_MW = 500
_NETWORK, _GENERATOR = "NETW", "GENR"
_TECHNOLOGY_OF_FUEL = {"Gas": "Thrml", "Coal": "Thrml", "Diesel": "Thrml", "Wood": "Cogen"}
_WIND_MEMORY = 0.98  # from one half-hour to the next
_WELLINGTON = (-41.3, 174.8)


class MeteredPlant(NamedTuple):
    name: str
    location: str
    fuel: str
    """As EMI spells it. Wind, Solar and Geo have shapes of their own; any other follows demand."""
    capacity_mw: float
    embedded: bool = False
    """Whether it is behind the meter of the load at its location, whose export is then net of it."""


def _demand_shape(starts: pl.Series) -> np.ndarray:
    """With a mean of 1: higher by day, in the morning and evening, and in winter."""
    local = starts.dt.convert_time_zone(calendar.TIME_ZONE)
    hour = local.dt.hour().to_numpy() + local.dt.minute().to_numpy() / 60
    daily = 1 - 0.15 * np.cos(2 * np.pi * (hour - 2) / 24) + 0.1 * np.cos(2 * np.pi * (hour - 7.5) / 12)
    shape = daily * (1 + 0.1 * np.cos(2 * np.pi * (local.dt.ordinal_day().to_numpy() - 200) / 365))
    return shape / shape.mean()


def _output_shape(
    fuel: str, starts: pl.Series, demand: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    if fuel == "Wind":
        weather = lfilter([np.sqrt(1 - _WIND_MEMORY**2)], [1, -_WIND_MEMORY], random.normal(size=len(starts)))
        return np.clip(0.38 + 0.35 * weather, 0, 1)
    if fuel == "Solar":
        return 0.7 * sun_height(starts, *_WELLINGTON)
    if fuel == "Geo":
        return np.full(len(starts), 0.95)
    return np.minimum(0.55 * demand, 1)


def _by_day(starts: pl.Series, mw: np.ndarray, **labels: str) -> pl.DataFrame:
    """A row of kWh for each day, after the labels."""
    times = starts.to_frame("start").select(
        day=calendar.trading_date(pl.col("start")), period=calendar.trading_period(pl.col("start"))
    )
    days = times["day"].unique().sort()
    kwh = np.full((len(days), len(_PERIODS)), np.nan)
    kwh[times["day"].rle_id().to_numpy(), times["period"].to_numpy() - 1] = mw * _KWH_IN_A_HALF_HOUR_OF_A_MW
    readings = pl.DataFrame(kwh.round(), schema=_PERIODS).fill_nan(None).cast(pl.Int64)
    return readings.select(
        *(pl.lit(text).alias(name) for name, text in labels.items()), days.alias("Trading_Date"), pl.all()
    )


def write_metering(
    folder: Path, year: int, mean_load_mw: Mapping[str, float], plants: Sequence[MeteredPlant], seed: int = 1
) -> None:
    """Loads are by point of connection, and gross. Each dataset is one file, which is read sooner than twelve."""
    random, starts = np.random.default_rng(seed), half_hours_of(year)
    demand = _demand_shape(starts)
    net_mw = {point: mw * demand * random.normal(1, 0.02, len(starts)) for point, mw in mean_load_mw.items()}
    generation = []
    for plant in plants:
        output_mw = plant.capacity_mw * _output_shape(plant.fuel, starts, demand, random)
        if plant.embedded:
            net_mw[plant.location] -= output_mw
        labels = {
            "Site_Code": plant.location[:3],
            "POC_Code": plant.location,
            "Nwk_Code": _NETWORK if plant.embedded else _GENERATOR,
            "Gen_Code": plant.name,
            "Fuel_Code": plant.fuel,
            "Tech_Code": _TECHNOLOGY_OF_FUEL.get(plant.fuel, plant.fuel),
        }
        generation.append(_by_day(starts, output_mw, **labels))
    of_every_meter = {
        "Nwk_Code": _NETWORK,
        "Generation_Type": "GN",
        "Trader": "TPNZ",
        "Unit_Measure": "kWh",
        "Flow_Direction": "X",
        "Status": "F",
    }
    export = [_by_day(starts, np.maximum(mw, 0), POC=point, **of_every_meter) for point, mw in net_mw.items()]
    folder.mkdir(parents=True, exist_ok=True)
    pl.concat(export).write_csv(folder / f"{year}_Grid_export.csv")
    pl.concat(generation).write_csv(folder / f"{year}_Generation_MD.csv")
