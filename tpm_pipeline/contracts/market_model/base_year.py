"""A real year of demand and output, in the load blocks that every modelled year repeats (Assumptions Book 59)."""

from tpm_pipeline.contracts.table import Contract, column, fraction, key

from .case import ISLANDS, WEEKS_IN_A_YEAR, CaseTable

_POINT = "A point of connection."


class BaseBlockTable(CaseTable):
    week: int = key("The stage's first week, in a year of 52.", ge=1, le=WEEKS_IN_A_YEAR)
    block: str = key("The load block. Every stage has the same ones, and they sort from the tightest down.")


class BaseBlocks(BaseBlockTable):
    """The load blocks of each stage of the base year. Their hours add up to 8,760."""

    weeks: int = column("The stage's length.", ge=1)
    hours: float = column("The block's hours in the stage.", gt=0)


class BaseLoads(CaseTable):
    """The points of connection that had demand in the base year."""

    location: str = key(_POINT)
    island: str = column("NI or SI.", isin=list(ISLANDS))
    export_mwh: float = column("Its metered grid export.", ge=0)
    gross_mwh: float = column("That, with what the metered plant embedded there supplied.", ge=0)
    at_peak_mw: float = column("Its gross demand in the half-hour of the national peak.", ge=0)


class BaseDemand(BaseBlockTable):
    """Demand in the base year: gross of every plant in base_plants, and before AC losses."""

    location: str = key("A row of base_loads.")
    load_mw: float = column("Its mean in the block.", ge=0)


class BasePlants(CaseTable):
    """The plant that was metered in the base year, with a row for each of its points of connection."""

    metered_plant: str = key("EMI's generation code, in lower case.")
    location: str = key(_POINT)
    island: str = column("NI or SI.", isin=list(ISLANDS))
    fuel: str = column("EMI's fuel code, in lower case.")
    technology: str = column("EMI's technology code, in lower case.")
    generation_mwh: float = column("Its output there.", ge=0)
    greatest_mw: float = column("Its highest output there in a half-hour.", ge=0)


class BaseOutput(BaseBlockTable):
    """Metered output in the base year."""

    metered_plant: str = key("A row of base_plants.")
    location: str = key(_POINT)
    output_mw: float = column("Its mean in the block.", ge=0)


class BaseShapes(BaseBlockTable):
    """What a MW of wind or solar plant can give. Wind is scaled to its region's factor (Assumptions Book 120)."""

    technology: str = key("wind or solar.", isin=["wind", "solar"])
    region: str = key("For wind, a row of book_wind_regions.csv; for solar, NI or SI.")
    capacity_factor: float = fraction("Its mean in the block.")


BASE_YEAR_TABLES: list[Contract] = [BaseBlocks, BaseLoads, BaseDemand, BasePlants, BaseOutput, BaseShapes]
