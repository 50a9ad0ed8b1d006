"""Branch rentals, the FTR account, and each customer's share of what is received."""

from collections import Counter, defaultdict

import dagster as dg
import numpy as np
import polars as pl

from tpm_pipeline.assets.common import (
    MONTHS,
    for_each_partition,
    reference,
    stored_tables,
)
from tpm_pipeline.assets.common.inputs import (
    ALL_PERIODS,
)
from tpm_pipeline.assets.simple_method.period_regions import (
    branch_regions_with_month,
    record_reading,
    with_settled,
)
from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts import rentals as tables
from tpm_pipeline.contracts.datasets import FinalPrices
from tpm_pipeline.contracts.errors import TpmError, counted, some
from tpm_pipeline.contracts.market import Constraints, ConstraintWeights, LossBlocks, MarketFiles
from tpm_pipeline.contracts.rentals import BranchRentals, RegionalRentalAllocations, RentalAllocations
from tpm_pipeline.contracts.simple_method import BranchRegions, CustomerAllocations
from tpm_pipeline.methods.load_flow import ReactancesCancel
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.rentals import ftr, rental_gaps, rental_shares
from tpm_pipeline.methods.shift_factors import has_reactances
from tpm_pipeline.methods.sums import total, totals
from tpm_pipeline.settings import Ftr
from tpm_pipeline.sources import spd_archive
from tpm_pipeline.sources.reference import Reference
from tpm_pipeline.storage.step import Check, Skip
from tpm_pipeline.storage.work import Work

RECONCILED = Check(
    "rentals_agree_with_the_bus_surplus", "They differ by under 0.01% of what is traded.", warns=True
)
HUBS = Check("hubs_are_connected", "Every pattern's hubs exist and are joined in every interval.", warns=True)
ALLOCATED = Check("allocations_sum_to_the_amount_received", "They do so to the cent.")
# Wash-ups move a month's receipts by less than this; a part month or a slip in the amount moves them more.
LIKELY_SCALERS = (0.5, 2)


class _Gaps:
    """Counts the intervals for which a result was skipped because their SPD case lacks an input."""

    def __init__(self, work: Work) -> None:
        self.archives = work.read(MarketFiles).filter(kind=spd_archive.KIND)["path"]
        self._intervals = Counter[str]()
        self._first_source: dict[str, str] = {}

    def add(self, net: Network, flags: np.ndarray, effect: str) -> np.ndarray:
        if flags.any():
            self._intervals[effect] += int(flags.sum())
            self._first_source.setdefault(effect, net.intervals["source"][int(flags.argmax())])
        return flags

    def notes(self) -> list[str]:
        return [
            f"{effect}: {counted(count, 'interval')}, the first in {self._first_source[effect]}."
            for effect, count in self._intervals.items()
        ]


class _Pricing:
    """Prices each batch.

    An SPD interval without prices is left out. In other sources a blank price is a slip, which skips the month.
    """

    def __init__(self, gaps: _Gaps) -> None:
        self.gaps, self.any_priced = gaps, False

    def of(self, whole: Network) -> tuple[Network, rental_shares.Priced, pl.Expr] | None:
        """The intervals that have prices, those prices, and a filter for their span. None if there are none."""
        effect = "The rentals leave out SPD cases that give no bus prices"
        without_prices = self.gaps.add(whole, rental_gaps.without_prices(whole, self.gaps.archives), effect)
        if without_prices.all():
            return None
        net, self.any_priced = rental_gaps.leaving_out(whole, without_prices), True
        at, starts = rental_shares.priced(net), net.intervals["interval_start"]
        if (unpriced := np.isnan(at.sending + at.receiving)).any():
            raise Skip(f"a bus of {net.branches['branch'][int(unpriced.argmax())]} has no price")
        return net, at, pl.col("interval_start").is_between(starts.dt.truncate("30m")[0], starts[-1])

    def skip_if_none(self) -> None:
        if not self.any_priced:
            raise Skip("the cases give no bus prices")


def _binding(work: Work, span: pl.Expr) -> pl.DataFrame:
    constraints = work.read(Constraints, span, pl.col("shadow_price") != 0)
    return constraints.join(work.read(ConstraintWeights, span), on=["interval_start", "constraint_name"])


