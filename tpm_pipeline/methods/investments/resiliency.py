"""The resiliency method (Assumptions Book 366 to 373): the offtake customers of one region pay."""

from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION

from .allocators import without_customers
from .groups import Benefits, one_group
from .register import Investment, names_in


class Areas(NamedTuple):
    """What the register may name as a modelled region. Each frame has a `location` and its area's `name`."""

    islands: pl.DataFrame
    connection_regions: pl.DataFrame


def areas_of_grid(nodes: pl.DataFrame, regions: pl.DataFrame, annual_energy: pl.DataFrame) -> Areas:
    """From the cases' nodes, regions.csv and the volumes. An island in regions.csv overrules the cases'."""
    mapped = regions.select("node", "region", stated_island="island")
    nodes = nodes.select("node", "island").unique().join(mapped, on="node", how="full", coalesce=True)
    islands = nodes.select(location=POINT_OF_CONNECTION, name=pl.coalesce("stated_island", "island"))
    regions_by_map = nodes.select(location=POINT_OF_CONNECTION, name="region")
    regions_by_volumes = annual_energy.select("location", name="region")
    return Areas(islands, pl.concat([regions_by_map, regions_by_volumes]))


def modelled_region(investment: Investment, areas: Areas) -> list[str]:
    """Paragraph 367: the locations that the event would affect."""
    names = names_in(investment.regions)
    every_area = pl.concat([areas.islands, areas.connection_regions]).drop_nulls()
    _check_areas_are_known(names, set(every_area["name"]))
    if investment.cascade_failure:
        _check_areas_are_islands(names, set(areas.islands["name"].drop_nulls()))
    return every_area.filter(pl.col("name").is_in(names))["location"].unique().to_list()


def resiliency_benefits(
    investment: Investment, offtake: pl.DataFrame, batteries: pl.DataFrame, energy: pl.DataFrame
) -> Benefits:
    """Paragraphs 368 to 373: one demand group, without batteries, in which each customer's NPB is its offtake."""
    names = names_in(investment.regions)
    members = without_customers(offtake, batteries).with_columns(npb="ira")
    detail = f"the region is {', '.join(names)}"
    benefits = one_group(members, benefit="resiliency", name="; ".join(names), energy=energy, detail=detail)
    return benefits._replace(groups=benefits.groups.with_columns(measure=pl.lit("offtake")))


def _check_areas_are_known(names: list[str], known: set[str]) -> None:
    """A blank cell is refused too, as the name ''."""
    if unknown := sorted(set(names or [""]) - known):
        raise TpmError(
            f"its regions in the register must name connection regions or islands, not '{unknown[0]}'."
            + nearest(unknown[0], known)
        )


def _check_areas_are_islands(names: list[str], islands: set[str]) -> None:
    if set(names) - islands:
        choices = " or ".join(sorted(islands)) or "its island, and give that in regions.csv"
        raise TpmError(
            f"it averts cascade failure, so its region is an island (paragraph 367). Name {choices}."
        )
