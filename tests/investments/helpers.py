"""Builders of investments and their files, and the register that the tests of this topic share."""

import re
from datetime import date

import polars as pl
import pytest

from tests.helpers import (
    CHECKOUT,
    build,
    lookup,
    write,
)
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.table import conform
from tpm_pipeline.methods.investments.horizon import Horizon

PAGE = (CHECKOUT / "docs/investments.md").read_text(encoding="utf-8")
EXAMPLE = {
    name: pl.read_csv(text.encode(), infer_schema=False).drop("investment")
    for name, text in re.findall(r"`(\w+)\.csv`\n\n```csv\n(.*?)```", PAGE, re.DOTALL)
}
TWO_YEARS, HOURS = 1 / 1.07 + 1 / 1.07**2, 8784
ONE_YEAR = Horizon.of(date(2025, 6, 1), 1, 0, {"s": 1})


def frame(columns, *rows):
    return pl.DataFrame(list(rows), columns.split(), orient="row")


def of(contract, columns, *rows, **same):
    fixed = {name: pl.lit(value) for name, value in {"investment": "x", **same}.items()}
    return conform(contract, frame(columns, *rows).with_columns(**fixed))


def rows(*lines):
    return pl.read_csv("\n".join(lines).encode(), infer_schema=False)


def plain(value=50e6, **register):
    """An investment with a cost and nothing else. Each is a dictionary of its rows in each file."""
    row = EXAMPLE["investment_register"].with_columns(
        pl.lit(cell, pl.String).alias(name) for name, cell in {"value": str(value), **register}.items()
    )
    return {"investment_register": row, "covered_costs": EXAMPLE["covered_costs"]}


def link(**register):
    return EXAMPLE | plain(**register)


def changed(investment, file, column, old, new):
    assert old in investment[file][column]
    return investment | {file: investment[file].with_columns(pl.col(column).replace(old, new))}


def without(investment, file):
    return {name: contents for name, contents in investment.items() if name != file}


def write_register(folder, investments):
    for file in {file for files in investments.values() for file in files}:
        parts = [
            files[file] if "investment" in files[file] else files[file].with_columns(investment=pl.lit(name))
            for name, files in investments.items()
            if file in files
        ]
        pl.concat(parts, how="diagonal_relaxed").write_csv(folder / f"reference/{file}.csv")


def write_pair(folder, name, flow):
    """The example's wet block, and then a half-hour in which the investment changes nothing."""
    results = EXAMPLE["model_results"].filter(year="2026").fill_null("0")
    for case in ("factual", "counterfactual"):
        write(
            folder / f"reference/{name}_{case}_NodeResults_TP.csv",
            "DateTime,Node,Generation (MW),Load (MW),Price ($/MWh)",
            *(
                f"03-JUN-2024 {time},{r['node']},{r['generation_mw']},{r['load_mw']},{r['price']}"
                for time, like in (("12:00", case), ("12:30", "factual"))
                for r in results.filter(case=like).iter_rows(named=True)
            ),
        )
    write(
        folder / f"reference/{name}_counterfactual_BranchResults_TP.csv",
        "DateTime,Branch,FromBus,ToBus,Flow (MW) (From->To),DynamicLoss (MW),FixedLoss (MW),BranchPrice ($/MWh)",
        f"03-JUN-2024 12:00,sn,1,2,{flow},0,0,100",
        "03-JUN-2024 12:30,sn,1,2,300,0,0,0",
        "03-JUN-2024 12:30,elsewhere,3,4,50,0,0,7",  # it binds, and has nothing to do with the investment
    )


def assert_each_is_refused(folder, investments):
    """`investments` are keyed by words of the error that each must give, on a line that names it and its row."""
    write_register(folder, {f"Bad {i}": files for i, files in enumerate(investments.values())})
    with pytest.raises(TpmError) as raised:
        build(folder)
    lines = str(raised.value).splitlines()
    for i, (line, message) in enumerate(zip(lines, investments, strict=True)):
        assert line.startswith(f"reference/investment_register.csv, row {i + 2}: Bad {i}: ")
        assert message in line


def starting(results, name):
    allocations = results["allocations"].filter(investment=name)
    return lookup(allocations.filter(from_date=allocations["from_date"].min()), "customer", "allocation")


def npb(results, name):
    return lookup(results["groups"].filter(investment=name), "group_name", "npb")


OUTAGE = {
    "outages": rows(
        "outage,customer_group,locations,probability,limit_before_mw,limit_after_mw,value_per_mwh",
        "storm,demand,CTY;TWN,0.01,100,300,20000",
    ),
    "duration_curves": rows("outage,mw,hours", "storm,200,1000"),
}
SIDES = rows("constraint_name,region,side", "sn,South,upstream", "sn,North,downstream")
PAIR = plain(vspd_runs="pair", clause="52") | {
    "model_nodes": EXAMPLE["model_nodes"],
    "constraint_sides": SIDES,
}
NEW = "customer,from_date,ira,comparators,joins"
GIVEN = plain() | {
    "given_allocations": rows(
        "customer,location,allocation,annual_mwh",
        "City,CTY,0.6,1000",
        "Town,TWN,0.1,500",
        "Hydro,HYD,0.3,3000",
    )
}


# A quarter of the hydro node is yet to be built.
FUTURE = link() | {
    "model_nodes": EXAMPLE["model_nodes"].with_columns(
        new_share=pl.Series(["0.25", None, None, None]), future=pl.Series(["true", None, None, None])
    ),
    "supplied_iras": pl.concat(
        [
            EXAMPLE["supplied_iras"],
            rows("location,customer,measure,ira", "South controlled_hydro (future),(future),injection,1000"),
        ]
    ),
}


# The investments in the `study` fixture's register.
GOOD = {
    "Link 52": link(clause="52"),
    "Link and storm": link() | OUTAGE,
    "Future": FUTURE | {"new_customers": rows(NEW, "Dam,2026-04-01,600,,South controlled_hydro (future)")},
    "Pair 52": PAIR,
    "Pair 51": PAIR | plain(vspd_runs="pair"),
    "Storm": plain() | OUTAGE,
    "Peak storm": plain(peak="true") | OUTAGE,
    "Services": plain()
    | {
        "supplied_benefits": rows(
            "benefit,locations,amount,new_share",
            *("voltage_support,CTY;TWN,1000,0.1", "instantaneous_reserve,HYD,100,", "other_demand,SML,-50,"),
        ),
        "supplied_iras": rows(
            "location,customer,measure,ira", "CTY,City,peak_kvar,1", "TWN,Town,peak_kvar,2"
        ),
    },
    "Cascade": plain(cascade_failure="true", regions="North"),
    "Flood": plain(return_period_years="50", unserved_gwh="3", regions="N_LV")
    | {"supplied_iras": rows("location,customer,measure,ira", f"TWN,Dairy,offtake,{25 * HOURS}")},
    "Early": plain(1e6, commissioned="2024-12-31"),
    "Late": plain(1e6, commissioned="2025-01-01"),
    "Historical": GIVEN
    | {
        "covered_costs": rows("pricing_year,covered_cost", "2025,1000", "2026,365000", "2027,1000"),
        "new_customers": rows(NEW, "Data,2027-01-01,625,City;Town@TWN,"),
    },
}
