"""The EMI datasets that go beside the cases: metering, generation, dispatch, prices and supply points."""

from datetime import timedelta

import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.errors import refuse, some

from . import repeated_hour
from .cases import hours_in_force
from .recognition import GRID_CONNECTIONS, OFF_GRID_CONNECTIONS
from .tables import Field, Layout, repeats

_PERIODS = [f"TP{period}" for period in range(1, 51)]
_POINT = "point_of_connection"
_DAY = Field("trading_date", "date")
METERED = Layout(
    "metered_grid_flows",
    [
        _DAY,
        Field(_POINT, headers=("POC", "POC_Code")),
        Field("participant", required=False, headers=("Nwk_Code",)),
        Field("connection", required=False, headers=("Generation_Type",)),
        Field("trader", required=False),
        Field("unit", required=False, headers=("Unit_Measure",)),
        Field("direction", headers=("Flow_Direction",)),
        *(Field(name, "number", False) for name in _PERIODS),
    ],
)
GENERATION = Layout(
    "generation_by_plant",
    [
        _DAY,
        Field(_POINT, headers=("POC_Code", "POC")),
        Field("participant", headers=("Nwk_Code",)),
        Field("site", required=False, headers=("Site_Code",)),
        Field("plant", headers=("Gen_Code",)),
        Field("fuel", headers=("Fuel_Code",)),
        Field("technology", headers=("Tech_Code",)),
        *(Field(name, "number", False) for name in _PERIODS),
    ],
    name_hint="Generation_MD",
)
DISPATCH = Layout(
    "dispatch_nodal_volumes",
    [
        Field("interval_start", "time", headers=("IntervalDateTime",)),
        Field("trading_period", "integer", False, ("TradingPeriodNumber",)),
        Field("run_time", "time", False, ("RunDateTime",)),
        Field("case_id", required=False, headers=("CaseID",)),
        Field(_POINT, headers=("PointOfConnectionCode",)),
        Field("unit", required=False, headers=("UnitCode",)),
        Field("load_mw", "number", headers=("LoadMegawatts",)),
        Field("generation_mw", "number", headers=("GenerationMegawatts",)),
        Field("price", "number", False, ("DollarsPerMegawattHour",)),
    ],
    name_hint="NodalPricesAndVolumes",
)
FINAL_PRICES = Layout(
    "final_energy_prices",
    [
        _DAY,
        Field("trading_period", "integer"),
        Field(_POINT, headers=("PointOfConnection", "Node")),
        Field("price", "number", headers=("DollarsPerMegawattHour", "Price")),
    ],
    name_hint="FinalEnergyPrices",
)
SUPPLY_POINTS = Layout(
    "network_supply_points",
    [
        Field(_POINT, headers=("POC code",)),
        Field("participant", headers=("Network participant",)),
        Field("connection", headers=("Reconciliation type",)),
        Field("description", required=False),
        Field("easting_m", "number", False, ("NZTM easting",)),
        Field("northing_m", "number", False, ("NZTM northing",)),
        Field("island", required=False),
        Field("start_date", "date"),
        Field("end_date", "date", False),
    ],
    name_hint="NetworkSupplyPoints",
)
LAYOUTS = [METERED, GENERATION, DISPATCH, FINAL_PRICES, SUPPLY_POINTS]
_START = calendar.period_start(pl.col("trading_date"), pl.col("trading_period"))
_IN_THE_DAY = calendar.trading_date(_START) == pl.col("trading_date")


def _refuse_rows(rows: pl.DataFrame, what: str) -> None:
    refuse(
        [f"{r['source']}, row {r['row']}: {what.format(**r)}" for r in rows.head(20).iter_rows(named=True)]
    )


def _without_copies(rows: pl.DataFrame, keys: list[str], values: list[str], what: str) -> pl.DataFrame:
    """A row that two downloads both hold counts once. Rows that disagree are refused."""
    rows = rows.unique([*keys, *values], keep="first", maintain_order=True)
    refuse(repeats(rows, keys, what))
    return rows


