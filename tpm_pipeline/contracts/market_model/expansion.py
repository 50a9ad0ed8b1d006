"""The choice of new generation (Assumptions Book 2.3.8)."""

from tpm_pipeline.contracts.table import column, fraction, key

from .case import CaseTable


class ExpansionYears(CaseTable):
    """The years over which new plant is chosen, and the firm capacity constraint (Assumptions Book 195)."""

    year: int = key("The calendar year.")
    discount_factor: float = column("What a dollar in it is worth in the first of them.", gt=0)
    firm_needed_mw: float = column("Peak demand, with the capacity margin.", ge=0)
    firm_existing_mw: float = column("The firm capacity of all plant that is not a candidate.", ge=0)


class ExpansionCandidates(CaseTable):
    """The plant that may be built, with a row for each year in which it may be."""

    plant: str = key("The candidate.")
    year: int = key("It would run from the start of this year.")
    technology: str = column("Its technology.")
    max_mw: float = column("The most that can be built, over all years.", gt=0)
    committed_mw: float = column("What must be built in this year.", ge=0)
    annuity_per_mw: float = column(
        "Its capital and fixed costs in each year of its life, if built then.", ge=0
    )
    life_years: int = column("For how long it runs.", gt=0)
    firm_share: float = fraction("Its firm capacity certificate.")


class ModelBuilds(CaseTable):
    """The new plant that the least-cost expansion builds."""

    plant: str = key("The candidate.")
    year: int = key("It runs from the start of this year.")
    technology: str = column("Its technology.")
    built_mw: float = column("The capacity added.", gt=0)
    last_year: int = column("The last year of that capacity's life.")
    committed: bool = column("Whether it had to be built.")
