"""Chapter 2 of the Assumptions Book, and our defaults for what it does not print.

Each table is a reference file. A study's own takes the place of the one that is shipped.
"""

from tpm_pipeline.contracts.investment_inputs import PLANT_TYPES
from tpm_pipeline.contracts.table import Contract, Table, column, fraction, key

from .case import ISLANDS

_SOURCE = "The Book's paragraphs; or, starting with 'ours', a default of ours."
_METERED = "EMI's generation code, in lower case, if it is metered."
_PLANT = "A row of book_plants.csv."
TECHNOLOGIES = ["thermal", "cogeneration", "geothermal", "hydro", "wind", "solar", "battery"]
PARAMETERS = [
    "discount_rate",
    "capacity_margin",
    "north_island_ac_losses",
    "south_island_ac_losses",
    "battery_fixed_cost",
]


class BookParameters(Table):
    """The Book's single figures (Assumptions Book 23, 54, 178 and 194)."""

    parameter: str = key(f"Each of {', '.join(PARAMETERS)}.", isin=PARAMETERS)
    value: float = fraction("A fraction. A battery's yearly fixed cost is a part of its capital cost.")
    source: str = column(_SOURCE)


class BookScenarios(Table):
    """The market scenarios (Assumptions Book 41 and 181)."""

    scenario: str = key("Its name in tpm.toml.")
    demand_year: int = column("The year for which its demand is given.", ge=1800)
    demand_twh: float = column("Gross demand then, with AC losses, and without the loads outside it.", ge=0)
    cost_decline: str = column("Its rows of book_cost_declines.csv.")
    source: str = column(_SOURCE)


class BookIndustrialLoads(Table):
    """The points of connection whose demand is industrial, and does not grow (Assumptions Book 329). Ours."""

    location: str = key("The point of connection.")
    outside_total: bool = column("Whether a scenario's demand_twh leaves it out, as it does Tiwai.")
    source: str = column(_SOURCE)


class BookDeficitCosts(Table):
    """The cost of demand that is not met (Assumptions Book 141 and its footnote)."""

    tranche: str = key("The tranche's name.")
    share: float = fraction("Its part of each load. The shares add up to 1.")
    cost_per_mwh: float = column("The cost of shedding it.", ge=0)
    source: str = column(_SOURCE)


class BookHvdcLimits(Table):
    """The HVDC link's limits, where tpm.toml gives none (Assumptions Book 46 and 47)."""

    direction: str = key("north or south.", isin=["north", "south"])
    from_year: int = key("The first year of the limit; blank means today's.", nullable=True)
    limit_mw: float = column("The limit.", ge=0)
    source: str = column(_SOURCE)


class BookHvdcLosses(Table):
    """The loss tranches of each configuration of the HVDC link (Assumptions Book 52 and 53)."""

    direction: str = key("north or south.", isin=["north", "south"])
    limit_mw: float = key("The configuration's limit.", ge=0)
    up_to_mw: float = key("The top of the tranche.", ge=0)
    loss_fraction: float = fraction("The share of the tranche's flow that is lost.")
    source: str = column(_SOURCE)


class BookFuels(Table):
    """Thermal fuels (Assumptions Book 132)."""

    fuel: str = key("The fuel.")
    tonnes_per_gj: float = column("Its carbon dioxide.", ge=0)
    source: str = column(_SOURCE)


class BookFuelPrices(Table):
    """Fuel prices, which are interpolated between years and hold beyond them (Assumptions Book 128 and 129)."""

    fuel: str = key("A row of book_fuels.csv.")
    year: int = key("The calendar year.")
    price_per_gj: float = column("Its price.", ge=0)
    source: str = column(_SOURCE)


class BookCarbonPrices(Table):
    """Carbon prices, which are interpolated between years and hold beyond them (Assumptions Book 137 and 138)."""

    year: int = key("The calendar year.")
    price_per_tonne: float = column("The price of carbon dioxide.", ge=0)
    source: str = column(_SOURCE)


class BookPlantTable(Table):
    plant: str = key("The plant's name.")
    technology: str = column(f"One of {', '.join(TECHNOLOGIES)}.", isin=TECHNOLOGIES)
    capacity_mw: float = column("Its nominal capacity; for a candidate, the most that can be built.", ge=0)
    outage_rate: float = fraction("The part of that which is out; blank means none.", nullable=True)
    fuel: str = column("A row of book_fuels.csv, if it burns any.", nullable=True)
    gj_per_mwh: float = column("Its heat rate, if it has a fuel.", nullable=True, ge=0)
    variable_cost_per_mwh: float = column("Without fuel and carbon; blank means none.", nullable=True, ge=0)
    tonnes_per_mwh: float = column("Geothermal emissions, after reinjection.", nullable=True, ge=0)
    wind_region: str = column("For wind: a row of book_wind_regions.csv.", nullable=True)
    storage_hours: float = column("For a battery: how long it can give its power.", nullable=True, ge=0)
    efficiency: float = fraction("For a battery: over a round trip.", nullable=True)


class BookPlants(BookPlantTable):
    """The plant that existed at the end of 2021 (Assumptions Book 65 and section 2.3.4)."""

    mw_per_cumec: float = column("For hydro: its mean production coefficient.", nullable=True, ge=0)
    turbine_cumecs: float = column("For hydro: the most that its turbines take.", nullable=True, ge=0)
    embedded_at: str = column("The bus behind which it is embedded, if it is.", nullable=True)
    retirement_year: int = column("It is gone from the start of this year.", nullable=True)
    source: str = column(_SOURCE)


