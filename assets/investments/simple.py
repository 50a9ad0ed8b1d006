"""Reading what the simple method needs for a low-value investment in the register."""

import polars as pl

from tpm_pipeline.assets.simple_method.charges import place_investments
from tpm_pipeline.assets.simple_method.period_regions import of_period
from tpm_pipeline.assets.tracing.volumes import from_source
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.reference import Investments
from tpm_pipeline.contracts.simple_method import (
    BranchRegions,
    CustomerAllocations,
    CustomerVolumes,
    InvestmentRegions,
    RegionalNpb,
    SimpleMethodFactors,
)
from tpm_pipeline.methods.investments.allocators import annual_energy
from tpm_pipeline.methods.investments.groups import Benefits
from tpm_pipeline.methods.investments.register import Investment
from tpm_pipeline.methods.investments.simple import PeriodResults, simple_benefits
from tpm_pipeline.storage.work import Work


def by_simple_method(work: Work, investment: Investment) -> Benefits:
    """It keeps the allocations of the period in force on the day that it was commissioned."""
    work.dependency("settings:periods")
    period = work.state.settings.period_in_force(investment.commissioned)
    if not period:
        raise TpmError(
            f"no simple method period applies on {investment.commissioned}. Set a period's applies_from in tpm.toml."
        )
    months = work.state.settings.period(period).months
    cost_by_region = work.read(InvestmentRegions, _in_period(period), pl.col("investment") == investment.name)
    if cost_by_region.is_empty():
        cost_by_region = _place_in_regions(work, investment, period)
    return simple_benefits(cost_by_region, _results_of(work, period, months))._replace(last_month=months[-1])


def _in_period(period: str) -> pl.Expr:
    return pl.col("measurement_period") == period


def _results_of(work: Work, period: str, months: list[str]) -> PeriodResults:
    volumes = of_period(work, from_source(work, CustomerVolumes), period)
    return PeriodResults(
        name=period,
        annual_energy=annual_energy(volumes, months),
        regional_npb=work.read(RegionalNpb, _in_period(period)),
        factors=work.read(SimpleMethodFactors, _in_period(period)),
        allocations=work.read(CustomerAllocations, _in_period(period)),
    )


def _place_in_regions(work: Work, investment: Investment, period: str) -> pl.DataFrame:
    """Its cost by region. The period's results lack that if it was listed after the period was frozen."""
    listing = work.reference(Investments).only(pl.col("investment") == investment.name)
    if listing.rows.is_empty():
        raise TpmError("the simple method needs to know where it lies. Add it to investments.csv.")
    regions = work.read(CustomerAllocations, _in_period(period))["investment_region"]
    if regions.is_empty():
        raise TpmError(f"period {period} has no simple method allocations. `tpm status` says why.")
    return place_investments(listing, of_period(work, BranchRegions, period), set(regions)).drop("investment")
