"""What a GJ of each fuel costs to burn, with its carbon."""

from collections.abc import Sequence

from .folder import Folder, Table
from .rows import Names, Row
from .weeks import Week, by_week, in_stages

ONE_FILE = "thermal_fuel_costs.csv"
PRICES_FILE = "fuel_and_CO2_costs.csv"
CONTENTS_FILE = "fuel_CO2_contents.csv"


def read_fuel_costs(folder: Folder, weeks: Sequence[Week]) -> tuple[Names, dict[tuple[str, int], float]]:
    """The fuels' names, and dollars a GJ by fuel and stage."""
    name = PRICES_FILE if folder.has(PRICES_FILE) and not folder.has(ONE_FILE) else ONE_FILE
    prices, contents = _one_file(folder) if name == ONE_FILE else _two_files(folder)
    tonnes_per_gj = {fuel: contents.number(fuel) for fuel in prices.others}
    costs = {
        (fuel, stage): row.number(fuel) + tonnes_per_gj[fuel] * row.number("CO2")
        for stage, row in in_stages(folder, prices.file, by_week(prices.rows), weeks).items()
        for fuel in prices.others
    }
    return Names("fuel", name, prices.others), costs


def _one_file(folder: Folder) -> tuple[Table, Row]:
    """The fuels' names, their CO2_CONTENT, a row that says YEAR,WEEK, and then the prices."""
    lines = folder.lines(ONE_FILE)
    if lines:
        position, headings = lines[0]
        body = [(number, cells) for number, cells in lines[1:] if cells[0].upper() != "YEAR"]
        lines = [(position, ["YEAR", "WEEK", *headings[2:]]), *body]
    table = folder.table_of(ONE_FILE, lines, ["YEAR", "WEEK", "CO2"])
    contents = [row for row in table.rows if row.text("YEAR").upper() == "CO2_CONTENT"]
    if len(contents) != 1:
        folder.stop(f"{table.file} needs one CO2_CONTENT row, of tonnes a GJ. Put it under the fuels' names.")
    return table._replace(rows=[row for row in table.rows if row is not contents[0]]), contents[0]


def _two_files(folder: Folder) -> tuple[Table, Row]:
    prices = folder.wide_table(PRICES_FILE, ["YEAR", "WEEK", "CO2"])
    contents = folder.wide_table(CONTENTS_FILE, [fuel.upper() for fuel in prices.others])
    if len(contents.rows) != 1:
        folder.stop(
            f"{contents.file} has {len(contents.rows)} rows under its header. Give one, of tonnes a GJ."
        )
    return prices, contents.rows[0]
