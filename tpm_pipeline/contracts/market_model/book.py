"""Chapter 2 of the Assumptions Book, and our defaults for what it does not print.

Each table is a reference file. A study's own takes the place of the one that is shipped.
"""

from tpm_pipeline.contracts.table import Contract, Table, column, fraction, key

from .case import ISLANDS

_SOURCE = "The Book's paragraphs; or, starting with 'ours', a default of ours."


class BookWindRegions(Table):
    """The mean capacity factor of wind plant in each region (Assumptions Book 116)."""

    region: str = key("The wind region.")
    capacity_factor: float = fraction("The mean over a year.")
    island: str = column("NI or SI.", isin=list(ISLANDS))
    source: str = column(_SOURCE)


class BookWindShapes(Table):
    """The metered wind farms whose output gives each wind region its shape through the year. Ours."""

    region: str = key("A row of book_wind_regions.csv.")
    metered_plant: str = key("EMI's generation code, in lower case.")
    source: str = column(_SOURCE)


class BookSolar(Table):
    """Where the sun is followed for each island's solar shape, and the shape's mean. Ours."""

    island: str = key("NI or SI.", isin=list(ISLANDS))
    latitude: float = column("Degrees north, so negative in New Zealand.", ge=-90, le=90)
    longitude: float = column("Degrees east.", ge=-180, le=180)
    capacity_factor: float = fraction("The mean over a year.")
    source: str = column(_SOURCE)


BOOK_TABLES: list[Contract] = [BookWindRegions, BookWindShapes, BookSolar]
