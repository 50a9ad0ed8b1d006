"""Each customer's share of the rentals received ("Transmission Rentals", Transpower 2008, section 3.1).

The branch rentals serve as "guides": they say only in what proportions the sum received is shared.
"""

from collections.abc import Sequence

import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.investments.placement import regions_of_branches
from tpm_pipeline.methods.rentals.connection_spells import SPELL
from tpm_pipeline.methods.sums import share_of, to_cents, total, totals

# The column of rental_allocators.csv that each pooled portion is shared by.
MEASURES = {"hvdc": "hami_kw", "interconnection": "interconnection_charge"}


def _key_of(rows: pl.DataFrame) -> list[str]:
    """Guides and connection assets are by branch or, once `spells_of` has divided the month, by spell."""
    return SPELL if "from_date" in rows.columns else ["branch"]


def portions(guides: pl.DataFrame, connection: pl.DataFrame) -> pl.DataFrame:
    """Section 3.1: each branch's class of asset. What is neither connection nor HVDC is interconnection."""
    key = _key_of(guides)
    listed = connection.select(key).unique().with_columns(portion=pl.lit("connection"))
    pool = pl.when("is_hvdc").then(pl.lit("hvdc")).otherwise(pl.lit("interconnection"))
    return guides.join(listed, on=key, how="left", maintain_order="left").with_columns(
        pl.col("portion").fill_null(pool)
    )


def scaled_guides(guides: pl.DataFrame, received: float, connection: pl.DataFrame) -> pl.DataFrame:
    """Section 3.1: each branch's rental scaled so that they sum to what was received, and its portion."""
    guides_total = guides.select(total("rental")).item()
    if abs(guides_total) < 0.005:
        raise TpmError("The month's branch rentals sum to zero, so they cannot guide an allocation.")
    return portions(guides, connection).select(
        *_key_of(guides),
        "portion",
        amount=pl.col("rental") * received / guides_total,
        scaler=received / guides_total,
    )


def allocators_in_force(allocators: pl.DataFrame, month: str) -> pl.DataFrame:
    """The rows of the last April year to have begun, and the undated rows of any other customers."""
    year = pl.col("pricing_year")
    current_year = int(calendar.add_months(month, -3)[:4])  # January to March belong to the year before
    dated = allocators.filter(year <= current_year).filter(year == year.max())
    undated = allocators.filter(year.is_null()).join(dated, on="customer", how="anti")
    return pl.concat([dated, undated])


def connection_shares(connection: pl.DataFrame) -> pl.DataFrame:
    """Each customer's share of each connection asset. A blank share means all of it."""
    key = _key_of(connection)
    return connection.select(*key, "customer", share=share_of(pl.col("share").fill_null(1), *key))


def pool_shares(allocators: pl.DataFrame, portion: str) -> pl.DataFrame:
    """Each customer's share of the HVDC or the interconnection portion."""
    measure = MEASURES[portion]
    payers = allocators.filter(pl.col(measure) > 0).select("customer", share=share_of(measure))
    if not payers.height:
        raise TpmError(f"reference/rental_allocators.csv gives no {measure} for this month. Add it.")
    return payers


def regional_parts(
    branch_regions: pl.DataFrame, months: Sequence[str], month: str, allocations: pl.DataFrame
) -> pl.DataFrame:
    """The `part` of each branch in each region that has allocations.

    A branch lies where it did in the period's months or, if it is newer, where it does in the month.
    """
    in_period = branch_regions.filter(pl.col("month").is_in(list(months)))
    newer = branch_regions.filter(month=month).join(in_period, on="branch", how="anti")
    has_allocations = pl.col("region").is_in(allocations["investment_region"].implode())
    parts = regions_of_branches(pl.concat([in_period, newer])).filter(has_allocations)
    return parts.select("branch", "region", part=share_of("part", "branch"))


def regional_shares(parts: pl.DataFrame, allocations: pl.DataFrame) -> pl.DataFrame:
    """Each customer's share of each branch, from the `part` of it in each region and the region's allocations."""
    rows = parts.join(allocations, left_on="region", right_on="investment_region")
    return totals(rows, ["branch", "customer"], share=pl.col("part") * pl.col("allocation"))


def branches_in_no_region(scaled: pl.DataFrame, by_branch: pl.DataFrame) -> set[str]:
    """The interconnection branches that earned something, and that `regional_shares` does not share out."""
    earning = scaled.filter(pl.col("amount") != 0, portion="interconnection")
    return set(earning["branch"]) - set(by_branch["branch"])


def allocate(
    scaled: pl.DataFrame,
    connection: pl.DataFrame,
    allocators: pl.DataFrame,
    by_branch: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """Section 3.1: each customer's amount of each portion, in cents that sum to what was received.

    A connection asset's rentals go to its own customers. The HVDC and interconnection rentals are each pooled and
    shared by `allocators`, except for the interconnection branches listed in `by_branch` (branch, customer, share).
    """
    shares = [scaled.filter(portion="connection").join(connection_shares(connection), on=_key_of(scaled))]
    for portion in MEASURES:
        pooled = scaled.filter(pl.col("amount") != 0, portion=portion)
        if by_branch is not None and portion == "interconnection":
            shares.append(pooled.join(by_branch, on="branch"))
            pooled = pooled.join(by_branch, on="branch", how="anti")
        if pooled.height:
            pool = totals(pooled, ["portion"], "amount")
            shares.append(pool.join(pool_shares(allocators, portion), how="cross"))
    amount = pl.col("amount") * pl.col("share")
    amounts = totals(pl.concat(shares, how="diagonal"), ["customer", "portion"], amount=amount)
    return amounts.with_columns(to_cents("amount"), scaler=scaled["scaler"][0])
