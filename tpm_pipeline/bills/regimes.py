"""A period's stored charges under the two regimes, side by side, with what each covers."""

from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.errors import TpmError, counted, some
from tpm_pipeline.contracts.investments import InvestmentCharges
from tpm_pipeline.contracts.simple_method import BenefitBasedCharges
from tpm_pipeline.contracts.tracing import AssetRecovery, DeeperConnectionCharges
from tpm_pipeline.methods.outputs import regimes
from tpm_pipeline.settings import Period
from tpm_pipeline.storage.records import WHOLE_STUDY, Partition
from tpm_pipeline.storage.state import State

RIVALS = (
    "Deeper connection (proposed in 2015) and benefit-based charges (in force) are alternatives: nobody pays both. "
    "They recover different revenue, so compare shares as well as dollars."
)


class Regimes(NamedTuple):
    pricing_year: int | None
    customers: pl.DataFrame
    """With the columns of `regimes.COLUMNS`."""
    deeper_covers: str
    benefit_covers: str


def first_year_in_force(period: Period) -> int:
    after_its_end = calendar.first_day(calendar.add_months(period.months[-1], 1))
    return calendar.first_pricing_year_from(period.applies_from or after_its_end)


def pricing_years(state: State) -> list[int]:
    """Those in which the register has charges."""
    return state.read(InvestmentCharges)["pricing_year"].unique().sort().to_list()


def refuse_unknown_year(year: int, years: list[int]) -> None:
    if year not in years:
        raise TpmError(
            f"The register has no charges in pricing year {year}. It has {some(years, 30) or 'none'}."
        )


def _deeper_covers(recovery: pl.DataFrame) -> str:
    if recovery.is_empty():
        return "Deeper connection: not worked out."
    revenue, charged, left = recovery.select("annual_revenue", "charged", "unrecovered").sum().row(0)
    return f"Deeper connection: {charged:,.2f} charged + {left:,.2f} unrecovered = {revenue:,.2f} revenue."


def _benefit_covers(charges: pl.DataFrame, register: pl.DataFrame, year: int | None) -> str:
    if charges.is_empty():
        return "Benefit-based: not worked out."
    is_registered = pl.col("investment").is_in(register["investment"].unique().to_list())
    sources = [(charges.filter(~is_registered), "listed only in investments.csv")]
    if year is not None:
        in_year = f"in the register in pricing year {calendar.name_pricing_year(year)}"
        sources.insert(0, (charges.filter(is_registered), in_year))
    parts = [
        f"{rows['charge'].sum():,.2f} for {counted(rows['investment'].n_unique(), 'investment')} {where}"
        for rows, where in sources
        if rows.height
    ]
    return f"Benefit-based: {', and '.join(parts)}."


def _register_caution(state: State) -> str:
    """A register that has failed or is waiting would otherwise pass for one with nothing in it."""
    if not state.changes(state.maker[InvestmentCharges], WHOLE_STUDY):
        return ""
    if state.rows(InvestmentCharges):
        return " The register's charges are out of date."
    if state.references.version("investment_register"):
        return " The register's charges are not worked out yet, so they are left out."
    return ""


def regimes_in(state: State, period: Partition, year: int | None = None) -> Regimes:
    """By default the register's year is the nearest to the first in which the period could apply."""
    register, years = state.read(InvestmentCharges), pricing_years(state)
    if year is None:
        year = regimes.year_to_show(years, first_year_in_force(state.settings.period(period.name)))
    else:
        refuse_unknown_year(year, years)
    recovery = state.read(AssetRecovery, period)
    benefit = regimes.benefit_based(state.read(BenefitBasedCharges, period), register, year)
    deeper = state.read(DeeperConnectionCharges, period) if recovery.height else None
    customers = regimes.side_by_side(deeper, benefit).with_columns(
        measurement_period=pl.lit(period.name), pricing_year=pl.lit(year, pl.Int64)
    )
    return Regimes(
        year,
        customers.select(list(regimes.COLUMNS)),
        _deeper_covers(recovery),
        _benefit_covers(benefit, register, year) + _register_caution(state),
    )
