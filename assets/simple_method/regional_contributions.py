"""A month's regional tables. They are one of the steps of interval_pass, which reads the intervals for it."""

import polars as pl

from tpm_pipeline.assets.raw.grid import networks
from tpm_pipeline.assets.simple_method.period_regions import month_region_maps
from tpm_pipeline.assets.tracing.customers import customers_of
from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.market import Nodes
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.simple_method.regional_totals import RegionalResults, RegionalTotals, infer_regions
from tpm_pipeline.storage.step import Check
from tpm_pipeline.storage.work import Work

CONTRIBUTIONS_SUM_TO_1 = Check(
    "contributions_sum_to_1", "In each hour that a region carries power, contributions sum to 1."
)
BUSES_HAVE_ONE_REGION = Check(
    "buses_have_one_region", "The nodes on a bus are all in one region.", warns=True
)


def start_regional_totals(month: Work, maps: dict[str, pl.DataFrame]) -> RegionalTotals:
    """Totals that are ready for the month's first batch."""
    customers = customers_of(month)
    inferred = infer_regions(month.read(Nodes)["node"], maps, lambda: networks(month))
    return RegionalTotals(maps, inferred, customers)


def _check_buses_have_one_region(work: Work, clashes: set[str]) -> None:
    if clashes:
        detail = (
            f"On a bus with a node of another region, so that no interface parts them: {some(sorted(clashes))}. "
            "Check their rows in the regions file."
        )
    else:
        detail = "No bus has nodes of two regions."
    work.check(BUSES_HAVE_ONE_REGION, not clashes, detail)


def check_regional_results(work: Work, results: RegionalResults) -> None:
    work.check_sums(CONTRIBUTIONS_SUM_TO_1, results.gap, 1e-6)
    _check_buses_have_one_region(work, results.clashes)


class RegionalContributing:
    """The month's regional tables, under the default map and those of the periods that contain it."""

    def __init__(self, work: Work) -> None:
        self.work = work
        self.totals = start_regional_totals(work, month_region_maps(work))

    def add(self, net: Network) -> None:
        self.totals.add(net)

    def write(self) -> None:
        results = self.totals.results()
        check_regional_results(self.work, results)
        for table, rows in results.tables.items():
            self.work.write(table, rows)
