"""Where the grid's sites and branches go on a map. No charge depends on anything here.

A site goes at its supply points' coordinates, or else among its neighbours. A grid with too few coordinates
gets a schematic layout. Positions are worked on as complex numbers: easting + northing × i.
"""

import numpy as np
import polars as pl
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from tpm_pipeline.contracts.simple_method import HVDC
from tpm_pipeline.methods.outputs.schematic import GOLDEN_ANGLE, schematic
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION

# With coordinates for a smaller share of the sites than this, the rest would be heaped on those few.
LEAST_SHARE_LOCATED = 0.25
# In a schematic, the HVDC link is this many times as long as a line, which parts the islands.
_HVDC_LENGTH = 4
# The room that a site is given, as a part of the map's extent. For New Zealand, about 4 km and 300 m.
_ROOM_IF_PLACED, _ROOM_IF_LOCATED = 1 / 300, 1 / 4000


def branch_ends(branch_flows: pl.DataFrame, buses: pl.DataFrame) -> pl.DataFrame:
    """The sites at each branch's ends, in the last of these intervals in which it was in service."""
    ends = branch_flows.sort("interval_start").unique("branch", keep="last")
    for end in ("from", "to"):
        sites = buses.select(
            "interval_start", pl.col("bus").alias(f"{end}_bus"), pl.col("site").alias(f"{end}_site")
        )
        ends = ends.join(sites, on=["interval_start", f"{end}_bus"])
    return ends.select("branch", "from_site", "to_site", "is_hvdc").sort("branch")


def with_lanes(ends: pl.DataFrame) -> pl.DataFrame:
    """Numbers the branches that join the same two sites, or lie within one: `lane` from 0, of `lanes`.

    Each branch's ends are put in order of name, so that parallel circuits count lanes from the same side.
    """
    route = ["from_site", "to_site"]
    ordered = ends.with_columns(from_site=pl.min_horizontal(route), to_site=pl.max_horizontal(route))
    return ordered.sort("branch").with_columns(
        lane=pl.int_range(pl.len()).over(route), lanes=pl.len().over(route)
    )


def site_coordinates(sites: pl.Series, nodes: pl.DataFrame, supply_points: pl.DataFrame) -> pl.DataFrame:
    """The easting, northing and description of those sites for which the supply points give coordinates.

    A point of connection is at the site whose code it starts with, or else at its nodes' site. The code comes
    first because a remote plant's node is named after the point at the far end of its line.
    """
    point = "point_of_connection"
    located = supply_points.filter(pl.col("easting_m") > 0, pl.col("northing_m") > 0)
    latest = located.filter(pl.col("month") == pl.col("month").max().over(point))
    node_sites = nodes.select(POINT_OF_CONNECTION.alias(point), "site").unique()
    code = pl.col(point).str.extract(r"^([A-Z]{3})\d{4}$")
    at_sites = latest.join(node_sites, on=point, how="left").with_columns(
        site=pl.when(code.is_in(sites.implode())).then(code).otherwise("site")
    )
    first_points = at_sites.sort(point, "easting_m", "northing_m", "description").unique("site", keep="first")
    wanted = first_points.filter(pl.col("site").is_in(sites.implode()))
    return wanted.select("site", "description", "easting_m", "northing_m").sort("site")


def _links(sites: pl.Series, ends: pl.DataFrame) -> csr_array:
    """The schematic length of the link between each two sites, whose names are in order."""
    lines = with_lanes(ends).filter(pl.col("from_site") != pl.col("to_site"), pl.col("lane") == 0)
    start, end = (
        sites.search_sorted(lines[side]).to_numpy().astype(np.int32) for side in ("from_site", "to_site")
    )
    lengths = np.where(lines["is_hvdc"].to_numpy(), _HVDC_LENGTH, 1.0)
    one_way = csr_array((lengths, (start, end)), shape=(len(sites), len(sites)))
    return one_way + one_way.T


def _extent(positions: np.ndarray) -> float:
    return float(max(np.ptp(positions.real), np.ptp(positions.imag)))


def _among_neighbours(
    links: csr_array, positions: np.ndarray, is_located: np.ndarray, to_place: np.ndarray
) -> np.ndarray:
    """Positions that put each site at the mean of its neighbours, so that a run of tees is evenly spaced."""
    pulls = csr_array(laplacian((links > 0).astype(float)))[to_place]
    return spsolve(pulls[:, to_place].astype(complex), -pulls[:, is_located] @ positions[is_located])


def _beside(layout: np.ndarray, others: np.ndarray) -> np.ndarray:
    """A schematic, scaled down and moved to the south-east of the other positions."""
    scale = _extent(others) / max(3 * _extent(layout), 50)
    return layout * scale + complex(others.real.max() + 2 * scale, others.imag.min())


