"""Branch rentals, the FTR account, and each customer's share of what is received."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts import rentals as tables
from tpm_pipeline.contracts.datasets import FinalPrices
from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.market import Constraints, ConstraintWeights, LossBlocks
from tpm_pipeline.contracts.rentals import BranchRentals, RegionalRentalAllocations, RentalAllocations
from tpm_pipeline.contracts.simple_method import BranchRegions, CustomerAllocations
from tpm_pipeline.engine.step import Check, Skip, step
from tpm_pipeline.engine.work import Work
from tpm_pipeline.methods import ftr, rentals
from tpm_pipeline.methods.investments.selection import regions_of_branches
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.shift_factors import has_reactances
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.settings import Ftr

from .ingest import GRID, networks

RECONCILED = Check(
    "rentals_agree_with_the_bus_surplus", "They differ by under 0.01% of what is traded.", warns=True
)
HUBS = Check("hubs_are_connected", "Every pattern's hubs exist and are joined in every interval.", warns=True)
ALLOCATED = Check("allocations_sum_to_the_amount_received", "They do so to the cent.")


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
def branch_rentals(work: Work) -> None:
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
        sums["final_price_share"] = sums["final_mwh"] / sums["mwh"]
    work.check(RECONCILED, abs(gap) <= 1e-4 * sums["turnover"] + 0.005, f"{gap:,.2f} is unexplained.")
    work.write(BranchRentals, rows.with_columns(loss_rental=pl.col("rental") - pl.col("constraint_rental")))
    work.write(tables.RentalReconciliation, pl.DataFrame(sums))


@step(
    "month",
    "rentals",
    makes=[tables.FtrRentals, tables.FtrRentalDetail],
    needs=[*GRID, BranchRentals],
    uses=[Constraints, ConstraintWeights, LossBlocks],
    checks=[HUBS],
    quiet=True,
)
def ftr_rentals(work: Work) -> None:
    settings, patterns = work.settings(Ftr), work.reference(tables.FtrPatterns)
    hvdc, detail, left_out, nodes, with_ac = 0.0, [], Counter[str](), set[str](), bool(patterns.rows.height)
    for net, at, span in _priced(work):
        hvdc += ftr.hvdc_rental(net, at, settings.hvdc_fixed_losses)
        if with_ac and not (has_reactances(net) and net.branches["capacity_mw"].null_count() == 0):
            work.note(
                [
                    "The AC parts of the FTR rentals are left out: they need every branch's reactance and capacity."
                ]
            )
            with_ac = False
        if with_ac:
            found, nodes = ftr.pattern_flows(net, patterns.rows), nodes | set(net.node_names)
            detail.append(
                ftr.branch_components(net, at, found, work.read(LossBlocks, span), settings.flow_decimals)
            )
            if (binding := _binding(work, span)).height:
                detail.append(ftr.constraint_component(net, found, binding, settings.unsigned_weights))
            left_out += found.left_out
    sums = {"hvdc": hvdc}
    if with_ac:
        rows = totals(pl.concat(detail), ["component", "name"], "rental", "assigned_mwh")
        sums |= {
            component: float(rows.filter(component=component)["rental"].sum())
            for component in tables.COMPONENTS[1:]
        }
        work.note(patterns.unknown("hub", nodes, "the month's cases"))
        lost = some(f"{name} in {count} intervals" for name, count in sorted(left_out.items()))
        work.check(HUBS, not left_out, f"Left out for a missing or disconnected hub: {lost or 'none'}.")
        work.write(tables.FtrRentalDetail, rows)
    work.write(tables.FtrRentals, pl.DataFrame({"component": list(sums), "rental": list(sums.values())}))


def _allocate(
    work: Work, month: str, received: float, guides: pl.DataFrame, by_branch: pl.DataFrame | None = None
) -> pl.DataFrame:
    connection, allocators = (
        work.reference(tables.ConnectionAssets),
        work.reference(tables.RentalAllocators).rows,
    )
    year = pl.col("pricing_year").fill_null(0)
    in_force = allocators.filter(year <= int(calendar.add_months(month, -3)[:4])).filter(year == year.max())
    work.note(connection.unknown("branch", set(guides["branch"]), "the month's branches"))
    scaled = rentals.scaled_guides(guides, received, connection.rows)
    if (
        by_branch is not None
        and (
            lost := scaled.filter(pl.col("amount") != 0, portion="interconnection").join(
                by_branch, on="branch", how="anti"
            )
        ).height
    ):
        work.note(
            [f"In no region with allocations, so shared by interconnection charges: {some(lost['branch'])}."]
        )
        payers = in_force.filter(pl.col("interconnection_charge") > 0).select(
            "customer", share=pl.col("interconnection_charge") / pl.sum("interconnection_charge")
        )
        by_branch = pl.concat([by_branch, lost.select("branch").join(payers, how="cross")])
    rows = rentals.allocate(scaled, connection.rows, in_force, by_branch)
    work.check_sums(ALLOCATED, abs(float(rows["amount"].sum()) - received), 0.00501)
    return rows


@step("month", "rentals", makes=[RentalAllocations], needs=[BranchRentals], checks=[ALLOCATED], quiet=True)
def rental_allocations(work: Work) -> None:
    received = work.reference(tables.RentalsReceived).rows.filter(month=work.partition.name)
    if not received.height:
        raise Skip("reference/rentals_received.csv has no row for this month")
    work.write(
        RentalAllocations,
        _allocate(work, work.partition.name, received["amount"][0], work.read(BranchRentals)),
    )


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
        # A branch lies where it did in the period or, if it is newer, where it does in the month.
        period = settings.period(name)
        places = work.read(BranchRegions, pl.col("region_map") == period.region_map)
        lies = places.filter(pl.col("month").is_in(period.months))
        lies = pl.concat([lies, places.filter(month=month).join(lies, on="branch", how="anti")])
        shares = regions_of_branches(lies).join(allocations, left_on="region", right_on="investment_region")
        by_branch = totals(shares, ["branch", "customer"], share=pl.col("part") * pl.col("allocation"))
        by_branch = by_branch.with_columns(pl.col("share") / pl.sum("share").over("branch"))
        try:
            rows = _allocate(work, month, amount, guides.filter(month=month), by_branch)
        except TpmError as error:
            raise TpmError(f"{month}: {error}") from None
        months.append(rows.with_columns(month=pl.lit(month), measurement_period=pl.lit(name)))
    work.note(
        [
            f"No simple method period applies in {calendar.name_months(left)}, so those rentals are not shared by region."
        ]
        * bool(left)
    )
    if months:
        work.write(RegionalRentalAllocations, pl.concat(months))
