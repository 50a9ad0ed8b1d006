"""Customers' statements."""

from .table import Table, column, key

KINDS = ["benefit_based", "unregistered", "rental_rebate", "connection", "residual"]
"""In the order in which a statement lists them."""


class CustomerStatements(Table):
    """Each customer's benefit-based charges less its rental rebates, by pricing year. It is not a whole bill."""

    pricing_year: int = key("The year of the April in which it starts.")
    customer: str = key("Whose statement it is.")
    kind: str = key(
        "benefit_based is from the register, and unregistered is an investment that only investments.csv lists.",
        isin=KINDS,
    )
    item: str = key("The investment, the class of rentals, or the charge that is absent.")
    amount: float = column(
        "To the cent; a rebate is negative. Null where it is not worked out, which does not mean 0.",
        nullable=True,
    )
    basis: str = column("Where the amount comes from and which months it covers, or why it is absent.")