class BranchRentalTotals:
    """Each branch's rental over a month, and its reconciliation with the surplus at the buses."""

    def __init__(self, work: Work) -> None:
        self.work, self.gaps = work, _Gaps(work)
        self.pricing = _Pricing(self.gaps)
        self.batches: list[pl.DataFrame] = []
        self.sums: dict[str, float] = {}

    def add(self, whole: Network) -> None:
        if not (priced := self.pricing.of(whole)):
            return
        net, at, span = priced
        effect = (
            "constraint_rental is estimated from bus prices for SPD cases whose shadow prices are incomplete"
        )
        self.gaps.add(net, rental_gaps.without_shadow_prices(net, self.gaps.archives), effect)
        price = pl.col("sense") * pl.col("weight") * pl.col("shadow_price")
        constraint_prices = totals(_binding(self.work, span), ["interval_start", "branch"], price=price)
        self.batches.append(rental_shares.branch_rentals(net, at, constraint_prices))
        for name, value in rental_shares.reconciliation(net, at, self.work.read(FinalPrices, span)).items():
            self.sums[name] = self.sums.get(name, 0) + value

    def write(self) -> None:
        self.pricing.skip_if_none()
        work, gaps, batches, sums = self.work, self.gaps, self.batches, self.sums
        work.note(gaps.notes())
        rows = totals(
            pl.concat(batches),
            ["branch"],
            "rental",
            "constraint_rental",
            is_hvdc=pl.col("is_hvdc").cast(pl.Int64),
        )
        sums["branch_rentals"] = float(rows["rental"].sum())
        gap = sums["unexplained"] = (
            sums["bus_surplus"]
            - sums["branch_rentals"]
            - sums["fixed_loss_difference"]
            - sums["deficit_value"]
        )
        if sums.get("final_mwh"):
            sums["final_price_share"] = min(sums["final_mwh"] / sums["mwh"], 1)
        else:
            sums.pop("final_price_surplus", None)
        work.check(RECONCILED, abs(gap) <= 1e-4 * sums["turnover"] + 0.005, f"{gap:,.2f} is unexplained.")
        work.write(
            BranchRentals, rows.with_columns(loss_rental=pl.col("rental") - pl.col("constraint_rental"))
        )
        work.write(tables.RentalReconciliation, pl.DataFrame(sums))


