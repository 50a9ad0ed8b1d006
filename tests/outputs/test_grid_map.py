"""The layout of the report's map."""

from functools import partial
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad
from scipy.spatial.distance import pdist

from tests.helpers import BRANCH_HEADER, NODE_HEADER, SHARED, build, make_study, write
from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.demo.grid import NATIONAL, Size, make_grid
from tpm_pipeline.methods.outputs import coast, grid_map
from tpm_pipeline.report.study_report import _scan_undamaged
from tpm_pipeline.report.topics import grid_map as topic
from tpm_pipeline.storage.study import Study

SUPPLY_POINTS = SHARED / "data/emi/NetworkSupplyPointsTable.csv"


def ends_of(*pairs, hvdc=()):
    rows = [(f"b{number}", *pair, pair in hvdc) for number, pair in enumerate(pairs)]
    return pl.DataFrame(rows, schema=["branch", "from_site", "to_site", "is_hvdc"], orient="row")


def nodes_of(*rows):
    return pl.DataFrame(rows, schema=dict.fromkeys(["node", "site", "island"], pl.String), orient="row")


def points_of(month="2024-06", **coordinates):
    schema = dict.fromkeys(["month", "point_of_connection", "description"], pl.String)
    schema |= dict.fromkeys(["easting_m", "northing_m"], pl.Float64)
    rows = [(month, f"{site}0331", None, *place) for site, place in coordinates.items()]
    return pl.DataFrame(rows, schema=schema, orient="row")


def places(sites):
    return {site: complex(x, y) for site, x, y in sites.select("site", "x", "y").iter_rows()}


def national_grid():
    grid = make_grid(NATIONAL)
    site = grid.buses["site"]
    ends = grid.branches.select(
        "branch",
        "is_hvdc",
        from_site=site.gather(grid.branches["start"]),
        to_site=site.gather(grid.branches["end"]),
    )
    island = pl.when(pl.col("island") == 1).then(pl.lit("NI")).otherwise(pl.lit("SI"))
    return ends, grid.buses.select("site", node="site", island=island).unique()


def test_tees_are_spaced_between_their_neighbours_and_spurs_get_room():
    run = pairwise(["AAA", "tee 1", "tee 2", "BBB"])
    ends = ends_of(*run, ("BBB", "spur 1"), ("BBB", "spur 2"), ("AAA", "CCC"), ("far 1", "far 2"))
    points = points_of(AAA=(1000, 1000), BBB=(4000, 7000), CCC=(1000, 1000))
    sites = grid_map.place_sites(ends, nodes_of(), points)
    at = places(sites)
    assert [at[name] for name in ("AAA", "tee 1", "tee 2", "BBB")] == pytest.approx(
        [1000 + 1000j, 2000 + 3000j, 3000 + 5000j, 4000 + 7000j]
    )
    assert 0 < abs(at["CCC"] - at["AAA"]) < 5
    assert 20 <= abs(at["spur 1"] - at["BBB"]) < 60 and abs(at["spur 1"] - at["spur 2"]) >= 20
    assert min(at["far 1"].real, at["far 2"].real) > 4000
    assert sites["placed_by"].to_list() == ["coordinates"] * 3 + ["schematic"] * 2 + ["neighbours"] * 4


def test_a_point_is_at_the_site_of_its_code_or_else_of_its_nodes():
    nodes = nodes_of(("AAA0331 FAR0", "FAR", "NI"), ("OLD0331", "bus 7", "NI"))
    points = pl.concat(
        [points_of("2024-05", AAA=(9, 9)), points_of(AAA=(1, 2), OLD=(3, 4), NIL=(None, None), ZER=(0, 0))]
    )
    located = grid_map.site_coordinates(pl.Series(["AAA", "FAR", "NIL", "ZER", "bus 7"]), nodes, points)
    assert located.drop("description").rows() == [("AAA", 1, 2), ("bus 7", 3, 4)]


@pytest.mark.parametrize("coordinates", [{}, {"AAA": (5, 5)}, {"AAA": (5, 5), "BBB": (9, 9)}])
def test_too_few_coordinates_give_a_schematic(coordinates):
    ends = ends_of(*pairwise(["AAA", "BBB", *"cdefghij"]))
    sites = grid_map.place_sites(ends, nodes_of(), points_of(**coordinates))
    assert set(sites["placed_by"]) == {"schematic"}
    steps = [abs(one - other) for one, other in pairwise(places(sites).values())]
    assert steps == pytest.approx([1] * 9, abs=0.01)


def test_a_site_by_itself_has_a_place():
    sites = grid_map.place_sites(ends_of(("A", "A")), nodes_of(), points_of())
    assert grid_map.with_clearance(sites).select("x", "y", "clearance").rows() == [(0, 0, 1)]


