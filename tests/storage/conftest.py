import shutil

import pytest

from tests.helpers import build, make_study, write

BRANCHES = "interval_start,branch,from_bus,to_bus,flow_mw"
NODES = "interval_start,node,bus,generation_mw,load_mw,price"


def write_day(study, day, mw):
    """G sends D some MW over the branch x, on which the price rises by 10."""
    write(study / f"market/{day}_branch_flows.csv", BRANCHES, f"{day} 12:00,x,A,B,{mw}")
    write(
        study / f"market/{day}_node_flows.csv",
        NODES,
        f"{day} 12:00,G,A,{mw},0,50",
        f"{day} 12:00,D,B,0,{mw},60",
    )


@pytest.fixture(scope="session")
def _invoiced(tmp_path_factory):
    study = make_study(tmp_path_factory.mktemp("invoiced"), "2024-05", "2024-06")
    for day, mw in (("2024-05-03", 10), ("2024-06-03", 20), ("2024-06-04", 90)):
        write_day(study, day, mw)
    references = {
        "customers": ["node,customer", "G,Gen", "D,Town"],
        "grid_assets": ["asset,annual_revenue", "x,100"],
        "regions": ["node,region", "G,R1", "D,R2"],
        "investments": ["investment,region,covered_cost", "I,R2,1000"],
        "investment_register": ["investment,value,commissioned", "I,1000,2024-08-01"],
        "covered_costs": ["investment,pricing_year,covered_cost", "I,2025,267", "I,2026,534"],
        "rentals_received": ["month,amount", "2024-05,50", "2024-06,550"],
        "rental_allocators": ["customer,pricing_year,hami_kw,interconnection_charge", "Town,2024,0,1"],
    }
    for name, lines in references.items():
        write(study / f"reference/{name}.csv", *lines)
    build(study)
    return study


@pytest.fixture
def invoiced(_invoiced, tmp_path):
    """A small study with a period, rentals and a register, all worked out and none frozen."""
    return shutil.copytree(_invoiced, tmp_path / "study")