class _AcRentals:
    """The AC parts of a month's FTR rentals, gathered batch by batch."""

    def __init__(self, work: Work, patterns: Reference, gaps: _Gaps) -> None:
        self.work, self.patterns, self.gaps = work, patterns, gaps
        self.possible = bool(patterns.rows.height)
        self.rows: list[pl.DataFrame] = []
        self.components: set[str] = set()
        """Those worked out for at least one interval. Any other has no row, for 0 would pass for a result."""
        self._patterns_left_out, self._nodes = Counter[str](), set[str]()
        self._blank = defaultdict[str, set[str]](set)

    def add(self, net: Network, at: rental_shares.Priced, span: pl.Expr) -> None:
        if not self.possible:
            return
        effect = (
            "The AC parts of the FTR rentals leave out SPD cases that give no reactances or no capacities"
        )
        unrated = self.gaps.add(net, rental_gaps.without_ratings(net, self.gaps.archives), effect)
        if unrated.all():
            return
        if unrated.any():
            net = rental_gaps.leaving_out(net, unrated)
            at = rental_shares.priced(net)
        if (net.branches["capacity_mw"].is_null() & ~net.branches["is_hvdc"]).any() or not has_reactances(
            net
        ):
            self.work.note(
                ["The AC parts of the FTR rentals are left out: they need reactances and capacities."]
            )
            self.possible, self.rows, self.components = False, [], set()
            return
        try:
            flows = ftr.pattern_flows(net, self.patterns.rows)
        except ReactancesCancel as error:
            self.work.note([f"The AC parts of the FTR rentals are left out. {error}"])
            self.possible, self.rows, self.components = False, [], set()
            return
        self._add_branches(net, at, flows, span)
        self._add_constraints(net, flows, span)
        self._nodes |= set(net.node_names)
        self._patterns_left_out += flows.left_out
        for column, branches in ftr.missing_inputs(net, self.gaps.archives).items():
            self._blank[column] |= branches

    def _add_branches(
        self, net: Network, at: rental_shares.Priced, flows: ftr.PatternFlows, span: pl.Expr
    ) -> None:
        blocks, decimals = self.work.read(LossBlocks, span), self.work.settings(Ftr).flow_decimals
        effect = "The FTR loss rentals leave out SPD cases that give no resistances or no loss curves"
        no_curves = self.gaps.add(
            net, rental_gaps.without_loss_curves(net, self.gaps.archives, blocks), effect
        )
        self.rows.append(ftr.branch_components(net, at, flows, blocks, decimals, no_curves))
        if not no_curves.all():
            self.components.add("ac_loss")

    def _add_constraints(self, net: Network, flows: ftr.PatternFlows, span: pl.Expr) -> None:
        effect = "The FTR limit and constraint rentals leave out SPD cases whose shadow prices are incomplete"
        no_prices = self.gaps.add(net, rental_gaps.without_shadow_prices(net, self.gaps.archives), effect)
        binding = _binding(self.work, span).join(
            net.intervals.filter(~no_prices), on="interval_start", how="semi"
        )
        if binding.height:
            self.rows.append(
                ftr.constraint_component(net, flows, binding, self.work.settings(Ftr).unsigned_weights)
            )
        if not no_prices.all():
            self.components |= {"ac_limit", "ac_constraint"}

    def report(self) -> None:
        if not self.rows:
            return
        self.work.note(self.patterns.unknown("hub", self._nodes, "the month's cases"))
        self.work.note(
            f"The FTR rentals may be too low: a blank {column} counts as 0 on {some(sorted(branches))}."
            for column, branches in self._blank.items()
            if branches
        )
        left_out = self._patterns_left_out
        lost = some(f"{name} in {counted(count, 'interval')}" for name, count in sorted(left_out.items()))
        self.work.check(HUBS, not left_out, f"Left out for a missing or disconnected hub: {lost or 'none'}.")


class FtrRentalTotals:
    """What goes to the FTR account in a month, by component."""

    def __init__(self, work: Work) -> None:
        self.work, self.gaps = work, _Gaps(work)
        self.settings, self.pricing = work.settings(Ftr), _Pricing(self.gaps)
        self.ac = _AcRentals(work, work.reference(tables.FtrPatterns), self.gaps)
        self.link: list[pl.DataFrame] = []

    def add(self, whole: Network) -> None:
        if priced := self.pricing.of(whole):
            net, at, span = priced
            self.link.append(ftr.hvdc_component(net, at, self.settings.hvdc_fixed_losses))
            self.ac.add(net, at, span)

    def write(self) -> None:
        self.pricing.skip_if_none()
        work, gaps, link, ac = self.work, self.gaps, self.link, self.ac
        work.note(gaps.notes())
        ac.report()
        rows = totals(pl.concat(link + ac.rows), ["component", "name"], "rental", "assigned_mwh")
        components = [name for name in tables.COMPONENTS if name == "hvdc" or name in ac.components]
        sums = [rows.filter(component=name).select(total("rental")).item() for name in components]
        work.write(tables.FtrRentals, pl.DataFrame({"component": components, "rental": sums}))
        work.write(tables.FtrRentalDetail, rows)


def _scaled(work: Work, received: float, guides: pl.DataFrame) -> pl.DataFrame:
    return rental_shares.scaled_guides(
        guides, round(received, 2), work.reference(tables.ConnectionAssets).rows
    )


def _allocate(
    work: Work, month: str, received: float, scaled: pl.DataFrame, by_branch: pl.DataFrame | None = None
) -> pl.DataFrame:
    allocators = rental_shares.allocators_in_force(work.reference(tables.RentalAllocators).rows, month)
    rows = rental_shares.allocate(scaled, work.reference(tables.ConnectionAssets).rows, allocators, by_branch)
    work.check_sums(ALLOCATED, abs(float(rows["amount"].sum()) - round(received, 2)), 0.001)
    return rows


