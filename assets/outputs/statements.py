"""Each customer's statement for each pricing year."""

from datetime import date

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import for_each_partition, reference, stored_tables
from tpm_pipeline.assets.common.inputs import ALL_PERIODS
from tpm_pipeline.bills.regimes import first_year_in_force
from tpm_pipeline.contracts.bills import CustomerStatements
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.investments import InvestmentAllocations, InvestmentCharges
from tpm_pipeline.contracts.rentals import BranchRentals, RegionalRentalAllocations, RentalsReceived
from tpm_pipeline.contracts.simple_method import BenefitBasedCharges
from tpm_pipeline.methods.outputs import regimes, statements
from tpm_pipeline.settings import Settings
from tpm_pipeline.storage.step import HALF_A_CENT, Check, Skip
from tpm_pipeline.storage.work import Work

AGREES_WITH_SOURCES = Check(
    "statements_agree_with_their_sources", "Each customer's lines sum to its charges less its rebates."
)
_NOTHING_TO_STATE = "no pricing year has benefit-based charges or rental rebates"


def _sources(work: Work) -> statements.Sources:
    charges = work.read(InvestmentCharges)
    return statements.Sources(
        charges=charges,
        allocations=work.read(InvestmentAllocations),
        unregistered=regimes.unregistered(work.read(BenefitBasedCharges), charges),
        rebates=work.read(RegionalRentalAllocations),
        months_with_rentals=set(work.read(BranchRentals)["month"].unique()),
        months_with_receipts=set(work.reference(RentalsReceived).rows["month"]),
    )


def _pricing_years(sources: statements.Sources, settings: Settings) -> list[int]:
    """Those with charges in the register, or rebates. Without a register, also each period's first in force."""
    years = {*sources.charges["pricing_year"], *map(statements.pricing_year_of, sources.rebates["month"])}
    if sources.charges.is_empty():
        periods = [settings.period(name) for name in sources.unregistered["measurement_period"].unique()]
        applying = [period for period in periods if not (period.last_months or period.only_for_comparison)]
        years.update(map(first_year_in_force, applying))
    return sorted(years)


def _period_in_force(settings: Settings, year: int) -> statements.PeriodInForce:
    first_day = date(year, 4, 1)
    try:
        name = settings.period_in_force(first_day)
    except TpmError as error:  # two periods apply at once, which need not stop the rest of the statement
        return statements.PeriodInForce(None, str(error))
    if name is None:
        return statements.PeriodInForce(None, f"no simple method period applies on {first_day}.")
    return statements.PeriodInForce(name)


@dg.multi_asset(
    **stored_tables(
        CustomerStatements,
        deps=[
            InvestmentCharges,
            InvestmentAllocations,
            BenefitBasedCharges,
            RegionalRentalAllocations,
            BranchRentals,
            reference(RentalsReceived),
            ALL_PERIODS,
        ],
        checks=[AGREES_WITH_SOURCES],
        optional=True,
    ),
    group_name="outputs",
    code_version="2",
)
@for_each_partition
def customer_statements(work: Work) -> None:
    """Benefit-based charges by investment, less rental rebates, with what is not worked out named as absent."""
    # Before anything monthly is read, so that a study with nothing to state does not wait for every month.
    if not any(
        work.files(table) for table in (InvestmentCharges, BenefitBasedCharges, RegionalRentalAllocations)
    ):
        raise Skip(_NOTHING_TO_STATE)
    work.dependency(ALL_PERIODS.fact)
    sources, settings = _sources(work), work.state.settings
    years = _pricing_years(sources, settings)
    if not years:
        raise Skip(_NOTHING_TO_STATE)
    lines = pl.concat(
        statements.statements_of_year(sources, year, _period_in_force(settings, year)) for year in years
    )
    work.check_sums(AGREES_WITH_SOURCES, statements.gap_to_sources(lines, sources), HALF_A_CENT)
    work.write(CustomerStatements, lines)
