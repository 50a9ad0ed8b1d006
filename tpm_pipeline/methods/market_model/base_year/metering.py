"""A year's grid export and generation, with demand made gross of embedded plant (Assumptions Book 65, 66).

A meter is one network participant's connection at one point. EMI lists a plant under the meter that it is
behind, but does not say whether it gives the plant's own output or only what reached the grid. The readings do:
energy cannot go both ways through a meter at once, so output that comes with grid export is the plant's own.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.errors import refuse, some
from tpm_pipeline.methods.sums import total

from . import readings
from .readings import HALF_HOUR, Readings, as_readings, summed_by

PLANT_AT_POINT = ["metered_plant", "location"]
_METER = ["location", "participant"]
# Start-ups and changes of direction put some export and output in one half-hour at any meter.
_LEAST_SHARE_TOGETHER = 0.5
# A station's own supply can have a meter to itself, but is small beside the station.
_MOST_STATION_SERVICE = 0.1
_CALMEST_SHARE = 0.25


class Metering(NamedTuple):
    """Arrays are in MW, for the half-hours in `starts`."""

    starts: pl.Series
    export: Readings
    """By location."""
    demand_mw: np.ndarray
    """For the same locations, gross of embedded plant."""
    output: Readings
    """By metered_plant and location, with fuel, technology and the embedded_mwh made behind a load's meter."""
    injection_mwh: np.ndarray
    """For the same plant: the part of its output in the year that reached the grid."""
    notes: list[str]


def metering_of_year(metered: pl.DataFrame, generation: pl.DataFrame, year: int) -> Metering:
    """From rows of metered_volumes and plant_generation. Those of other years are ignored."""
    starts = readings.half_hours_of(year)
    in_year = pl.col("interval_start").is_between(starts[0], starts[-1])
    metered = metered.rename({"point_of_connection": "location"})
    generation = generation.filter(in_year).rename(
        {"point_of_connection": "location", "plant": "metered_plant"}
    )
    export = as_readings(metered.filter(in_year, direction="offtake"), _METER, starts)
    imports = as_readings(metered.filter(in_year, direction="injection"), _METER, starts)
    output = as_readings(generation, ["metered_plant", *_METER], starts)

    missing = _half_hours_to_leave_out(export, output, starts)
    notes = readings.notes_on_half_hours_left_out(missing, starts)
    notes += readings.notes_on_gaps(export.mw[:, ~missing], export.meters["location"], "Grid export")
    notes += readings.notes_on_gaps(
        output.mw[:, ~missing], output.meters["metered_plant"], "A plant's output"
    )
    export, output = (Readings(each.meters, np.nan_to_num(each.mw[:, ~missing])) for each in (export, output))
    imports = Readings(imports.meters, imports.mw[:, ~missing])

    plants, moves = _at_their_meters(output.meters, export)
    output = Readings(plants, output.mw)
    gross = _gross_of_embedded_plant(export, imports, output)
    by_plant = summed_by(output, PLANT_AT_POINT)
    injection = summed_by(Readings(plants, gross.injection_mwh[:, np.newaxis]), PLANT_AT_POINT)
    return Metering(
        starts=starts.filter(~missing),
        export=summed_by(export, ["location"]),
        demand_mw=summed_by(Readings(export.meters, gross.demand_mw), ["location"]).mw,
        output=Readings(
            _described(plants.with_columns(embedded_mwh=gross.embedded_mwh), generation), by_plant.mw
        ),
        injection_mwh=injection.mw[:, 0],
        notes=notes + moves + gross.notes,
    )


def _half_hours_to_leave_out(export: Readings, output: Readings, starts: pl.Series) -> np.ndarray:
    no_export, no_output = readings.missing_half_hours(export), readings.missing_half_hours(output)
    refuse(
        readings.problems_with_coverage(no_export, starts, "grid export", "Grid_export")
        + readings.problems_with_coverage(no_output, starts, "generation by plant", "Generation_MD")
    )
    return no_export | no_output


def _described(plants: pl.DataFrame, generation: pl.DataFrame) -> pl.DataFrame:
    """Each plant at each point, with the codes of its latest readings."""
    kinds = (
        generation.group_by("metered_plant", "fuel", "technology").agg(pl.max("interval_start")).cast(AS_TEXT)
    )
    latest = kinds.sort("interval_start", "fuel", "technology").unique("metered_plant", keep="last")
    at_points = plants.group_by(PLANT_AT_POINT).agg(total("embedded_mwh"))
    return at_points.join(latest.drop("interval_start"), on="metered_plant").sort(PLANT_AT_POINT)


