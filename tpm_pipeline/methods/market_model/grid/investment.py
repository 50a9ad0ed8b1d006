"""A system with the investment's constraints, regions and sides (Assumptions Book 287 to 289, 306 to 316)."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import TpmError, counted, nearest, refuse, some
from tpm_pipeline.contracts.market_model.case import Tables, of_one_case
from tpm_pipeline.contracts.market_model.nodes import ModelledNeighbours, ModelledNodes, ModelledSides
from tpm_pipeline.contracts.market_model.system import (
    SystemConstraints,
    SystemDemand,
    SystemOffers,
    SystemSheddingTranches,
    SystemShiftFactors,
)

from . import regions
from .factors import Grid, ModelledConstraint, check_constraints, rounded, rounding_step
from .placement import OVERRIDES_FILE, Place, Placement, listed, overridden, place_locations, zones_of
from .snapshot import voltage_of

# Shedding a MW relieves a constraint only by its factor, so breaking one must cost several times as much.
LEAST_PENALTY_PER_MWH = 5_000.0
PENALTY_IN_DEFICIT_COSTS = 8
NEGLIGIBLE_MW = 1.0
_IS_EXISTING = pl.col("new_share") < 1


class _Draft(NamedTuple):
    region_of: dict[str, str]
    """By location."""
    sides: list[regions.Side]
    neighbours: regions.Pairs
    limits: pl.DataFrame | None = None
    factors: pl.DataFrame | None = None
    notes: Sequence[str] = ()


def with_investment_grid(
    tables: Tables,
    grid_tables: Tables | None,
    constraints: Sequence[ModelledConstraint],
    relieved_hvdc: Collection[str],
    case: str,
    overrides: pl.DataFrame | None = None,
) -> tuple[Tables, list[str]]:
    """The tables with one case's constraints and shift factors, and the regions and sides of both; and notes.

    `relieved_hvdc` has HVDC_NORTH, HVDC_SOUTH, both or neither. `overrides` are the model's rows of
    model_locations.csv, each with its `row`. With no constraints it needs no grid. It replaces all that it gave
    before, so it can be called again when nodes have been added.
    """
    nodes = tables[ModelledNodes]
    if not constraints:
        draft = _islands_as_regions(nodes, overrides)
    elif grid_tables is None:
        raise TpmError("tpm.toml: give grid_case, the case from which constraints take their shift factors.")
    else:
        grid, by_name = Grid(grid_tables), sorted(constraints, key=lambda constraint: constraint.name)
        check_constraints(grid, by_name)
        draft = _draft_on_grid(tables, grid, [each.scaled_up() for each in by_name], case, overrides)
    zone_of = _zones_of_regions(nodes, draft.region_of)
    sides = [*draft.sides, *regions.sides_of_link(relieved_hvdc, zone_of)]
    side_rows = pl.DataFrame(sides, dict.fromkeys(regions.Side._fields, pl.String), orient="row")
    filled: Tables = {
        ModelledNodes: nodes.with_columns(region=pl.col("location").replace_strict(draft.region_of)),
        SystemConstraints: of_one_case(SystemConstraints, draft.limits),
        SystemShiftFactors: of_one_case(SystemShiftFactors, draft.factors),
        ModelledSides: of_one_case(ModelledSides, side_rows.sort("constraint_name", "region")),
        ModelledNeighbours: of_one_case(
            ModelledNeighbours, regions.neighbour_rows(draft.neighbours, zone_of)
        ),
    }
    return tables | filled, [*draft.notes, *_unused_overrides(nodes, overrides)]


def place_in_each_region(tables: Tables) -> dict[str, tuple[str, str]]:
    """A location and its island in each region, for placeholder plant (189), from `with_investment_grid`'s tables.

    It is the region's first existing location of the highest voltage, which is the same in every scenario.
    """
    nodes = tables[ModelledNodes]
    voltages = [voltage_of(location) for location in nodes["location"]]
    ranked = nodes.with_columns(voltage_kv=pl.Series(voltages)).sort(
        "region", ~_IS_EXISTING, -pl.col("voltage_kv"), "location"
    )
    first = ranked.unique("region", keep="first", maintain_order=True).select("region", "location", "island")
    return {region: (location, island) for region, location, island in first.iter_rows()}


def _islands_as_regions(nodes: pl.DataFrame, overrides: pl.DataFrame | None) -> _Draft:
    """Paragraph 310. No constraint parts the regions of the user's own, so they are all adjacent."""
    region_of = _as_overridden(zones_of(nodes), overrides)
    return _Draft(region_of, [], set(combinations(sorted(set(region_of.values())), 2)))


