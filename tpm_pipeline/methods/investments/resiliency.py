"""The resiliency method (Assumptions Book 366 to 373): the offtake customers of one region pay."""

from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, nearest, some
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION

from .allocators import without_customers
from .groups import Benefits, one_group
from .register import Investment, names_in


class Areas(NamedTuple):
    """What the register may name as a modelled region. Each frame has a `location` and its area's `name`."""

    islands: pl.DataFrame
    connection_regions: pl.DataFrame
    points_of_connection: pl.DataFrame


def areas_of_grid(
    nodes: pl.DataFrame, regions: pl.DataFrame, customers: pl.DataFrame, volumes: pl.DataFrame
) -> Areas:
    """From the cases, regions.csv, customers.csv and the volumes. An island in regions.csv overrules the cases'."""
    mapped = regions.select("node", "region", stated_island="island")
    nodes = nodes.select("node", "island").unique().join(mapped, on="node", how="full", coalesce=True)
    islands = nodes.select(location=POINT_OF_CONNECTION, name=pl.coalesce("stated_island", "island"))
    regions_by_map = nodes.select(location=POINT_OF_CONNECTION, name="region")
    regions_by_volumes = volumes.select(location="point_of_connection", name="region").unique()
    connection_regions = pl.concat([regions_by_map, regions_by_volumes])
    points = pl.concat(
        [connection_regions.select("location"), customers.select(location=POINT_OF_CONNECTION)]
    )
    return Areas(islands, connection_regions, points.unique().with_columns(name="location"))


def modelled_region(investment: Investment, areas: Areas) -> list[str]:
    """Paragraphs 367 and 369: the locations that the event would affect."""
    names = names_in(investment.regions)
    every_area = pl.concat(areas).drop_nulls()
    _check_areas_are_known(names, set(every_area["name"]))
    if investment.cascade_failure:
        _check_areas_are_islands(names, set(areas.islands["name"].drop_nulls()))
    return every_area.filter(pl.col("name").is_in(names))["location"].unique().sort().to_list()


def resiliency_benefits(
    investment: Investment, offtake: pl.DataFrame, batteries: pl.DataFrame, energy: pl.DataFrame
) -> Benefits:
    """Paragraphs 368 to 373: one demand group, without batteries, in which each customer's NPB is its offtake."""
    names = names_in(investment.regions)
    members = without_customers(offtake, batteries).with_columns(npb="ira")
    detail = f"the region is {', '.join(names)}"
    benefits = one_group(members, benefit="resiliency", name="; ".join(names), energy=energy, detail=detail)
    return benefits._replace(groups=benefits.groups.with_columns(measure=pl.lit("offtake")))


def notes_on_points_without_offtake(investment: Investment, areas: Areas, offtake: pl.DataFrame) -> list[str]:
    """The name of a generator's point of connection is an easy slip for that of the grid exit point beside it."""
    listed = set(names_in(investment.regions)) & set(areas.points_of_connection["name"])
    if vacant := sorted(listed - set(offtake["location"])):
        return [f"no customer has offtake at {some(vacant)}, so nobody pays there. Check its regions."]
    return []


def notes_on_load_beside_batteries(offtake: pl.DataFrame, customers: pl.DataFrame) -> list[str]:
    """A customer's volumes at a point of connection are netted, so a battery cannot be left out alone."""
    is_battery = (pl.col("customer_class").str.to_lowercase() == "battery").fill_null(False)
    rows = customers.with_columns(location=POINT_OF_CONNECTION)
    mixed = rows.filter((is_battery.any() & ~is_battery.all()).over("location", "customer"))
    left_out = offtake.join(mixed, on=["location", "customer"], how="semi")
    return [
        f"{customer} has a battery at {location}, so its other offtake there is left out too. "
        "To charge that, give the battery a customer of its own in customers.csv."
        for location, customer in left_out.select("location", "customer").iter_rows()
    ]


def _check_areas_are_known(names: list[str], known: set[str]) -> None:
    """A blank cell is refused too, as the name ''."""
    if unknown := sorted(set(names or [""]) - known):
        raise TpmError(
            "its regions in the register must name connection regions, islands or points of connection, "
            f"not '{unknown[0]}'." + nearest(unknown[0], known)
        )


def _check_areas_are_islands(names: list[str], islands: set[str]) -> None:
    if set(names) - islands:
        choices = " or ".join(sorted(islands)) or "its island, and give that in regions.csv"
        raise TpmError(
            f"it averts cascade failure, so its region is an island (paragraph 367). Name {choices}."
        )