def _at_their_meters(plants: pl.DataFrame, export: Readings) -> tuple[pl.DataFrame, list[str]]:
    """Each plant under the meter that it is behind, where EMI lists it otherwise.

    A point at a site with no grid meter is within a network, as Waipori's WPG0331 is. Its output goes to that
    one of the plant's other points which has the most export.
    """
    meters = export.meters.with_columns(export_mw=export.mw.sum(axis=1))
    sites = set(meters["location"].str.slice(0, 3))
    hosts = plants.join(meters, on=_METER).sort("export_mw", *_METER)
    host_of_plant = {plant: (location, network) for plant, location, network, _ in hosts.iter_rows()}
    only_network = dict(meters.filter(pl.len().over("location") == 1).select(_METER).iter_rows())
    placed, notes = [], []
    for plant, location, network in plants.iter_rows():
        if location[:3] not in sites and plant in host_of_plant:
            host, network = host_of_plant[plant]
            notes.append(f"{location} has no grid meter, so {plant}'s output there is placed at {host}.")
            location = host
        elif only_network.get(location) == "":  # the export files name no networks
            network = ""
        placed.append((plant, location, network))
    return pl.DataFrame(placed, schema=plants.schema, orient="row"), notes


class _Gross(NamedTuple):
    demand_mw: np.ndarray
    embedded_mwh: np.ndarray
    injection_mwh: np.ndarray
    notes: list[str]


def _gross_of_embedded_plant(export: Readings, imports: Readings, output: Readings) -> _Gross:
    """Demand by meter; and for each plant what it made behind a load's meter, and what reached the grid."""
    demand_mw, national_mw = export.mw.copy(), export.mw.sum(axis=0)
    embedded_mwh = np.zeros(output.meters.height)
    injection_mwh = output.mw.sum(axis=1) * HALF_HOUR
    import_of_meter = dict(zip(imports.meters.iter_rows(), imports.mw, strict=True))
    no_readings = np.full(len(national_mw), np.nan)
    estimated_mwh: dict[str, float] = defaultdict(float)
    for row, (location, network) in enumerate(export.meters.iter_rows()):
        is_behind = (
            (output.meters["location"] == location) & (output.meters["participant"] == network)
        ).to_numpy()
        export_mw, output_mw = export.mw[row], output.mw[is_behind].sum(axis=0)
        if not supplies_load_behind_meter(export_mw, output_mw):
            continue
        import_mw = import_of_meter.get((location, network), no_readings)
        load_mw = np.maximum(export_mw + output_mw - np.nan_to_num(import_mw), 0)
        is_unknown = (export_mw == 0) & (output_mw > 0) & np.isnan(import_mw)
        if is_unknown.any():
            load_mw[is_unknown] = _estimated_load(load_mw, output_mw, national_mw - export_mw, is_unknown)
            estimated_mwh[location] += load_mw[is_unknown].sum() * HALF_HOUR
        demand_mw[row] = load_mw
        embedded_mwh[is_behind] = injection_mwh[is_behind]
        injection_mwh[is_behind] *= (export_mw + output_mw - load_mw).sum() / output_mw.sum()
    return _Gross(demand_mw, embedded_mwh, np.maximum(injection_mwh, 0), _notes_on_estimates(estimated_mwh))


def supplies_load_behind_meter(export_mw: np.ndarray, output_mw: np.ndarray) -> bool:
    """Whether the output is an embedded plant's own, and neither a station's nor what was left over for the grid."""
    exports, runs = export_mw > 0, output_mw > 0
    run_together = (exports & runs).sum() > _LEAST_SHARE_TOGETHER * min(exports.sum(), runs.sum())
    return bool(run_together and export_mw.max() > _MOST_STATION_SERVICE * output_mw.max())


def _estimated_load(
    load_mw: np.ndarray, output_mw: np.ndarray, elsewhere_mw: np.ndarray, is_unknown: np.ndarray
) -> np.ndarray:
    """While a point injects, its load keeps its usual ratio to export elsewhere, up to the plant's output.

    The ratio is taken from when the plant gave least, because at other times only high loads show.
    """
    pattern = elsewhere_mw if (elsewhere_mw > 0).all() else np.ones(len(load_mw))
    is_calm = ~is_unknown & (output_mw <= np.quantile(output_mw[~is_unknown], _CALMEST_SHARE))
    ratio = np.median(load_mw[is_calm] / pattern[is_calm])
    return np.minimum(ratio * pattern, output_mw)[is_unknown]


def _notes_on_estimates(estimated_mwh: dict[str, float]) -> list[str]:
    if not estimated_mwh:
        return []
    largest_first = sorted(estimated_mwh, key=lambda location: -estimated_mwh[location])
    return [
        f"{sum(estimated_mwh.values()):,.0f} MWh of demand is estimated, for when embedded plant met all of the "
        f"load at {some(largest_first, 8)}. With its readings in EMI's Grid_import files in market/, it would be "
        "measured."
    ]
