"""The canonical market tables, into which every source is read."""

from datetime import date

from .table import Instant, IntervalTable, MonthTable, column, fraction, key

# Best first. Flows given in the plain format are taken to be what happened.
CASE_TYPES = ["final_pricing", "plain", "real_time_dispatch", "real_time", "forecast"]


class MarketFiles(MonthTable):
    """The files in market/ that each month's cases were read from."""

    path: str = key("The file, relative to the study.")
    kind: str = column("What its content was recognised as.")
    sha256: str = column("The hash of its bytes.")


class Intervals(MonthTable):
    """Every interval of every case, and whether it was traced."""

    interval_start: Instant = key("When the interval starts.")
    trading_date: date = column("The local trading day.")
    trading_period: int = column("The half-hour of that day.", ge=1, le=50)
    case_id: str = key("The market's case id; for a source without one, the run time or the file's name.")
    case_type: str = column("The kind of case.", isin=CASE_TYPES)
    hours: float = column("The interval's weight. The traced ones of a half-hour sum to 0.5.", ge=0, le=0.5)
    status: str = column("Only traced intervals count.", isin=["traced", "superseded", "rejected"])
    reason: str = column("Why the interval was not traced.", nullable=True)
    imbalance_mw: float = column("The largest mismatch at any bus.", nullable=True)
    load_mw: float = column("The sum of its nodes' loads.", nullable=True)
    source: str = key("The file that the flows came from.")


class BranchFlows(IntervalTable):
    """The flow on each branch in service."""

    branch: str = key("The market's name for the branch.")
    from_bus: str = column("The bus at its conventional start.")
    to_bus: str = column("The bus at its conventional end.")
    flow_mw: float = column("Flow at the sending end, positive from from_bus to to_bus.")
    loss_mw: float = column("Variable loss, which falls at the receiving bus.")
    fixed_loss_mw: float = column("Fixed loss, half of which falls at each end.")
    is_hvdc: bool = column("Whether the branch is part of the HVDC link.")
    capacity_mw: float = column("The limit in the direction of flow.", nullable=True)
    shadow_price: float = column("The limit's price per MWh.", nullable=True)
    susceptance_pu: float = column("1 ÷ reactance; negative in some transformer windings.", nullable=True)
    resistance_pu: float = column("Resistance, per unit on 100 MVA.", nullable=True)
    loss_blocks: int = column("The number of blocks in its loss curve; see loss_blocks.", nullable=True)


class NodeFlows(IntervalTable):
    """Generation and load of each market node at each of its buses, signed as in the source."""

    node: str = key("The market node.")
    bus: str = key("A bus that the node is on.")
    bus_share: float = fraction("The part of the node that is on this bus.")
    generation_mw: float = column("The node's generation at this bus.")
    load_mw: float = column("The node's load at this bus.")
    price: float = column("The node's price per MWh.", nullable=True)


class Buses(IntervalTable):
    """Each bus that has a branch or a node. Bus names hold for one interval only."""

    bus: str = key("The bus.")
    site: str = column("The substation that it is in.")
    voltage_kv: float = column("Its nominal voltage.", nullable=True)
    price: float = column("Its price per MWh.", nullable=True)
    deficit_mw: float = column("Reported deficit less reported surplus: supply that belongs to no one.")


class Nodes(MonthTable):
    """The market nodes in a month's traced intervals, whether or not they had any energy."""

    node: str = key("The market node.")
    site: str = column("The substation that it is in; one of them, if it spans several.")
    island: str = column("NI, SI, or the first site of the part of the AC grid that it is in.")
    trader: str = column("Who offers its generation, where the source says.", nullable=True)


class LossBlocks(IntervalTable):
    """The shapes of the piecewise linear loss curves."""

    loss_blocks: int = key("The number of blocks in the curve.")
    block: int = key("The block, from 1.")
    end_fraction: float = fraction("Where the block ends, as a part of the branch's capacity.")
    loss_ratio: float = column("The block's loss factor ÷ (0.01 × resistance_pu × capacity_mw).")


class Constraints(IntervalTable):
    """Branch group constraints, each written as: the weighted sum of flows is at most the limit."""

    constraint_name: str = key("The constraint.")
    sense: int = key("1 for an upper limit; -1 for a lower one, whose weights and limit count negated.")
    limit_mw: float = column("The limit as the case states it.")
    shadow_price: float = column("The limit's price per MWh.")


class ConstraintWeights(IntervalTable):
    """The signed weight of each branch's flow in each constraint."""

    constraint_name: str = key("The constraint.")
    branch: str = key("The branch.")
    weight: float = column("The weight on its flow_mw.")