def _draft_on_grid(
    tables: Tables,
    grid: Grid,
    constraints: Sequence[ModelledConstraint],
    case: str,
    overrides: pl.DataFrame | None,
) -> _Draft:
    nodes = tables[ModelledNodes]
    placement = place_locations(grid, nodes, overrides)
    divides = [_divide(grid, placement, constraint) for constraint in constraints]
    _check_existing_nodes_are_placed(tables, placement, {divide.zone for divide in divides})

    drafted = regions.draft_regions(grid, placement.grid_islands, divides)
    on_grid = {location: drafted[place.bus] for location, place in placement.places.items()}
    region_of = _as_overridden(zones_of(nodes) | on_grid, overrides)
    existing_regions = {region_of[location] for location in nodes.filter(_IS_EXISTING)["location"]}
    factors, rounding_notes = _shift_factors(grid, placement, constraints, nodes)
    return _Draft(
        region_of,
        sides=_sides(grid, placement, divides, nodes, region_of),
        neighbours=regions.neighbours_on_grid(grid, placement, drafted, region_of, existing_regions),
        limits=_limits(tables, constraints, case),
        factors=factors,
        notes=[
            *placement.notes,
            *_notes_on_references(grid, placement),
            *rounding_notes,
            _note_on(region_of),
        ],
    )


def _divide(grid: Grid, placement: Placement, constraint: ModelledConstraint) -> regions.Divide:
    island = grid.island_of(min(constraint.weights))
    for zone, grid_island in placement.grid_islands.items():
        if grid_island == island:
            return regions.divide(grid, constraint, zone, island)
    raise TpmError(
        f"tpm.toml, constraints.{constraint.name}: it is in a part of the grid ({island}) that is neither of "
        f"the model's islands. Choose another grid_case, or give locations there in {OVERRIDES_FILE}."
    )


def _limits(tables: Tables, constraints: Sequence[ModelledConstraint], case: str) -> pl.DataFrame:
    deficit_cost = max(tables[SystemSheddingTranches]["cost_per_mwh"], default=0.0)
    penalty = max(LEAST_PENALTY_PER_MWH, PENALTY_IN_DEFICIT_COSTS * deficit_cost)
    return pl.DataFrame(
        {"constraint_name": name, "limit_mw": float(each.limit_mw(case)), "penalty_per_mwh": penalty}
        for each in constraints
        for name in each.directions
    )


def _shift_factors(
    grid: Grid, placement: Placement, constraints: Sequence[ModelledConstraint], nodes: pl.DataFrame
) -> tuple[pl.DataFrame, list[str]]:
    """Each node's rounded factors, and a note on what rounding does to each constraint's flow in the case."""
    shares = np.array([place.shares for place in placement.places.values()])
    frames, errors = [], []
    for constraint in constraints:
        exact = grid.factors(constraint)
        step = rounding_step(grid, constraint, exact)
        error_mw = (rounded(exact, step) - exact) @ grid.injection_mw
        errors.append(f"{constraint.name} by {abs(error_mw):.1f} MW (to {step:g})")
        by_location = pl.DataFrame(
            {"location": list(placement.places), "factor": rounded(shares @ exact, step)}
        )
        by_node = nodes.join(by_location.filter(pl.col("factor") != 0), on="location")
        frames += [
            by_node.select("node", constraint_name=pl.lit(name), factor=sign * pl.col("factor"))
            for name, sign in constraint.directions.items()
        ]
    note = f"Shift factors are rounded, which moves the grid_case's own flow on {listed(errors)}."
    return pl.concat(frames).sort("constraint_name", "node"), [note]


def _members(
    placement: Placement, nodes: pl.DataFrame, region_of: Mapping[str, str]
) -> dict[str, list[Place]]:
    """Each region's places. New plant differs between scenarios, so it counts only where there is nothing else."""
    existing_locations = set(nodes.filter(_IS_EXISTING)["location"])
    existing: dict[str, list[Place]] = defaultdict(list)
    new: dict[str, list[Place]] = defaultdict(list)
    for location, place in placement.places.items():
        members = existing if location in existing_locations else new
        members[region_of[location]].append(place)
    return {**new, **existing}


