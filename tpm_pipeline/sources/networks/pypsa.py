"""A solved PyPSA network. PyPSA itself is never imported: only the network's tables are read."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tpm_pipeline.contracts.errors import TpmError, refuse, some

from .elements import Branch, Name, Node, distinct_names, plain_frames, surplus_by_bus

_ELECTRICAL = ("AC", "DC")
_PASSIVE_BRANCHES = ("Line", "Transformer")
_CONVERTERS = ("Link", "Process")
_ONE_PORTS = ("Generator", "Load", "StorageUnit", "Store", "ShuntImpedance")


def _check_is_one_network(network: Any) -> None:
    if not hasattr(network, "snapshot_weightings") or not hasattr(network, "components"):
        raise TpmError(f"from_pypsa takes a pypsa.Network, and was given a {type(network).__name__}.")
    if network.buses.index.nlevels > 1:
        raise TpmError(
            "The network holds several scenarios or networks. Convert one at a time, as with get_scenario(name)."
        )


def _in_service(component: Any) -> pd.DataFrame:
    static = component.static
    return static[static["active"]] if "active" in static else static


def _bus_columns(static: pd.DataFrame) -> list[str]:
    return [column for column in static.columns if str(column).rstrip("0123456789") == "bus"]


def _check_components_are_known(components: dict[str, Any]) -> None:
    refuse(
        [
            f"{kind} {some(rows.index)}: this kind of component cannot be converted. Remove it, and solve again."
            for kind, component in components.items()
            if kind not in (*_PASSIVE_BRANCHES, *_CONVERTERS, *_ONE_PORTS)
            and len(rows := _in_service(component))
            and _bus_columns(rows)
        ]
    )


def _check_is_solved(components: dict[str, Any]) -> None:
    results = (c.dynamic.get(name) for c in components.values() for name in ("p", "p0"))
    if all(rows is None or rows.empty for rows in results):
        raise TpmError("The network has not been solved. Call its optimize(), pf() or lpf() first.")


def _chosen_snapshots(network: Any, snapshots: Any) -> pd.Index:
    if snapshots is None:
        return network.snapshots
    try:
        chosen = network.snapshot_weightings.loc[list(snapshots)].index.unique()
    except (KeyError, TypeError):
        chosen = []
    if not len(chosen):
        raise TpmError("snapshots must list some of the network's own, such as network.snapshots[:24].")
    return chosen


def _hours(network: Any, snapshots: pd.Index) -> pd.Series:
    """The weighting that PyPSA uses for energy, times the years of the snapshot's investment period."""
    hours = network.snapshot_weightings["generators"].loc[snapshots]
    if snapshots.nlevels == 1:
        return hours
    years = network.investment_period_weightings["years"].loc[snapshots.get_level_values(0)]
    labels = [f"{period} {timestep}" for period, timestep in snapshots]
    return pd.Series(hours.to_numpy() * years.to_numpy(), labels)


def _grid_buses(network: Any, carriers: Sequence[str] | None) -> dict[str, str]:
    """Our name for each bus that is to be traced, by PyPSA's."""
    present = network.buses["carrier"]
    if carriers is None:
        if others := sorted(set(present) - set(_ELECTRICAL)):
            raise TpmError(
                f"Some buses carry {some(others)}, which may not be electricity. Name the carriers to trace, as in "
                "carriers=['AC', 'DC']. A link to any other bus is then a generator or a load."
            )
        carriers = _ELECTRICAL
    buses = present.index[present.isin([carriers] if isinstance(carriers, str) else carriers)]
    if buses.empty:
        raise TpmError(f"No bus has one of those carriers. The network's are {some(sorted(set(present)))}.")
    return dict(zip(buses, distinct_names([Name(bus, f"Bus {bus}") for bus in buses]), strict=True))


def _series(component: Any, attribute: str, snapshots: pd.Index) -> pd.DataFrame:
    """A result for each element in service, in each snapshot.

    A saved network leaves out results that are all zero, and an element has none outside its lifetime.
    """
    names = _in_service(component).index
    stored = component.dynamic.get(attribute, pd.DataFrame(index=snapshots))
    values = stored.reindex(index=snapshots).reindex(columns=names, fill_value=0.0).astype(float)
    if snapshots.nlevels > 1:
        periods = snapshots.get_level_values(0)
        built = {period: component.get_active_assets(period)[names].to_numpy() for period in periods.unique()}
        values = values.mask(values.isna() & ~np.array([built[period] for period in periods]), 0.0)
    return values


def _dispatch(network: Any, component: Any, attribute: str, snapshots: pd.Index) -> pd.DataFrame:
    """A power flow takes an element with no p_set to be idle, but copies the blank into its results."""
    power = _series(component, attribute, snapshots)
    if "p_set" not in component.static:
        return power
    asked = network.get_switchable_as_dense(component.name, "p_set", snapshots)[power.columns]
    return power.mask(power.isna() & asked.isna(), 0.0)


def _check_loads_were_solved(network: Any, loads: Any, snapshots: pd.Index) -> None:
    """PyPSA gives zeros for a snapshot that it never solved. Every solve gives each load the MW that it is set to."""
    solved = _series(loads, "p", snapshots)
    asked = network.get_switchable_as_dense("Load", "p_set", snapshots)[solved.columns].fillna(0.0)
    differs = ~np.isclose(solved, asked, rtol=1e-4, atol=1e-6)
    if differs.any():
        raise TpmError(
            f"Load {some(solved.columns[differs.any(axis=0)], 3)}: the result is not p_set in snapshot "
            f"{some(snapshots[differs.any(axis=1)], 2)}. Solve the network again, or give the snapshots that "
            "were solved as snapshots=[...]."
        )


