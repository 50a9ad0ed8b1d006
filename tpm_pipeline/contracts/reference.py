"""The files that users keep in reference/. Each is named after its class, as .csv or .xlsx."""

from datetime import date

from .table import GROUPS, Table, column, fraction, key


class Customers(Table):
    """Who is connected at each market node."""

    node: str = key("The market node.")
    customer: str = key("The customer.")
    share: float = fraction("The customer's part of a shared node; blank means all.", nullable=True)
    from_date: date = key("The first day on which the row holds; blank means always.", nullable=True)
    to_date: date = column("The last day on which the row holds; blank means still.", nullable=True)
    customer_class: str = column(
        "Its class in scenarios. The standard methods know industrial and battery.", nullable=True
    )


class GridAssets(Table):
    """The assets whose revenue the deeper connection charge may recover."""

    asset: str = key("A branch name or a site code.")
    annual_revenue: float = column("Its annual revenue requirement.", ge=0)


class Regions(Table):
    """The connection region of each market node. Without this file, New Zealand's first regions apply."""

    node: str = key("The market node.")
    region: str = column("Its connection region.")
    island: str = column("Its island's name, where that is not NI or SI.", nullable=True)


class Investments(Table):
    """Benefit-based investments, with a row for each region that one lies in."""

    investment: str = key("The investment's name.")
    region: str = key("An investment region; the link is HVDC.", nullable=True)
    covered_cost: float = column("The part of its annual covered cost that lies there.", ge=0)
    branch: str = key(
        "In place of a region: a branch, which is placed by Assumptions Book 427.", nullable=True
    )


class IraOverrides(Table):
    """Estimated intra-regional allocators for new and recent customers (Assumptions Book 421)."""

    region: str = key("The connection region.")
    customer_group: str = key("supply or demand.", isin=GROUPS)
    customer: str = key("The customer.")
    ira_mwh: float = column("Its annual injection or offtake.", ge=0)
    measurement_period: str = key("The period that the row is for; blank means all.", nullable=True)