def _on_the_grid(rows: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """Without the rows of sibling datasets, which a file has if several downloads were pasted together."""
    off_grid = pl.col("connection").str.to_uppercase().is_in(OFF_GRID_CONNECTIONS).fill_null(False)
    left_out = rows.filter(off_grid)
    if left_out.is_empty():
        return rows, []
    files, types = (some(left_out[name].unique().sort(), 3) for name in ("source", "connection"))
    note = f"{files}: rows whose Generation_Type is {types} are not grid export or import, and are not used."
    return rows.filter(~off_grid), [note]


def _readings(rows: pl.DataFrame, keys: list[str], if_negative: str) -> tuple[pl.DataFrame, list[str]]:
    """A row for each half-hour that has a reading, from a row for each day, with a note on any blank ones."""
    long = rows.unpivot(_PERIODS, index=[*keys, "source", "row"], variable_name="name", value_name="kwh")
    long = long.with_columns(trading_period=pl.col("name").str.slice(2).cast(pl.Int64))
    long = long.with_columns(interval_start=_START, within=_IN_THE_DAY)
    _refuse_rows(
        long.filter(~pl.col("within"), pl.col("kwh") != 0), "{trading_date} has no {name}. Empty that cell."
    )
    _refuse_rows(long.filter(pl.col("kwh") < 0), "{name} is negative. " + if_negative)
    blank = long.filter("within", pl.col("kwh").is_null()).select(pl.format("{}, row {}", "source", "row"))
    notes = []
    if blank.height:
        notes.append(f"Blank meter readings add no energy: {some(blank.to_series().unique().sort(), 3)}.")
    return long.filter("within", pl.col("kwh").is_not_null()), notes


def metered(rows: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """MWh by half-hour, point of connection, participant and direction, with a note on any blank readings."""
    rows, notes = _on_the_grid(rows)
    _refuse_rows(rows.filter(pl.col("unit").str.to_lowercase() != "kwh"), "the unit is {unit}. Give kWh.")
    _refuse_rows(
        rows.filter(~pl.col("direction").is_in(["X", "I"])), "the flow direction is {direction}. Give X or I."
    )
    keys = ["trading_date", _POINT, "participant", "connection", "trader", "direction"]
    rows = _without_copies(rows, keys, _PERIODS, "{point_of_connection} on {trading_date}")
    readings, blanks = _readings(rows, keys, "Give flow the other way in its own row.")
    side = pl.col("direction").replace_strict({"X": "offtake", "I": "injection"}, return_dtype=pl.String)
    sums = readings.group_by("interval_start", _POINT, pl.col("participant").fill_null(""), side).agg(
        mwh=pl.col("kwh").sort().sum() / 1000
    )
    return sums.sort(pl.exclude("mwh")), notes + blanks


def generation(rows: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """MWh by half-hour, plant, point of connection and participant. EMI's capitals vary, so codes lose them."""
    rows = rows.with_columns(pl.col("plant", "fuel", "technology").str.to_lowercase())
    keys = ["trading_date", "plant", _POINT, "participant", "fuel", "technology"]
    rows = _without_copies(rows, keys, _PERIODS, "{plant} at {point_of_connection} on {trading_date}")
    readings, notes = _readings(rows, keys, "Give what the plant generated, or 0.")
    by_plant = ["interval_start", "plant", _POINT, "participant"]
    sums = readings.group_by(by_plant).agg(
        pl.col("fuel", "technology").min(), mwh=pl.col("kwh").sort().sum() / 1000
    )
    return sums.sort(by_plant), notes


def dispatch(rows: pl.DataFrame) -> pl.DataFrame:
    """The latest run of each interval, by node, with the hours for which it was in force."""
    rows = repeated_hour.decide(rows, pl.col("trading_period") > 6)
    _refuse_rows(rows.filter("repeated"), f"{repeated_hour.AMBIGUOUS}. Give the time its offset.")
    run = ["interval_start", "run_time", "case_id"]
    latest = (
        rows.select(run)
        .unique()
        .sort(run, nulls_last=False)
        .unique("interval_start", keep="last", maintain_order=True)
    )
    rows = rows.join(
        latest.with_columns(hours=hours_in_force()), on=run, nulls_equal=True, maintain_order="left"
    )
    node = pl.concat_str(_POINT, pl.col("unit").replace("N/A", None), separator=" ", ignore_nulls=True)
    rows = _without_copies(
        rows.with_columns(node=node), ["interval_start", "node"], ["load_mw", "generation_mw"], "node {node}"
    )
    return rows.sort("interval_start", "node")


def final_prices(rows: pl.DataFrame) -> pl.DataFrame:
    """Prices by half-hour. An interim file (_I) gives way to a final one, and an _incomplete one to a complete one."""
    _refuse_rows(
        rows.filter(~_IN_THE_DAY), "{trading_date} has no trading period {trading_period}. Correct it."
    )
    rows = rows.with_columns(interval_start=_START, interim=pl.col("source").str.contains(r"_I\.[^/]+$"))
    keys = ["interval_start", _POINT]
    incomplete = pl.col("source").str.contains(r"_incomplete\.[^/]+$")
    for gives_way in (pl.col("interim"), incomplete):
        rows = rows.filter(gives_way == gives_way.all().over(keys))
    return _without_copies(rows, keys, ["price"], "{point_of_connection} in period {trading_period}").sort(
        keys
    )


def supply_points(rows: pl.DataFrame, month: str) -> pl.DataFrame:
    """The connections to the grid at any time in the month. Where one changed hands, the later holder."""
    first, last = (
        calendar.first_day(month),
        calendar.first_day(calendar.add_months(month, 1)) - timedelta(days=1),
    )
    rows = rows.filter(
        pl.col("connection").is_in(list(GRID_CONNECTIONS)),
        pl.col("start_date") <= last,
        (pl.col("end_date") >= first).fill_null(True),
    )
    until = pl.col("end_date").fill_null(last).clip(upper_bound=last)
    held = rows.filter(until == until.max().over(_POINT)).sort("start_date", "row")
    held = held.unique([_POINT, "participant", "connection"], keep="last")
    return held.with_columns(pl.col("connection").replace(GRID_CONNECTIONS))
