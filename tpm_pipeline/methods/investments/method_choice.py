"""Which method applies to an investment (Assumptions Book 3.2), and whether its row suits that method."""

from datetime import date
from typing import Literal, NamedTuple

import polars as pl

from tpm_pipeline.contracts.errors import TpmError

from .register import Investment

Method = Literal["simple", "resiliency", "price_quantity", "given"]
# A high impact, low probability event is at least this rare, and leaves more than this energy unserved.
HILP_YEARS = 30
HILP_GWH = 2


class Choice(NamedTuple):
    method: Method
    reason: str


def choose_method(investment: Investment, high_value: float, has_given_allocations: bool = False) -> Choice:
    """Paragraphs 222 to 227. Allocations that were set elsewhere need none of the Book's methods."""
    if has_given_allocations:
        return Choice("given", "given_allocations.csv has its allocations")
    if investment.value <= high_value:
        return Choice("simple", f"its value is at most {high_value:,.0f}")
    if investment.cascade_failure:
        return Choice("resiliency", "it averts cascade failure")
    if _averts_hilp_event(investment):
        return Choice("resiliency", "it averts a high impact, low probability event")
    return Choice("price_quantity", f"its value is above {high_value:,.0f}, and it is not for resiliency")


def _averts_hilp_event(investment: Investment) -> bool:
    is_rare = (investment.return_period_years or 0) >= HILP_YEARS
    is_large = (investment.unserved_gwh or 0) > HILP_GWH
    return is_rare and is_large


def describe(choice: Choice, detail: str) -> pl.DataFrame:
    """The investment's row of investment_methods. `detail` is the period, region or clause that applied."""
    reason = f"{choice.reason}; {detail}" if detail else choice.reason
    return pl.DataFrame({"method": [choice.method], "reason": [reason]})


def check_clause_exists(investment: Investment) -> None:
    if investment.clause not in (None, 51, 52):
        raise TpmError("its clause must be 51, 52 or blank. Correct it.")


def check_not_charged_twice(investment: Investment, method: Method, simple_investments: pl.Series) -> None:
    """Everything in investments.csv is charged by the simple method, whatever the register says."""
    if method != "simple" and investment.name in simple_investments:
        raise TpmError(
            f"its method is {method}, but investments.csv charges it by the simple method too. Remove it from there."
        )


def decision_date(investment: Investment) -> date:
    """The date of the final investment decision, which the two standard methods cannot do without."""
    if not investment.decided:
        raise TpmError("a standard method needs the date on which it was decided. Fill it in.")
    if investment.decided > investment.commissioned:
        raise TpmError("it is commissioned before it is decided. Correct the dates.")
    return investment.decided
