"""National-size synthetic studies, in vSPD's v3 layout."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from tests.helpers import SHARED
from tpm_pipeline.contracts import calendar
from tpm_pipeline.demo.grid import NATIONAL, Grid, make_grid
from tpm_pipeline.demo.market import solve
from tpm_pipeline.demo.study import reference_tables

FIRST_MONTH = "2016-09"
REAL_SCHEDULE = SHARED / "data/spd-cases/MSS_251302025022230925_0X.ZIP"


def has_the_real_schedule(work: str) -> bool:
    if not REAL_SCHEDULE.exists():
        print(f"{work}: not measured, for {REAL_SCHEDULE} is absent")
    return REAL_SCHEDULE.exists()


def national_grid(times: int = 1) -> Grid:
    """About 925 buses, 1,070 branches and 550 nodes, or so many such grids side by side."""
    grid = make_grid(replace(NATIONAL, countries=times))
    return Grid(
        grid.buses, grid.branches, grid.nodes.filter((pl.col("kind") != "price") | (pl.col("at") % 13 == 0))
    )


def days_in(months: Sequence[str]) -> list[date]:
    first, end = calendar.first_day(months[0]), calendar.first_day(calendar.add_months(months[-1], 1))
    return [first + timedelta(days=i) for i in range((end - first).days)]


def months_from(count: int) -> list[str]:
    return calendar.months_between(FIRST_MONTH, calendar.add_months(FIRST_MONTH, count - 1))


def new_study(folder: Path, grid: Grid, last: str, first: str = FIRST_MONTH) -> Path:
    for name in ("market", "reference"):
        (folder / name).mkdir(parents=True)
    for name, rows in reference_tables(grid).items():
        rows.write_csv(folder / f"reference/{name}.csv")
    links = grid.branches.filter("is_hvdc")["branch"].to_list()
    settings = (
        f'[market]\nhvdc_branches = {links}\n[periods.p]\nfrom = "{first}"\nto = "{last}"\nmin_coverage = 0\n'
    )
    (folder / "tpm.toml").write_text(settings, encoding="utf-8")
    return folder


def _vspd_tables(branches: pl.DataFrame, nodes: pl.DataFrame) -> dict[str, pl.DataFrame]:
    times = branches.select(pl.col("interval_start").unique())
    local = pl.col("interval_start").dt.convert_time_zone(calendar.TIME_ZONE)
    times = times.with_columns(DateTime=local.dt.strftime("%d-%b-%Y %H:%M").str.to_uppercase())
    branches, nodes = (
        rows.join(times, on="interval_start", maintain_order="left") for rows in (branches, nodes)
    )
    ends = pl.concat(
        branches.select("interval_start", "DateTime", bus=f"{e}_bus", price=f"{e}_price")
        for e in ("from", "to")
    )
    buses = ends.unique(["interval_start", "bus"]).sort("interval_start", "bus")
    buses = buses.join(
        nodes.drop("price"), on=["interval_start", "bus"], how="left", maintain_order="left"
    ).fill_null(0.0)
    volumes = {"Generation (MW)": "generation_mw", "Load (MW)": "load_mw", "Price ($/MWh)": "price"}
    zeros = {name: pl.lit(0.0) for name in ("Revenue ($)", "Cost ($)", "Deficit(MW)", "Surplus(MW)")}
    flows = {
        "Branch": "branch",
        "FromBus": "from_bus",
        "ToBus": "to_bus",
        "Flow (MW) (From->To)": "flow_mw",
        "Capacity (MW)": "capacity_mw",
        "DynamicLoss (MW)": "loss_mw",
        "FixedLoss (MW)": "fixed_loss_mw",
        "FromBusPrice ($/MWh)": "from_price",
        "ToBusPrice ($/MWh)": "to_price",
        "BranchPrice ($/MWh)": "shadow_price",
    }
    rental = (pl.col("to_price") - pl.col("from_price")) * pl.col("flow_mw") / 2
    return {
        "BranchResults_TP": branches.select("DateTime", **flows).with_columns(
            branches.select(rental.alias("BranchRentals ($)"))
        ),
        "BusResults_TP": buses.select("DateTime", Bus="bus", **volumes, **zeros),
        "NodeResults_TP": nodes.select("DateTime", Node="node", **volumes, **zeros),
        "NodeBus": nodes.select("DateTime", Node="node", Bus="bus", Allo=1.0),
    }


def write_vspd(study: Path, grid: Grid, days: Sequence[date], run: str = "synthetic") -> None:
    """One set of files that holds all of the days."""
    known: dict[tuple[int, timedelta], tuple[date, tuple[pl.DataFrame, ...]]] = {}

    def solved(day: date) -> list[pl.DataFrame]:
        """Solving is slow, so a day takes the flows of an earlier one as long, a multiple of 37 days before."""
        start = calendar.midnight(day)
        key = day.toordinal() % 37, calendar.midnight(day + timedelta(days=1)) - start
        earlier, tables = known[key] = known.get(key) or (day, solve(grid, [day]))
        return [
            rows.with_columns(pl.col("interval_start") + (start - calendar.midnight(earlier)))
            for rows in tables
        ]

    with ExitStack() as stack:
        files = {}
        for start in range(0, len(days), 8):
            for name, rows in _vspd_tables(
                *map(pl.concat, zip(*map(solved, days[start : start + 8]), strict=True))
            ).items():
                if name not in files:
                    files[name] = stack.enter_context((study / f"market/{run}_{name}.csv").open("wb"))
                rows.write_csv(
                    files[name], include_header=not start, quote_style="non_numeric", float_precision=5
                )