@dg.multi_asset(
    **stored_tables(
        RentalAllocations,
        deps=[
            BranchRentals,
            reference(tables.RentalsReceived),
            reference(tables.ConnectionAssets),
            reference(tables.RentalAllocators),
        ],
        partitions_def=MONTHS,
        checks=[ALLOCATED],
        optional=True,
    ),
    group_name="rentals",
    code_version="1",
)
@for_each_partition
def rental_allocations(work: Work) -> None:
    work.skip_without(BranchRentals)
    received = work.reference(tables.RentalsReceived).rows.filter(month=work.partition.name)
    if not received.height:
        raise Skip("reference/rentals_received.csv has no row for this month")
    amount, guides = received["amount"][0], work.read(BranchRentals)
    scaled, connection = _scaled(work, amount, guides), work.reference(tables.ConnectionAssets)
    work.note(connection.unknown("branch", set(guides["branch"]), "the month's branches"))
    if not connection.rows.height:
        work.note(["reference/connection_assets.csv lists no branches, so none earns connection rentals."])
    if not LIKELY_SCALERS[0] <= (scaler := scaled["scaler"][0]) <= LIKELY_SCALERS[1]:
        work.note(
            [
                f"The rentals received are {scaler:.3g} times the branch rentals that guide their allocation. "
                "Check the amount, and that the cases cover the month."
            ]
        )
    work.write(RentalAllocations, _allocate(work, work.partition.name, amount, scaled))


@dg.multi_asset(
    **stored_tables(
        RegionalRentalAllocations,
        deps=[
            BranchRentals,
            CustomerAllocations,
            *with_settled(BranchRegions),
            reference(tables.RentalsReceived),
            reference(tables.ConnectionAssets),
            reference(tables.RentalAllocators),
            ALL_PERIODS,
        ],
        checks=[ALLOCATED],
        optional=True,
    ),
    group_name="rentals",
    code_version="2",
)
@for_each_partition
def regional_rental_allocations(work: Work) -> None:
    work.reference(tables.RentalsReceived, needed=True)
    settings, guides, months, left = work.state.settings, work.read(BranchRentals), [], []
    unplaced, customers = set[str](), set[str]()
    work.dependency("settings:periods")
    received = work.reference(tables.RentalsReceived)
    work.note(
        received.unknown("month", set(guides["month"]), "the months with rentals, so is not allocated", set())
    )
    for month, amount in (
        received.rows.join(guides, on="month", how="semi").select("month", "amount").iter_rows()
    ):
        name = settings.period_in_force(calendar.first_day(month))
        allocations = work.read(CustomerAllocations, pl.col("measurement_period") == (name or ""))
        if not (name and allocations.height):
            left.append(month)
            continue
        period = settings.period(name)
        record_reading(work, BranchRegions)
        places = branch_regions_with_month(work.state, name, month)
        parts = rental_shares.regional_parts(places, period.months, month, allocations)
        by_branch = rental_shares.regional_shares(parts, allocations)
        try:
            scaled = _scaled(work, amount, guides.filter(month=month))
            rows = _allocate(work, month, amount, scaled, by_branch)
        except TpmError as error:
            raise TpmError(f"{month}: {error}") from None
        earning = scaled.filter(pl.col("amount") != 0, portion="interconnection")
        unplaced |= set(earning["branch"]) - set(by_branch["branch"])
        customers |= set(allocations["customer"])
        months.append(rows.with_columns(month=pl.lit(month), measurement_period=pl.lit(name)))
    if left:
        when = calendar.name_months(sorted(left))
        work.note(
            [f"No simple method allocations apply in {when}, so those rentals are not shared by region."]
        )
    if unplaced:
        names = some(sorted(unplaced))
        work.note([f"In no region with allocations, so shared by interconnection charges: {names}."])
    if months:
        for table in (tables.ConnectionAssets, tables.RentalAllocators):
            work.note(work.reference(table).unknown("customer", customers, "the simple method", customers))
        work.write(RegionalRentalAllocations, pl.concat(months))
