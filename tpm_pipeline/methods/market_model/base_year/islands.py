"""Which island each point of connection is in."""

from collections.abc import Iterable

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.market_model.case import ISLANDS, NORTH_ISLAND, SOUTH_ISLAND

_NORTHERN_AREAS = ["NLD", "UNI", "WTO", "BOP", "CNI", "HB", "LNI", "WTN"]
_SOUTHERN_AREAS = ["NMB", "USI", "TIM", "CSI", "WTK", "CML", "LSI", "SLD"]
_ISLAND_OF_REGION = {
    name: island
    for island, areas in ((NORTH_ISLAND, _NORTHERN_AREAS), (SOUTH_ISLAND, _SOUTHERN_AREAS))
    for name in [island, *(f"{area}_{voltage}" for area in areas for voltage in ("HV", "LV"))]
}
"""Of the Book's connection regions, and of a region that is named after its island."""
_SPELLINGS = {"ni": NORTH_ISLAND, "north": NORTH_ISLAND, "si": SOUTH_ISLAND, "south": SOUTH_ISLAND}


def _where_agreed(places: pl.DataFrame, name: pl.Expr) -> dict[str, str]:
    known = places.filter(pl.col("island").is_in(ISLANDS)).select(name.alias("name"), "island").unique()
    return dict(known.filter(pl.len().over("name") == 1).iter_rows())


def islands_of(
    locations: Iterable[str], regions: pl.DataFrame, supply_points: pl.DataFrame
) -> dict[str, str]:
    """By the regions of the point's own nodes, then by those of its site, and then by the supply points table."""
    by_name = pl.col("region").replace_strict(_ISLAND_OF_REGION, default=None, return_dtype=pl.String)
    as_given = pl.col("island").str.to_lowercase().str.strip_suffix(" island").replace(_SPELLINGS)
    regions = regions.with_columns(island=pl.coalesce(as_given, by_name))
    of_point = _where_agreed(regions, pl.col("node").str.split(" ").list.first())
    of_site = _where_agreed(regions, pl.col("node").str.extract(r"^([A-Z]{3})\d{4}"))
    of_supply_point = _where_agreed(supply_points, pl.col("point_of_connection"))
    islands = {
        location: of_point.get(location) or of_site.get(location[:3]) or of_supply_point.get(location, "")
        for location in locations
    }
    if unknown := sorted(location for location, island in islands.items() if not island):
        raise TpmError(
            f"The island of {some(unknown, 12)} is not known. Put EMI's network supply points table in market/, "
            "or give each a row in reference/regions.csv with NI or SI as its island."
        )
    return islands
