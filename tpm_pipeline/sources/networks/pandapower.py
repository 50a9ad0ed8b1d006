"""A solved pandapower net. pandapower itself is never imported: only the net's tables are read."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tpm_pipeline.contracts.components import components
from tpm_pipeline.contracts.errors import TpmError, refuse, some

from .elements import Branch, Name, Node, distinct_names, plain_frames

# What turns each table's p_mw into an injection. Storage counts as a load, so it is positive while charging.
_SIGNS = {
    **dict.fromkeys(["ext_grid", "gen", "sgen", "asymmetric_sgen"], 1),
    **dict.fromkeys(["load", "asymmetric_load", "motor", "storage", "shunt", "ward", "xward"], -1),
}
_ENDS = {
    **dict.fromkeys(["line", "impedance", "tcsc", "dcline"], ("from", "to")),
    "trafo": ("hv", "lv"),
}
_WINDINGS = ("hv", "mv", "lv")
_REACTIVE_ONLY = ["svc"]


def _check_is_solved(net: Any) -> None:
    if not isinstance(net, Mapping) or "res_bus" not in net:
        raise TpmError(f"from_pandapower takes a pandapower net, and was given a {type(net).__name__}.")
    if not (net.get("converged") or net.get("OPF_converged")) or net["res_bus"].empty:
        raise TpmError(
            "The net has no converged, balanced power flow. Call runpp, rundcpp, runopp or rundcopp first."
        )


def _in_service(net: Any, table: str) -> pd.DataFrame:
    rows = net.get(table, pd.DataFrame())
    return (rows[rows["in_service"].astype(bool)] if "in_service" in rows else rows).sort_index()


def _name(net: Any, table: str, index: int) -> Name:
    own = net[table].at[index, "name"] if "name" in net[table] else None
    return Name("" if pd.isna(own) else str(own), f"{table} {index}")


def _check_elements_are_known(net: Any) -> None:
    """An element is whatever has a bus and can be in service."""
    known = {*_SIGNS, *_ENDS, "trafo3w", *_REACTIVE_ONLY}
    problems = []
    for table, rows in net.items():
        if table in known or not isinstance(rows, pd.DataFrame) or "in_service" not in rows:
            continue
        if any("bus" in str(column).split("_") for column in rows) and len(live := _in_service(net, table)):
            names = [_name(net, table, index) for index in live.index]
            shown = [f"{name.full} ({name.wanted})" if name.wanted else name.full for name in names]
            problems.append(
                f"{some(shown)}: this kind of element cannot be converted. Take it out of service, and solve again."
            )
    refuse(problems)


def _closed_bus_switches(net: Any) -> pd.DataFrame:
    switches, buses = net["switch"].sort_index(), _in_service(net, "bus").index
    closed = switches[(switches["et"] == "b") & switches["closed"].astype(bool)]
    return closed[closed["bus"].isin(buses) & closed["element"].isin(buses)]


def _bus_names(net: Any) -> dict[int, str]:
    """Buses that a closed switch with no impedance joins are one, as in pandapower, named after the first."""
    switches = _closed_bus_switches(net)
    ideal = switches[~(switches["z_ohm"] > 0)]
    joined = components(set(net["bus"].index), zip(ideal["bus"], ideal["element"], strict=True))
    firsts = sorted({min(group) for group in joined.values()})
    names = dict(zip(firsts, distinct_names([_name(net, "bus", bus) for bus in firsts]), strict=True))
    return {bus: names[min(group)] for bus, group in joined.items()}


def _result(net: Any, table: str, index: int, column: str, bus: int) -> np.ndarray:
    """An element's MW at one of its buses. NaN stands for no result, except at a bus that nothing supplies."""
    results, angles = net[f"res_{table}"], net["res_bus"]["va_degree"]
    if index not in results.index or bus not in angles.index:
        return np.array([np.nan])
    mw = float(results.at[index, column])
    return np.array([0.0 if np.isnan(mw) and np.isnan(angles[bus]) else mw])


def _nodes(net: Any, buses: dict[int, str]) -> Iterator[Node]:
    for table, sign in _SIGNS.items():
        for index, element in _in_service(net, table).to_dict("index").items():
            bus = element["bus"]
            yield Node(_name(net, table, index), buses[bus], sign * _result(net, table, index, "p_mw", bus))


def _two_ended(net: Any, buses: dict[int, str]) -> Iterator[Branch]:
    for table, ends in _ENDS.items():
        for index, element in _in_service(net, table).to_dict("index").items():
            from_bus, to_bus = (buses[element[f"{end}_bus"]] for end in ends)
            from_mw, to_mw = (
                _result(net, table, index, f"p_{end}_mw", element[f"{end}_bus"]) for end in ends
            )
            yield Branch(
                _name(net, table, index), from_bus, to_bus, from_mw, to_mw, is_hvdc=table == "dcline"
            )


def _switches_with_impedance(net: Any, buses: dict[int, str]) -> Iterator[Branch]:
    switches = _closed_bus_switches(net)
    for index, from_bus, to_bus in switches.loc[switches["z_ohm"] > 0, ["bus", "element"]].itertuples():
        from_mw = _result(net, "switch", index, "p_from_mw", from_bus)
        to_mw = _result(net, "switch", index, "p_to_mw", to_bus)
        yield Branch(_name(net, "switch", index), buses[from_bus], buses[to_bus], from_mw, to_mw)


def _leaving_the_star_point(entering: np.ndarray) -> np.ndarray:
    """The MW into each winding from the star point, given the MW into it from its bus.

    pandapower reports only the whole transformer's loss. It is shared among the windings that deliver power,
    by what they deliver. If none does, each winding loses what it draws.
    """
    drawn, delivered = entering.clip(min=0), (-entering).clip(min=0)
    if not delivered.sum() > 0:
        return np.zeros_like(entering)
    return drawn.sum() * delivered / delivered.sum() - drawn


def _windings(net: Any, buses: dict[int, str]) -> Iterator[Branch]:
    """A three-winding transformer is three branches, which meet at a star point."""
    taken = set(buses.values())
    for index, element in _in_service(net, "trafo3w").to_dict("index").items():
        name = _name(net, "trafo3w", index)
        star_point = f"{name.full} star point"
        if star_point in taken:
            raise TpmError(
                f"A bus is named '{star_point}', which {name.full} needs for its own. Rename the bus."
            )
        at = [element[f"{winding}_bus"] for winding in _WINDINGS]
        entering = np.array(
            [_result(net, "trafo3w", index, f"p_{w}_mw", bus) for w, bus in zip(_WINDINGS, at, strict=True)]
        )
        from_star = _leaving_the_star_point(entering)
        for i, winding in enumerate(_WINDINGS):
            own = Name(f"{name.wanted} {winding}" if name.wanted else "", f"{name.full} {winding}")
            yield Branch(own, buses[at[i]], star_point, entering[i], from_star[i])


def from_pandapower(net: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The branch flows and node flows of a net whose balanced power flow has converged, for trace_flows."""
    _check_is_solved(net)
    _check_elements_are_known(net)
    buses = _bus_names(net)
    branches = [*_two_ended(net, buses), *_windings(net, buses), *_switches_with_impedance(net, buses)]
    return plain_frames(branches, list(_nodes(net, buses)))
