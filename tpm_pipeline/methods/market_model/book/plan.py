"""What tpm.toml asks of one scenario and case."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np


class Plan(NamedTuple):
    base_year: int
    start_year: int
    years: int
    run_off_years: int
    scenario: str
    """A row of book_scenarios.csv."""
    closes: Mapping[str, int] = {}
    commits: Mapping[str, int] = {}
    hvdc_north_mw: float | None = None
    """None takes the Book's limit for each year."""
    hvdc_south_mw: float | None = None
    run_settings: Mapping[str, Any] = {}

    @property
    def first_year(self) -> int:
        """The first in which plant can be built."""
        return self.base_year + 1

    @property
    def first_run_off_year(self) -> int:
        return self.start_year + self.years

    @property
    def last_year(self) -> int:
        return self.first_run_off_year + self.run_off_years - 1

    @property
    def all_years(self) -> np.ndarray:
        """Every array by year has these."""
        return np.arange(self.first_year, self.last_year + 1)

    @property
    def always(self) -> np.ndarray:
        """By year, 1."""
        return np.ones(len(self.all_years))

    def since(self, year: int) -> np.ndarray:
        """By year, 0 until this one starts and then 1."""
        return 1 - self.before(year)

    def before(self, year: int | None) -> np.ndarray:
        """By year, 1 until this one starts and then 0. None never comes."""
        return self.always if year is None else (self.all_years < year).astype(float)