class BookPlantSites(Table):
    """Where each of the Book's existing plants is, and what others call it. Ours."""

    plant: str = key(_PLANT)
    location: str = column("Its point of connection.")
    island: str = column("NI or SI.", isin=list(ISLANDS))
    type: str = column("Its potential customer group (Assumptions Book 337).", isin=PLANT_TYPES)
    metered_plant: str = column(_METERED, nullable=True)
    metered_net: bool = column("Whether its meter shows only what local load leaves over.", nullable=True)
    jade_station: str = column("For hydro: the JADE station that it is, or is a part of.", nullable=True)
    source: str = column(_SOURCE)


class BookCogeneration(Table):
    """The forced output of cogeneration (Assumptions Book 76). Without rows, it is flat (79)."""

    plant: str = key(_PLANT)
    month_of_year: int = key("From 1 to 12.", ge=1, le=12)
    output_mw: float = column("Its mean output.", ge=0)
    source: str = column(_SOURCE)


class BookRepowering(Table):
    """The repowering of wind farms (Assumptions Book 115)."""

    plant: str = key(_PLANT)
    year: int = column("The first year of its new capacity.")
    capacity_mw: float = column("Its whole capacity from then.", ge=0)
    source: str = column(_SOURCE)


class BookLakes(Table):
    """The Book's controlled lakes. JADE's are modelled, and a note says where they differ from these."""

    lake: str = key("A word of its name in the JADE folder.")
    max_mm3: float = column("The most that it holds, in millions of cubic metres.", ge=0)
    source: str = column(_SOURCE)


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


class BookTechnologies(Table):
    """Each technology's firm capacity, and how soon it can be built (Assumptions Book 158 and 194)."""

    technology: str = key("The technology.", isin=TECHNOLOGIES)
    firm_share: float = fraction("Its firm capacity certificate.")
    consented_years: int = column("From the base year until a consented project runs.", nullable=True, ge=0)
    unconsented_years: int = column("The same for any other.", nullable=True, ge=0)
    source: str = column(_SOURCE)


class BookCandidates(BookPlantTable):
    """The plant that may be built (Assumptions Book section 2.3.8)."""

    bus: str = column("Its bus, where the Book prints one.", nullable=True)
    island: str = column("NI or SI.", isin=list(ISLANDS))
    capital_per_kw: float = column("If built in 2021; blank for a battery.", nullable=True, ge=0)
    fixed_cost_per_kw: float = column("For each year; blank for a battery.", nullable=True, ge=0)
    earliest_year: int = column("In place of its technology's lead time.", nullable=True)
    source: str = column(_SOURCE)


class BookCandidateSites(Table):
    """What the Book does not say of some candidates. Ours."""

    plant: str = key("A row of book_candidates.csv.")
    bus: str = column("Its bus, in place of any that the Book prints.", nullable=True)
    type: str = column("Its customer group; blank means its technology's.", nullable=True, isin=PLANT_TYPES)
    consented: bool = column("Whether it has its consents; blank means no.", nullable=True)
    committed_year: int = column("It is built in full by this year, in every scenario.", nullable=True)
    metered_plant: str = column(_METERED, nullable=True)
    source: str = column(_SOURCE)


class BookNewPlant(Table):
    """What the Book does not say of each technology's candidates. Ours."""

    technology: str = key("The technology.", isin=TECHNOLOGIES)
    life_years: int = column("For how long new plant runs, and its capital is repaid.", ge=1)
    capacity_factor: float = fraction("For hydro: its flat output, in place of inflows.", nullable=True)
    source: str = column(_SOURCE)


class BookBatteryCosts(Table):
    """The capital cost of batteries, which Assumptions Book 178 gives only as a figure. Ours."""

    storage_hours: float = key("For how long it can give its power.", ge=0)
    capital_per_kw: float = column("Before any cost decline.", ge=0)
    source: str = column(_SOURCE)


class BookCostDeclines(Table):
    """How capital costs fall, which Assumptions Book 182 gives only as a figure. Ours."""

    cost_decline: str = key("Its name in book_scenarios.csv.")
    technology: str = key("The technology. One without rows keeps its cost.", isin=TECHNOLOGIES)
    year: int = key("The year of building. Others are interpolated.")
    factor: float = column("What multiplies the capital cost.", ge=0)
    source: str = column(_SOURCE)


class BookPlaceholders(BookPlantTable):
    """The plants that form future customer groups in each modelled region (Assumptions Book 189)."""

    source: str = column(_SOURCE)


BOOK_TABLES: list[Contract] = [
    BookParameters,
    BookScenarios,
    BookIndustrialLoads,
    BookDeficitCosts,
    BookHvdcLimits,
    BookHvdcLosses,
    BookFuels,
    BookFuelPrices,
    BookCarbonPrices,
    BookPlants,
    BookPlantSites,
    BookCogeneration,
    BookRepowering,
    BookLakes,
    BookWindRegions,
    BookWindShapes,
    BookSolar,
    BookTechnologies,
    BookCandidates,
    BookCandidateSites,
    BookNewPlant,
    BookBatteryCosts,
    BookCostDeclines,
    BookPlaceholders,
]
