"""Solar shapes, which the Book does not print. Ours follow the sun's height, with no weather."""

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import TpmError

_TILT_OF_THE_EARTH = np.radians(23.44)
_DAYS_IN_A_YEAR = 365.25
_DAYS_SINCE_SOLSTICE_AT_NEW_YEAR = 10
_GREATEST_SCALE = 1000


def sun_height(starts: pl.Series, latitude: float, longitude: float) -> np.ndarray:
    """The sine of the sun's elevation in the middle of each half-hour, by mean solar time; 0 at night."""
    middle = starts.dt.offset_by("15m")
    utc_hour = middle.dt.hour().to_numpy() + middle.dt.minute().to_numpy() / 60
    days = middle.dt.ordinal_day().to_numpy() - 1 + utc_hour / 24 + _DAYS_SINCE_SOLSTICE_AT_NEW_YEAR
    declination = -_TILT_OF_THE_EARTH * np.cos(2 * np.pi * days / _DAYS_IN_A_YEAR)
    hour_angle = np.radians(15 * (utc_hour - 12) + longitude)
    north = np.radians(latitude)
    height = np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(hour_angle)
    return np.maximum(height, 0)


def _scaled_to(height: np.ndarray, capacity_factor: float) -> np.ndarray:
    """In proportion to the sun's height, but never above the plant's capacity."""
    from scipy.optimize import brentq  # slow to import, and most runs have no model

    scale = brentq(lambda scale: np.minimum(scale * height, 1).mean() - capacity_factor, 0, _GREATEST_SCALE)
    return np.minimum(scale * height, 1)


def solar_shapes(starts: pl.Series, places: pl.DataFrame) -> dict[str, np.ndarray]:
    """Each island's half-hourly capacity factors, from the rows of book_solar.csv."""
    shapes = {}
    for place in places.sort("island").iter_rows(named=True):
        height = sun_height(starts, place["latitude"], place["longitude"])
        if place["capacity_factor"] >= np.minimum(_GREATEST_SCALE * height, 1).mean():
            raise TpmError(
                f"book_solar.csv gives {place['island']} a capacity factor of {place['capacity_factor']:.0%}, "
                "which is more than the sun is up. Lower it."
            )
        shapes[place["island"]] = _scaled_to(height, place["capacity_factor"])
    return shapes
