"""Rentals: their reference files and their results."""

from datetime import date

from .table import MonthTable, Table, column, fraction, key

COMPONENTS = ["hvdc", "ac_limit", "ac_constraint", "ac_loss"]
PORTIONS = ["connection", "hvdc", "interconnection"]


class FtrPatterns(Table):
    """Balanced injection patterns between FTR hubs. The HVDC rental needs none."""

    pattern: str = key("The pattern's name.")
    hub: str = key("A market node. Its MW go to its own buses only.")
    mw: float = column("Positive for injection and negative for offtake. A pattern sums to 0.")


class RentalsReceived(Table):
    """The sum to share out for each month."""

    month: str = key("The month, as 2025-02.")
    amount: float = column("The rentals received.")


class ConnectionAssets(Table):
    """The branches that are connection assets, with each customer's allocation of them."""

    branch: str = key("The branch.")
    customer: str = key("A customer that pays for it.")
    share: float = fraction("Its allocation; blank means all.", nullable=True)
    from_date: date = key("The first day on which the row holds; blank means always.", nullable=True)
    to_date: date = column("The last day on which the row holds; blank means still.", nullable=True)


class RentalAllocators(Table):
    """What HVDC and interconnection rentals are shared by."""

    customer: str = key("The customer.")
    pricing_year: int = key(
        "The April year. Its rows replace all earlier years'; blank means always.", nullable=True
    )
    hami_kw: float = column("Its South Island historical anytime maximum injection.", nullable=True, ge=0)
    interconnection_charge: float = column("Its interconnection charge.", nullable=True, ge=0)


class BranchRentals(MonthTable):
    """Each branch's loss and constraint excess. It is negative on a lightly loaded transformer."""

    branch: str = key("The branch.")
    rental: float = column("hours × (receiving price × (flow − losses) − sending price × flow).")
    constraint_rental: float = column("The part due to binding limits and, in SPD cases, group constraints.")
    loss_rental: float = column("The rest.")
    is_hvdc: bool = column("Whether the branch is part of the HVDC link.")


class BranchRentalDays(MonthTable):
    """Each branch's rental by day, which divides the month of a connection asset that changes hands."""

    branch: str = key("The branch.")
    trading_date: date = key("The day.")
    rental: float = column("As in branch_rentals.")


class RentalReconciliation(MonthTable):
    """Branch rentals against what loads pay less what generators get, at bus prices and at final prices."""

    branch_rentals: float = column("The sum over branches.")
    fixed_loss_difference: float = column("What pricing half of each fixed loss at the sending end adds.")
    deficit_value: float = column("Reported deficits, at their buses' prices.")
    unexplained: float = column("What rounding and imbalance leave: bus_surplus less the three above.")
    bus_surplus: float = column("The sum over buses of price × (load − generation).")
    final_price_surplus: float = column(
        "The same at final prices, for the energy that has one.", nullable=True
    )
    final_price_share: float = fraction("The part of the energy that has a final price.", nullable=True)


class FtrRentals(MonthTable):
    """The rentals that go to the FTR account, by component."""

    component: str = key("The HVDC link, AC limits, AC group constraints or AC loss blocks.", isin=COMPONENTS)
    rental: float = column("The month's rental.")


class FtrRentalDetail(MonthTable):
    """FTR rentals by branch and by constraint."""

    component: str = key("As in ftr_rentals.", isin=COMPONENTS)
    name: str = key("The branch or constraint.")
    rental: float = column("The month's rental.")
    assigned_mwh: float = column("Assigned capacity, or the link's flow, × hours that earned a rental.", ge=0)


class RentalAllocations(MonthTable):
    """Each customer's part of the rentals received, by the 2008 booklet. They sum to the cent."""

    customer: str = key("The customer.")
    portion: str = key("The class of asset that earned it.", isin=PORTIONS)
    amount: float = column("Its part.")
    scaler: float = column("The rentals received ÷ the sum of the branch rentals.")


class RegionalRentalAllocations(RentalAllocations):
    """As rental_allocations, with interconnection rentals shared by the simple method's allocations."""

    measurement_period: str = column("The period whose allocations were used.")