def test_a_national_schematic_is_readable_whatever_the_order_of_rows():
    ends, nodes = national_grid()
    sites = grid_map.place_sites(ends, nodes, points_of())
    shuffled = (rows.sample(fraction=1, shuffle=True, seed=1) for rows in (ends, nodes))
    assert sites.equals(grid_map.place_sites(*shuffled, points_of()))
    at = places(sites)
    lines = ends.filter(pl.col("from_site") != pl.col("to_site"), ~pl.col("is_hvdc"))
    lengths = [abs(at[one] - at[other]) for one, other in lines.select("from_site", "to_site").iter_rows()]
    assert min(lengths) > 0.3 and max(lengths) < 4
    assert pdist(sites.select("x", "y").to_numpy()).min() > 0.02
    heights = dict(sites.join(nodes, on="site").group_by("island").agg(pl.mean("y")).iter_rows())
    assert heights["NI"] > heights["SI"]


def test_parallel_circuits_have_their_own_lanes_whichever_way_they_are_named():
    lanes = grid_map.with_lanes(ends_of(("A", "B"), ("B", "A"), ("A", "A"), ("A", "B")))
    assert lanes.select("from_site", "to_site", "lane", "lanes").rows() == [
        ("A", "B", 0, 3),
        ("A", "B", 1, 3),
        ("A", "A", 0, 1),
        ("A", "B", 2, 3),
    ]


def test_a_site_is_shown_in_its_busier_region():
    ends = ends_of(("A", "B"), ("B", "B"), ("B", "C"), ("A", "D"))
    regions = pl.DataFrame(
        {
            "branch": ["b0", "b1", "b2", "b3"],
            "from_region": ["HV", "HV", "LV", "HV"],
            "to_region": ["HV", "LV", "LV", "South"],
            "is_hvdc": [False, False, False, True],
            "forward_mwh": [9.0, 2.0, 2.0, 1.0],
            "reverse_mwh": 0.0,
        }
    )
    assert dict(grid_map.asset_regions(ends, regions, "both").iter_rows()) == {
        **{"b0": "HV", "b1": "both", "b2": "LV", "b3": "HVDC"},
        **{"A": "HV", "B": "HV", "C": "LV", "D": "South"},
    }


def test_northings_on_the_central_meridian_are_its_scaled_length():
    squared_eccentricity = 0.00669438002290

    def radius(latitude):
        return (
            6_378_137 * (1 - squared_eccentricity) / (1 - squared_eccentricity * np.sin(latitude) ** 2) ** 1.5
        )

    length, _ = quad(radius, 0, np.radians(41))
    [place] = coast.to_nztm(np.array([-41.0]), np.array([173.0]))
    assert place == pytest.approx([1_600_000, 10_000_000 - 0.9996 * length], abs=0.1)


@pytest.mark.skipif(not SUPPLY_POINTS.exists(), reason="needs the real supply points table")
def test_real_supply_points_are_on_land():
    table = pl.read_csv(SUPPLY_POINTS, infer_schema_length=None)
    on_grid = table.filter(pl.col("Reconciliation type").is_in(["GN", "GG", "GD"]))
    points = on_grid.select("NZTM easting", "NZTM northing").drop_nulls().unique().to_numpy()
    assert len(points) > 150 and coast.on_land(points).all()
    assert not coast.fits(points + np.array([100_000, 0]))


@pytest.mark.parametrize("size", [Size(), NATIONAL])
def test_synthetic_grids_get_no_coast(size):
    assert not coast.fits(make_grid(size).buses.select("easting", "northing").unique().to_numpy())


def test_a_branch_that_left_service_is_still_drawn_and_an_idle_one_has_no_flow(tmp_path):
    study = make_study(tmp_path, "2024-05", "2024-06")
    may, june = "2024-05-03 12:00", "2024-06-03 12:00"
    branches = [f"{may},old,A,C,5", f"{june},new,A,B,5", f"{june},idle,A,B,0"]
    nodes = [f"{may},G,A,5,0", f"{may},E,C,0,5", f"{june},G,A,5,0", f"{june},D,B,0,5"]
    write(study / "market/branch_flows.csv", BRANCH_HEADER, *branches)
    write(study / "market/node_flows.csv", NODE_HEADER, *nodes)
    build(study)
    scan = partial(_scan_undamaged, state_of(Study.open(study)))
    assets = topic.tables(scan, [{"name": "p", "region_map": "regions"}])["map_assets"]
    assert assets.drop_nulls("from_site").select("asset", "from_site", "to_site", "upstream_mw").rows() == [
        ("idle", "A", "B", None),
        ("new", "A", "B", 2.5),
        ("old", "A", "C", 2.5),
    ]
