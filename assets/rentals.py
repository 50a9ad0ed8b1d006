"""Branch rentals, the FTR account, and each customer's share of what is received."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts import rentals as tables
from tpm_pipeline.contracts.datasets import FinalPrices
from tpm_pipeline.contracts.errors import TpmError, counted, some
from tpm_pipeline.contracts.market import Constraints, ConstraintWeights, LossBlocks
from tpm_pipeline.contracts.rentals import BranchRentals, RegionalRentalAllocations, RentalAllocations
from tpm_pipeline.contracts.simple_method import BranchRegions, CustomerAllocations
from tpm_pipeline.engine.step import Check, Skip, step
from tpm_pipeline.engine.work import Work
from tpm_pipeline.methods import ftr, rentals
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.shift_factors import has_reactances
from tpm_pipeline.methods.sums import total, totals
from tpm_pipeline.settings import Ftr

from .ingest import GRID, networks

RECONCILED = Check(
    "rentals_agree_with_the_bus_surplus", "They differ by under 0.01% of what is traded.", warns=True
)
HUBS = Check("hubs_are_connected", "Every pattern's hubs exist and are joined in every interval.", warns=True)
ALLOCATED = Check("allocations_sum_to_the_amount_received", "They do so to the cent.")
# Wash-ups move a month's receipts by less than this; a part month or a slip in the amount moves them more.
LIKELY_SCALERS = (0.5, 2)


def _priced(work: Work) -> Iterator[tuple[Network, rentals.Priced, pl.Expr]]:
    """Each batch with its prices, and a filter for its span. A part of a month would be a wrong figure."""
    for net in networks(work):
        at, starts = rentals.priced(net), net.intervals["interval_start"]
        if (unpriced := np.isnan(at.sending + at.receiving)).any():
            raise Skip(f"a bus of {net.branches['branch'][int(unpriced.argmax())]} has no price")
        yield net, at, pl.col("interval_start").is_between(starts.dt.truncate("30m")[0], starts[-1])


def _binding(work: Work, span: pl.Expr) -> pl.DataFrame:
    constraints = work.read(Constraints, span, pl.col("shadow_price") != 0)
    return constraints.join(work.read(ConstraintWeights, span), on=["interval_start", "constraint_name"])


@step(
    "month",
    "rentals",
    makes=[BranchRentals, tables.RentalReconciliation],
    needs=GRID,
    uses=[Constraints, ConstraintWeights, FinalPrices],
    checks=[RECONCILED],
)
def branch_rentals(work: Work) -> Iterator[None]:
    batches, sums = [], dict[str, float]()
    for net, at, span in _priced(work):
        price = pl.col("sense") * pl.col("weight") * pl.col("shadow_price")
        batches.append(
            rentals.branch_rentals(
                net, at, totals(_binding(work, span), ["interval_start", "branch"], price=price)
            )
        )
        for name, value in rentals.reconciliation(net, at, work.read(FinalPrices, span)).items():
            sums[name] = sums.get(name, 0) + value
        yield
    rows = totals(
        pl.concat(batches),
        ["branch"],
        "rental",
        "constraint_rental",
        is_hvdc=pl.col("is_hvdc").cast(pl.Int64),
    )
    sums["branch_rentals"] = float(rows["rental"].sum())
    gap = sums["unexplained"] = (
        sums["bus_surplus"] - sums["branch_rentals"] - sums["fixed_loss_difference"] - sums["deficit_value"]
    )
    if sums.get("final_mwh"):
        sums["final_price_share"] = min(sums["final_mwh"] / sums["mwh"], 1)
    else:
        sums.pop("final_price_surplus", None)
    work.check(RECONCILED, abs(gap) <= 1e-4 * sums["turnover"] + 0.005, f"{gap:,.2f} is unexplained.")
    work.write(BranchRentals, rows.with_columns(loss_rental=pl.col("rental") - pl.col("constraint_rental")))
    work.write(tables.RentalReconciliation, pl.DataFrame(sums))


@step(
    "month",
    "rentals",
    makes=[tables.FtrRentals, tables.FtrRentalDetail],
    needs=GRID,
    uses=[Constraints, ConstraintWeights, LossBlocks],
    checks=[HUBS],
    quiet=True,
)
def ftr_rentals(work: Work) -> Iterator[None]:
    settings, patterns = work.settings(Ftr), work.reference(tables.FtrPatterns)
    link, ac, left_out, nodes = [], [], Counter[str](), set[str]()
    blank, with_ac = defaultdict[str, set[str]](set), bool(patterns.rows.height)
    for net, at, span in _priced(work):
        link.append(ftr.hvdc_component(net, at, settings.hvdc_fixed_losses))
        unrated = net.branches["capacity_mw"].is_null() & ~net.branches["is_hvdc"]
        if with_ac and (unrated.any() or not has_reactances(net)):
            work.note(["The AC parts of the FTR rentals are left out: they need reactances and capacities."])
            with_ac = False
        if with_ac:
            found, nodes = ftr.pattern_flows(net, patterns.rows), nodes | set(net.node_names)
            blocks = work.read(LossBlocks, span)
            ac.append(ftr.branch_components(net, at, found, blocks, settings.flow_decimals))
            if (binding := _binding(work, span)).height:
                ac.append(ftr.constraint_component(net, found, binding, settings.unsigned_weights))
            left_out += found.left_out
            for column, branches in ftr.missing_inputs(net).items():
                blank[column] |= branches
        yield
    if with_ac:
        work.note(patterns.unknown("hub", nodes, "the month's cases"))
        work.note(
            f"The FTR rentals may be too low: a blank {column} counts as 0 on {some(sorted(branches))}."
            for column, branches in blank.items()
            if branches
        )
        lost = some(f"{name} in {counted(count, 'interval')}" for name, count in sorted(left_out.items()))
        work.check(HUBS, not left_out, f"Left out for a missing or disconnected hub: {lost or 'none'}.")
    rows = totals(pl.concat(link + ac * with_ac), ["component", "name"], "rental", "assigned_mwh")
    components = tables.COMPONENTS if with_ac else ["hvdc"]
    sums = [rows.filter(component=name).select(total("rental")).item() for name in components]
    work.write(tables.FtrRentals, pl.DataFrame({"component": components, "rental": sums}))
    work.write(tables.FtrRentalDetail, rows)


def _scaled(work: Work, received: float, guides: pl.DataFrame) -> pl.DataFrame:
    return rentals.scaled_guides(guides, round(received, 2), work.reference(tables.ConnectionAssets).rows)


def _allocate(
    work: Work, month: str, received: float, scaled: pl.DataFrame, by_branch: pl.DataFrame | None = None
) -> pl.DataFrame:
    allocators = rentals.allocators_in_force(work.reference(tables.RentalAllocators).rows, month)
    rows = rentals.allocate(scaled, work.reference(tables.ConnectionAssets).rows, allocators, by_branch)
    work.check_sums(ALLOCATED, abs(float(rows["amount"].sum()) - round(received, 2)), 0.001)
    return rows


@step("month", "rentals", makes=[RentalAllocations], needs=[BranchRentals], checks=[ALLOCATED], quiet=True)
def rental_allocations(work: Work) -> None:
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


@step(
    "study",
    "rentals",
    makes=[RegionalRentalAllocations],
    uses=[BranchRentals, BranchRegions, CustomerAllocations],
    checks=[ALLOCATED],
    only_with=tables.RentalsReceived,
    quiet=True,
)
def regional_rental_allocations(work: Work) -> None:
    settings, guides, months, left = work.state.settings, work.read(BranchRentals), [], []
    unplaced, customers = set[str](), set[str]()
    work.fact("settings:periods")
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
        places = work.read(BranchRegions, pl.col("region_map") == period.region_map)
        parts = rentals.regional_parts(places, period.months, month, allocations)
        by_branch = rentals.regional_shares(parts, allocations)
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
