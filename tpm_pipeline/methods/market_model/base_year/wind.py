"""Wind shapes. Metered farms stand in for the Book's simulated profiles (118), and are scaled as those are."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import TpmError, some

from .readings import HALF_HOURS_IN_A_DAY, Readings, summed_by

_WIND_FUELS = ["wind", "win", "wnd"]
_TIME_TO_SEE_FULL_WIND = 14 * HALF_HOURS_IN_A_DAY


class Farms(NamedTuple):
    names: list[str]
    output_mw: np.ndarray
    capacity_mw: np.ndarray

    def shape(self, names: Collection[str]) -> np.ndarray:
        """These farms' output as a share of their capacity; NaN while none of them has been commissioned."""
        is_chosen = np.array([name in names for name in self.names], bool)
        output, capacity = self.output_mw[is_chosen].sum(axis=0), self.capacity_mw[is_chosen].sum(axis=0)
        return np.divide(output, capacity, out=np.full(len(output), np.nan), where=capacity > 0)

    @property
    def national_shape(self) -> np.ndarray:
        """Their mean stands in for any time before the first was commissioned. Zero if there are no farms."""
        shape = self.shape(self.names)
        return np.nan_to_num(shape, nan=float(np.nanmean(shape)) if self.names else 0)


def capacity_so_far(output_mw: np.ndarray) -> np.ndarray:
    """By farm and half-hour: its highest output up to a fortnight later, which follows a farm as it is built."""
    half_hours = output_mw.shape[1]
    later = np.minimum(np.arange(half_hours) + _TIME_TO_SEE_FULL_WIND, half_hours - 1)
    has_started = np.maximum.accumulate(output_mw, axis=1) > 0
    ran_from_the_start = has_started[:, later[:1]]
    return np.maximum.accumulate(output_mw, axis=1)[:, later] * (has_started | ran_from_the_start)


def wind_farms(output: Readings, named: Collection[str]) -> Farms:
    """The plant that EMI calls wind, and any other that is named for a region, if it ever ran."""
    is_farm = output.meters["fuel"].is_in(_WIND_FUELS) | output.meters["metered_plant"].is_in(list(named))
    is_farm &= pl.Series(output.mw.sum(axis=1) > 0)
    farms = summed_by(
        Readings(output.meters.filter(is_farm), output.mw[is_farm.to_numpy()]), ["metered_plant"]
    )
    return Farms(farms.meters["metered_plant"].to_list(), farms.mw, capacity_so_far(farms.mw))


def scaled_to(shape: np.ndarray, capacity_factor: float) -> tuple[np.ndarray, bool]:
    """Paragraph 122's quadratic, and whether its condition held. If not, it goes only as far as 0 to 1 allows."""
    shortfall, room = capacity_factor - shape.mean(), (shape**2).mean() - shape.mean()
    coefficient = np.clip(shortfall / room, -1, 1) if room else 0.0
    scaled = coefficient * shape**2 + (1 - coefficient) * shape
    return np.clip(scaled, 0, 1), bool(abs(shortfall) <= abs(room))


def _check_regions_are_known(regions: pl.DataFrame, farms_of_regions: pl.DataFrame) -> None:
    if unknown := sorted(set(farms_of_regions["region"]) - set(regions["region"])):
        raise TpmError(
            f"book_wind_shapes.csv names {some(unknown)}, which is not in book_wind_regions.csv. Correct one of them."
        )


def wind_shapes(
    farms: Farms, island_of_farm: dict[str, str], regions: pl.DataFrame, farms_of_regions: pl.DataFrame
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Paragraphs 120 to 122: each region's half-hourly capacity factors, with notes."""
    if regions.is_empty():
        return {}, []
    if not farms.names:
        return {}, ["No wind farm was metered in the base year, so no wind region has a shape."]
    _check_regions_are_known(regions, farms_of_regions)
    shapes, borrowers, notes = {}, [], []
    for region, island, factor in (
        regions.sort("region").select("region", "island", "capacity_factor").iter_rows()
    ):
        shape = farms.shape(set(farms_of_regions.filter(region=region)["metered_plant"]))
        if np.isnan(shape).any():
            borrowers.append(region)
        of_island = farms.shape([name for name in farms.names if island_of_farm[name] == island])
        for stand_in in (of_island, farms.national_shape):
            shape = np.where(np.isnan(shape), stand_in, shape)
        shapes[region], is_reached = scaled_to(shape, factor)
        if not is_reached:
            notes.append(
                f"Wind in {region} has a capacity factor of {shapes[region].mean():.1%}, not {factor:.1%}: "
                f"its farms' {shape.mean():.1%} is too far from that for the scaling of Assumptions Book 122."
            )
    if unmetered := sorted(set(farms_of_regions["metered_plant"]) - set(farms.names)):
        notes.append(f"book_wind_shapes.csv names farms with no output in the base year: {some(unmetered)}.")
    if borrowers:
        notes.append(
            f"Wind in {some(borrowers, 20)} takes the shape of its island's farms, or else the nation's, "
            "for as long as none of its own was metered."
        )
    return shapes, notes