def _sides(
    grid: Grid,
    placement: Placement,
    divides: Sequence[regions.Divide],
    nodes: pl.DataFrame,
    region_of: Mapping[str, str],
) -> list[regions.Side]:
    members, zone_of = _members(placement, nodes, region_of), _zones_of_regions(nodes, region_of)
    sides = []
    for divide in divides:
        if divide.constraint.is_relieved:
            reference = Place(divide.zone, grid.reference(placement.grid_islands[divide.zone]))
            sides += regions.sides_of_constraint(divide, reference, members, zone_of)
    return sides


def _as_overridden(region_of: dict[str, str], overrides: pl.DataFrame | None) -> dict[str, str]:
    chosen = overridden(overrides, "region")
    if unusable := sorted({region for region in chosen.values() if ";" in region}):
        raise TpmError(f"{OVERRIDES_FILE}: a region's name cannot have a semicolon. Rename {some(unusable)}.")
    return {location: chosen.get(location, region) for location, region in region_of.items()}


def _zones_of_regions(nodes: pl.DataFrame, region_of: Mapping[str, str]) -> dict[str, str]:
    pairs = sorted({(region_of[location], zone) for location, zone in zones_of(nodes).items()})
    zone_of = dict(pairs)
    if in_both := [region for region, zone in pairs if zone_of[region] != zone]:
        raise TpmError(
            f"{OVERRIDES_FILE}: {some(in_both)} would be in both islands. Keep each region to one."
        )
    return zone_of


def _check_existing_nodes_are_placed(
    tables: Tables, placement: Placement, constrained_zones: set[str]
) -> None:
    """In an island with no constraint every factor is zero, so it does not matter where a node is."""
    peaks = pl.concat(
        [
            tables[SystemDemand].group_by(node="load").agg(mw=pl.col("load_mw").abs().max()),
            tables[SystemOffers].group_by(node="plant").agg(mw=pl.col("available_mw").abs().max()),
        ]
    )
    unplaced = tables[ModelledNodes].filter(
        _IS_EXISTING, pl.col("location").is_in(placement.absent), pl.col("island").is_in(constrained_zones)
    )
    sizes = unplaced.join(peaks, on="node").group_by("location").agg(pl.col("node").sort(), pl.sum("mw"))
    refuse(
        [
            f"{location} has {mw:,.0f} MW of existing load or plant ({some(names)}), and its site is not in the "
            f"grid_case. Give a point of connection near it as its same_as in {OVERRIDES_FILE}."
            for location, names, mw in sizes.filter(pl.col("mw") > NEGLIGIBLE_MW).sort("location").iter_rows()
        ]
    )


def _notes_on_references(grid: Grid, placement: Placement) -> list[str]:
    notes = []
    if placement.absent:
        notes.append(
            "Not in the grid_case, and so at their island's reference, where they load no constraint: "
            f"{listed(placement.absent)}. To place one, give its same_as in {OVERRIDES_FILE}."
        )
    for zone, island in sorted(placement.grid_islands.items()):
        reference = grid.buses.row(int(grid.reference(island).argmax()), named=True)
        if not reference["is_hvdc_terminal"]:
            notes.append(f"The grid_case has no link in {zone}, so the model's ends at {reference['site']}.")
    return notes


def _note_on(region_of: Mapping[str, str]) -> str:
    names = list(region_of.values())
    sizes = [f"{region} ({counted(names.count(region), 'location')})" for region in sorted(set(names))]
    return f"The modelled regions are a draft: {listed(sizes)}. Change them in {OVERRIDES_FILE}."


def _unused_overrides(nodes: pl.DataFrame, overrides: pl.DataFrame | None) -> list[str]:
    """Only a note, since another scenario may build plant there."""
    if overrides is None:
        return []
    known = set(nodes["location"])
    return [
        f"{OVERRIDES_FILE}, row {row}: the model has no load or plant at '{location}'.{nearest(location, known)}"
        for row, location in overrides.select("row", "location").iter_rows()
        if location not in known
    ]
