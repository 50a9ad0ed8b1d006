"""A small study with an investment of every kind, built once for all the tests of the register."""

import shutil
from datetime import datetime, timedelta

import pytest

from tests.helpers import (
    BRANCH_HEADER,
    NODE_HEADER,
    add_settings,
    build,
    make_study,
    table,
    write,
)
from tests.investments.helpers import (
    GOOD,
    write_pair,
    write_register,
)


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """City takes 150 MW on average and Town 50 MW, but in the 100 highest half-hours they take 140 and 70."""
    folder = make_study(tmp_path_factory.mktemp("register"))
    add_settings(folder, '[periods.q]\nfrom = "2024-07"\nto = "2024-07"\nmin_coverage = 0')
    add_settings(folder, "applies_from = 2025-01-01\n[standard_methods]\nmin_coverage = 0")
    start = datetime(2024, 6, 3)
    loads = [(start + i * timedelta(minutes=30), *((140, 70) if i % 3 else (170, 10))) for i in range(150)]
    loads.append((datetime(2024, 7, 3), 150, 50))
    branches, nodes = [BRANCH_HEADER], [NODE_HEADER]
    for when, city, town in loads:
        gas = 20 if when.month == 6 else 120
        north = city + town + 10 - gas
        branches += [f"{when},sn,S,N,{north}", f"{when},t1,N,L,{town}"]
        nodes += [f"{when},HYD,S,{north + 100},0", f"{when},SML,S,0,100", f"{when},GAS,N,{gas},0"]
        nodes += [f"{when},CTY,N,0,{city}", f"{when},BAT,N,0,10", f"{when},TWN,L,0,{town}"]
    write(folder / "market/branch_flows.csv", *branches)
    write(folder / "market/node_flows.csv", *nodes)
    write(
        folder / "reference/customers.csv",
        *("node,customer,customer_class", "HYD,Hydro,", "SML,Smelter,industrial", "GAS,Gas,"),
        *("CTY,City,", "BAT,Store,Battery", "TWN,Town,"),
    )
    write(
        folder / "reference/regions.csv",
        *("node,region,island", "HYD,S_HV,South", "SML,S_HV,South", "TWN,N_LV,North"),
        *(f"{node},N_HV,North" for node in ("GAS", "CTY", "BAT")),
    )
    write(
        folder / "reference/investments.csv",
        "investment,branch,covered_cost",
        *(f"{name},{part}" for name in ("Early", "Late") for part in ("sn,300", "t1,100")),
    )
    write_pair(folder, "pair", 200)
    write_register(folder, GOOD)
    build(folder)
    return folder


@pytest.fixture(scope="session")
def results(study):
    names = ["investment_allocations", "investment_groups", "investment_charges", "benefit_factors"]
    return {name.removeprefix("investment_"): table(study, name) for name in names}


@pytest.fixture
def folder(study, tmp_path):
    """A copy of the study, without its register."""
    copy = shutil.copytree(study, tmp_path / "study")
    for path in (copy / "reference").iterdir():
        if path.stem not in ("customers", "regions", "investments"):
            path.unlink()
    return copy
