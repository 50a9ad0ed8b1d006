"""Estimated intra-regional allocators."""

from tpm_pipeline.contracts.table import column, key

from .register import OfAnInvestment


class SuppliedIras(OfAnInvestment):
    """Intra-regional allocators for peak kVAr and future groups, and any that replace measured or estimated ones."""

    location: str = key("A point of connection; for a future group, the group's name.")
    customer: str = key("The customer; for a future group, (future).")
    measure: str = key(
        "MWh a year, MWh a peak half-hour, or kVAr.",
        isin=["offtake", "injection", "peak_offtake", "peak_kvar"],
    )
    ira: float = column("The allocator.", ge=0)
