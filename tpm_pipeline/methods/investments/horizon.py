"""Present values (Assumptions Book 2.2): the years and market scenarios that count, and what each weighs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.methods.sums import total, totals

LONGEST_YEARS = 20
_SCENARIO_YEAR = ["scenario", "year"]
_MOST_HOURS = 8785  # a leap year's, and one for rounding


def calculation_years(commissioned: date, life_years: int | None) -> range:
    """Paragraphs 34 and 35: the standard method calculation period."""
    length = min(life_years or LONGEST_YEARS, LONGEST_YEARS)
    return range(commissioned.year + 1, commissioned.year + 1 + length)


@dataclass(frozen=True)
class Horizon:
    """The standard method calculation period and the market scenarios: a `weight` for each scenario and year."""

    weights: pl.DataFrame

    @classmethod
    def of(
        cls, commissioned: date, life_years: int | None, rate: float, scenarios: Mapping[str, float]
    ) -> "Horizon":
        """Paragraphs 34 and 35: it starts on the next 1 January, and time zero is the year before."""
        total_weight = sum(scenarios.values())
        if not total_weight:
            raise TpmError("its scenario weights are all zero. Correct scenario_weights.csv.")
        rows = [
            (scenario, year, weight / total_weight / (1 + rate) ** (year - commissioned.year))
            for scenario, weight in scenarios.items()
            for year in calculation_years(commissioned, life_years)
        ]
        return cls(pl.DataFrame(rows, ["scenario", "year", "weight"], orient="row"))

    def as_one_year(self) -> "Horizon":
        """For results that are the same in every year and scenario: one year that weighs as much as all."""
        return Horizon(self.weights.select(pl.first("scenario", "year"), total("weight")))

    def without(self, scenarios: Sequence[str]) -> "Horizon | None":
        """Paragraphs 269 and 281: these scenarios weigh zero. None if no weight is left.

        Paragraphs 268 and 280 divide by the sum of the weights, so the others grow to weigh as much as all did.
        """
        kept = pl.when(pl.col("scenario").is_in(scenarios)).then(0.0).otherwise("weight")
        kept_part = self.weights.select(total(kept) / total("weight")).item()
        if not kept_part:
            return None
        return Horizon(self.weights.with_columns(weight=kept / kept_part))

    def weighted(
        self, rows: pl.DataFrame, by: Sequence[str], file: str, added_by: Sequence[str] = ()
    ) -> pl.DataFrame:
        """Paragraphs 268, 280 and 327: the rows with their weights. A blank scenario or year stands for all.

        Each thing that the columns `by` name must have every scenario and year, and have it once. Rows that
        differ in the columns `added_by` are separate amounts, and so may be for the same year.
        """
        blanks = pl.col(_SCENARIO_YEAR).is_null().name.suffix("_blank")
        batches = [self._fill_blanks(batch) for _, batch in rows.group_by(blanks, maintain_order=True)]
        key = [*by, *_SCENARIO_YEAR]
        covered = pl.concat(batch.select(*key, *added_by).unique() for batch in batches)
        needed = rows.select(by).unique().join(self.weights.filter(pl.col("weight") > 0), how="cross")
        _check_no_year_is_given_twice(covered, key, file)
        _check_no_year_is_missing(needed.select(key), covered, file)
        return pl.concat(batches)

    def _fill_blanks(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Rows that all have the same blanks, repeated for each scenario or year that a blank stands for."""
        blank = [column for column in _SCENARIO_YEAR if rows[column].has_nulls()]
        stated = [column for column in _SCENARIO_YEAR if column not in blank]
        if stated:
            filled = rows.drop(blank).join(self.weights, on=stated)
        else:
            filled = rows.drop(blank).join(self.weights, how="cross")
        return filled.select(*rows.columns, "weight")


def _check_no_year_is_given_twice(covered: pl.DataFrame, key: Sequence[str], file: str) -> None:
    if (twice := covered.filter(covered.is_duplicated()).select(key)).height:
        raise TpmError(
            f"{file} gives {_in_words(twice)} both by name and by a blank, which stands for all. Keep one."
        )


def _check_no_year_is_missing(needed: pl.DataFrame, covered: pl.DataFrame, file: str) -> None:
    if (gaps := needed.join(covered, on=needed.columns, how="anti")).height:
        raise TpmError(
            f"{file} has nothing for {_in_words(gaps)}. Give every year of the calculation period."
        )


def check_hours_fit_in_a_year(rows: pl.DataFrame, by: Sequence[str], file: str) -> None:
    hours = totals(rows, [*by, *_SCENARIO_YEAR], "hours")
    if (too_long := hours.filter(pl.col("hours") > _MOST_HOURS).drop("hours")).height:
        raise TpmError(f"{file} has more than a year's hours for {_in_words(too_long)}. Correct the hours.")


def _in_words(rows: pl.DataFrame) -> str:
    return some(" ".join(map(str, row)) for row in rows.unique().sort(rows.columns).iter_rows())
