"""The grid from which a model of an investment takes its shift factors, and what is found on it."""

from tpm_pipeline.contracts.table import Contract, Table, column, fraction, key

from .case import CASES, CaseTable, ComparisonTable


class ModelGridBuses(CaseTable):
    """The buses of a model's grid_case."""

    bus: str = key("The bus, as that case names it.")
    site: str = column("The substation that it is in.")
    voltage_kv: float = column("Its nominal voltage.", nullable=True)
    island: str = column("NI, SI, or the first site of the part of the AC grid that it is in.")
    is_hvdc_terminal: bool = column("Whether the link ends at it.")
    reference_share: float = fraction("Its part in taking up its island's imbalance.")
    generation_mw: float = column("Its generation in that case.")
    load_mw: float = column("Its load in that case.")


class ModelGridBranches(CaseTable):
    """The AC branches that are in service in a model's grid_case."""

    branch: str = key("The market's name for the branch.")
    from_bus: str = column("The bus at its conventional start.")
    to_bus: str = column("The bus at its conventional end.")
    susceptance_pu: float = column("1 ÷ reactance.")
    capacity_mw: float = column("Its limit in that case, in the direction of its flow.", nullable=True)


class ModelGridPoints(CaseTable):
    """Where each live point of connection is in a model's grid_case."""

    location: str = key("The point of connection.")
    bus: str = key("A bus that it is on.")
    share: float = fraction("The part of it that is on this bus.")
    size_mw: float = column("That part's generation plus its load, in that case.", ge=0)


GRID_TABLES: list[Contract] = [ModelGridBuses, ModelGridBranches, ModelGridPoints]


class ModelLocations(Table):
    """Where a market model's loads and plants are, in place of what is drafted from its grid_case."""

    model: str = key("The model's name in tpm.toml.")
    location: str = key("A point of connection or a bus of the Book, as in modelled_nodes.")
    same_as: str = column("The point of connection whose place in the grid it takes.", nullable=True)
    region: str = column("Its modelled region: a drafted one, or a new name.", nullable=True)


class ModelOverloads(ComparisonTable):
    """The branches that are not modelled, and that the simulated dispatch would overload with none out."""

    case: str = key("factual or counterfactual.", isin=list(CASES))
    year: int = key("The calendar year.")
    branch: str = key("A row of model_grid_branches.")
    rank: int = column("From 1 in each year: by overload_mwh, with local branches last.", ge=1)
    local: bool = column("Whether only one substation's load and plant use it, as with a supply transformer.")
    hours: float = column("The year's hours over the limit, as a mean of the inflow sequences.", ge=0)
    overload_mwh: float = column("The year's energy over the limit, as the same mean.", ge=0)
    worst_mw: float = column("The largest flow in any sequence, in either direction.", ge=0)
    limit_mw: float = column("Its capacity in the grid_case.", gt=0)