def _one_ports(network: Any, component: Any, buses: dict[str, str], snapshots: pd.Index) -> Iterator[Node]:
    """`sign` turns p into an injection in MW: -1 for a load, and 0.001 for load shedding in kW."""
    power = _dispatch(network, component, "p", snapshots)
    for name, bus, sign in _in_service(component)[["bus", "sign"]].itertuples():
        if bus in buses:
            yield Node(Name(name, f"{component.name} {name}"), buses[bus], sign * power[name].to_numpy())


def _is_delayed(element: dict[str, Any]) -> bool:
    return any(value > 0 for column, value in element.items() if str(column).rstrip("0123456789") == "delay")


def _multi_ports(
    network: Any, component: Any, buses: dict[str, str], snapshots: pd.Index
) -> Iterator[Branch | Node]:
    """With both of its two ends on the grid an element is a branch, and with just one end there it is a node."""
    static = _in_service(component)
    entering = {
        port: _dispatch(network, component, port.replace("bus", "p"), snapshots)
        for port in _bus_columns(static)
    }
    for label, element in static.to_dict("index").items():
        name = Name(label, f"{component.name} {label}")
        ports = [port for port in entering if isinstance(element[port], str) and element[port]]
        ends = [(buses[element[p]], entering[p][label].to_numpy()) for p in ports if element[p] in buses]
        if len(ends) == 1 and component.name in _CONVERTERS:
            yield Node(name, ends[0][0], -ends[0][1])
        elif len(ends) == len(ports) == 2 and not _is_delayed(element):
            (from_bus, from_mw), (to_bus, to_mw) = ends
            yield Branch(name, from_bus, to_bus, from_mw, to_mw, is_hvdc=component.name in _CONVERTERS)
        elif ends:
            raise TpmError(
                f"{name.full} cannot be converted: a branch must have just two ends, both on traced buses, and no "
                "delay. Split it into such links, or change carriers."
            )


def _with_slack_power(
    branches: list[Branch], nodes: list[Node], generators: Any, snapshots: pd.Index
) -> list[Node]:
    """pf() leaves a slack generator's p blank if it has no p_set. Its MW are whatever its bus then lacks."""
    is_slack = _in_service(generators)["control"] == "Slack"
    blank = _series(generators, "p", snapshots).loc[:, is_slack].isna().add_prefix("Generator ")
    nodes = list(nodes)
    for position, node in enumerate(nodes):
        if node.name.full in blank and blank[node.name.full].any():
            lacking = -surplus_by_bus(branches, nodes)[node.bus]
            mw = node.injection_mw + np.where(blank[node.name.full], lacking, 0.0)
            nodes[position] = node._replace(injection_mw=mw)
    return nodes


def _with_transformer_losses(
    branches: list[Branch], nodes: list[Node], transformers: Any, snapshots: pd.Index
) -> list[Branch]:
    """optimize() takes half of a transformer's loss at each end, but leaves that out of its p0 and p1.

    The losses stay in the network after a later pf() or lpf(). So they are added only in the snapshots
    in which that much power is otherwise unaccounted for.
    """
    losses = _series(transformers, "loss", snapshots).fillna(0.0).add_prefix("Transformer ")
    losses = losses[[branch.name.full for branch in branches if branch.name.full in losses]]
    total = losses.sum(axis="columns").to_numpy()
    unaccounted = sum(surplus_by_bus(branches, nodes).values())
    left_out = np.abs(unaccounted - total) < np.abs(unaccounted)

    def mended(branch: Branch) -> Branch:
        half = losses[branch.name.full].to_numpy() * left_out / 2
        return branch._replace(from_mw=branch.from_mw + half, to_mw=branch.to_mw + half)

    return [mended(branch) if branch.name.full in losses else branch for branch in branches]


def from_pypsa(
    network: Any, *, snapshots: Any = None, carriers: Sequence[str] | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The branch flows and node flows of a network that optimize(), pf() or lpf() has solved, for trace_flows.

    `snapshots` picks some of the network's. `carriers` names the carriers of the buses to trace, and is needed
    if there are others than AC and DC.
    """
    _check_is_one_network(network)
    components = {
        component.name: component for component in network.components.values() if len(component.static)
    }
    _check_components_are_known(components)
    _check_is_solved(components)
    chosen, buses = _chosen_snapshots(network, snapshots), _grid_buses(network, carriers)
    if "Load" in components:
        _check_loads_were_solved(network, components["Load"], chosen)
    elements: list[Branch | Node] = []
    for kind, component in sorted(components.items()):
        if kind in _ONE_PORTS:
            elements += _one_ports(network, component, buses, chosen)
        elif kind in (*_PASSIVE_BRANCHES, *_CONVERTERS):
            elements += _multi_ports(network, component, buses, chosen)
    branches = [element for element in elements if isinstance(element, Branch)]
    nodes = [element for element in elements if isinstance(element, Node)]
    if "Generator" in components:
        nodes = _with_slack_power(branches, nodes, components["Generator"], chosen)
    if "Transformer" in components:
        branches = _with_transformer_losses(branches, nodes, components["Transformer"], chosen)
    return plain_frames(branches, nodes, _hours(network, chosen))