def _spread_out(positions: np.ndarray, is_located: np.ndarray) -> np.ndarray:
    """Moves any site that would hide another along a spiral until it has room. Located sites go first."""
    rooms = _extent(positions[is_located]) * np.where(is_located, _ROOM_IF_LOCATED, _ROOM_IF_PLACED)
    order = np.argsort(~is_located, kind="stable")
    spread = positions.copy()
    for rank, site in enumerate(order):
        earlier = spread[order[:rank]]
        turn = 0
        while (np.abs(earlier - spread[site]) < rooms[site]).any():
            turn += 1
            spread[site] = positions[site] + rooms[site] * np.sqrt(turn + 0.5) * np.exp(
                1j * GOLDEN_ANGLE * turn
            )
    return spread


def _geographic(
    links: csr_array, coordinates: np.ndarray, is_northern: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each site's position, and what it was placed by."""
    is_located = ~np.isnan(coordinates)
    _, part_of = connected_components(links, directed=False)
    is_adrift = ~np.isin(part_of, part_of[is_located])
    has_neighbours = ~is_located & ~is_adrift
    positions = coordinates.copy()
    if has_neighbours.any():
        positions[has_neighbours] = _among_neighbours(links, positions, is_located, has_neighbours)
    if is_adrift.any():
        layout = schematic(links[is_adrift][:, is_adrift], is_northern[is_adrift])
        positions[is_adrift] = _beside(layout, positions[is_located])
    placed_by = np.select([is_located, has_neighbours], ["coordinates", "neighbours"], "schematic")
    return _spread_out(positions, is_located), placed_by


def place_sites(ends: pl.DataFrame, nodes: pl.DataFrame, supply_points: pl.DataFrame) -> pl.DataFrame:
    """Every site's x and y, its description, and `placed_by`: coordinates, neighbours or schematic."""
    names = pl.concat([ends["from_site"], ends["to_site"], nodes["site"]]).unique().sort().alias("site")
    located = site_coordinates(names, nodes, supply_points)
    sites = names.to_frame().join(located, on="site", how="left", maintain_order="left")
    links = _links(names, ends)
    is_northern = names.is_in(nodes.filter(island="NI")["site"].implode()).to_numpy()
    spots = located.n_unique(["easting_m", "northing_m"])
    if spots >= 2 and located.height >= LEAST_SHARE_LOCATED * len(names):
        coordinates = sites["easting_m"].to_numpy() + 1j * sites["northing_m"].to_numpy()
        positions, placed_by = _geographic(links, coordinates, is_northern)
    else:
        positions, placed_by = schematic(links, is_northern), np.full(len(names), "schematic")
    return sites.select(
        "site",
        "description",
        x=pl.Series(positions.real),
        y=pl.Series(positions.imag),
        placed_by=pl.Series(placed_by),
    )


def with_clearance(sites: pl.DataFrame) -> pl.DataFrame:
    """Adds the distance from each site to the nearest other, or 1 for a site that is the only one."""
    positions = sites.select("x", "y").to_numpy()
    distances, _ = KDTree(positions).query(positions, k=2)
    return sites.with_columns(clearance=np.nan_to_num(distances[:, 1], posinf=1))


def _busiest(rows: pl.DataFrame) -> pl.DataFrame:
    """The region in which each asset had most energy."""
    by_region = totals(rows, ["asset", "region"], "mwh").sort("mwh", "region", nulls_last=False)
    return by_region.unique("asset", keep="last").select("asset", "region")


def asset_regions(ends: pl.DataFrame, branch_regions: pl.DataFrame, between: str) -> pl.DataFrame:
    """The region to show each asset in. A branch that joins two regions is given the name `between`.

    A site can have buses in two regions. It is shown in the one where its branches carried more energy.
    """
    rows = branch_regions.with_columns(mwh=pl.col("forward_mwh") + pl.col("reverse_mwh"))
    region = (
        pl.when("is_hvdc")
        .then(pl.lit(HVDC))
        .when(pl.col("from_region") != pl.col("to_region"))
        .then(pl.lit(between))
        .otherwise(pl.coalesce("from_region", "to_region"))
    )
    of_branches = _busiest(rows.select("mwh", asset="branch", region=region))
    with_sites = rows.join(ends.drop("is_hvdc"), on="branch")
    at_ends = pl.concat(
        with_sites.select("mwh", asset=f"{end}_site", region=f"{end}_region") for end in ("from", "to")
    )
    of_sites = _busiest(at_ends.filter(pl.col("region") != HVDC))
    return pl.concat([of_branches, of_sites]).drop_nulls("region").sort("asset")
