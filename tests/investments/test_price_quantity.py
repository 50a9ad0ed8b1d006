"""The steps of the register's methods, one at a time, with the Assumptions Book's own examples."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from pytest import approx

from tests.helpers import lookup
from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.table import conform
from tpm_pipeline.methods.investments import groups, market_benefits, selection
from tpm_pipeline.methods.investments.selection import Horizon

ONE_YEAR = Horizon.of(date(2025, 6, 1), 1, 0, {"s": 1})
SUPPLY = market_benefits.SelfSupply(600, 10_000, 0, 0.07)


def frame(columns, *rows):
    return pl.DataFrame(list(rows), columns.split(), orient="row")


def of(contract, columns, *rows, **same):
    fixed = {name: pl.lit(value) for name, value in {"investment": "x", **same}.items()}
    return conform(contract, frame(columns, *rows).with_columns(**fixed))


@pytest.mark.parametrize(
    ("value", "cascade", "years", "gwh", "method"),
    [
        (20_000_000, True, 100, 9, "simple"),
        (20_000_001, True, None, None, "resiliency"),
        (20_000_001, None, 30, 2.01, "resiliency"),
        (20_000_001, None, 30, 2, "price_quantity"),
        (20_000_001, None, 29, 9, "price_quantity"),
        (20_000_001, None, None, None, "price_quantity"),
    ],
)
def test_paragraphs_222_to_227(value, cascade, years, gwh, method):
    row = {"value": value, "cascade_failure": cascade, "return_period_years": years, "unserved_gwh": gwh}
    assert selection.method_of(row, 20e6)[0] == method


def test_paragraph_427():
    branches = frame(
        "branch from_region to_region is_hvdc forward_mwh reverse_mwh",
        ("high", "A_HV", "B_HV", False, 70.0, 0.0),
        ("high", "A_HV", "B_HV", False, 5.0, 25.0),  # another month
        ("down", "A_HV", "A_LV", False, 1.0, 9.0),
        ("up", "A_LV", "A_HV", False, 1.0, 9.0),
        ("low", "A_LV", "B_LV", False, 9.0, 1.0),
        ("inside", "A_HV", "A_HV", False, 0.0, 0.0),
        ("link", "A_HV", "B_HV", True, 9.0, 1.0),
    )
    assert lookup(selection.regions_of_branches(branches), "branch", "region", "part") == approx(
        {("high", "A_HV"): 0.25, ("high", "B_HV"): 0.75, ("down", "A_LV"): 1, ("up", "A_LV"): 1}
        | {("low", "A_LV"): 0.5, ("low", "B_LV"): 0.5, ("inside", "A_HV"): 1, ("link", "HVDC"): 1}
    )


def test_the_calculation_period_and_its_weights():
    weights = lookup(
        Horizon.of(date(2025, 1, 1), 55, 0.07, {"a": 3, "b": 1}).weights, "scenario", "year", "weight"
    )
    assert {year for _, year in weights} == set(range(2026, 2046))
    assert (weights["a", 2026], weights["b", 2045]) == approx((0.75 / 1.07, 0.25 / 1.07**20))


def test_a_year_is_given_exactly_once():
    horizon = Horizon.of(date(2025, 6, 1), 2, 0, {"s": 1})
    rows = frame("name scenario year", ("n", "s", 2026), ("n", None, None))
    with pytest.raises(TpmError, match="gives n s 2026 both by name and by a blank"):
        horizon.weighted(rows, ["name"], "f.csv")
    with pytest.raises(TpmError, match="has nothing for n s 2027"):
        horizon.weighted(rows[:1], ["name"], "f.csv")


def reliability(curve=((150, 1000), (110, 2000), (50, 5760)), **outage):
    outages = of(
        files.Outages,
        "customer_group locations probability limit_before_mw limit_after_mw value_per_mwh",
        ("demand", "A", 0.1, 100, 120, 20_000),
        outage="o",
        **outage,
    )
    curves = of(files.DurationCurves, "mw hours", *curve, outage="o")
    return groups.reliability(outages, curves, ONE_YEAR, "offtake")["npb"].item()


def test_reliability_is_the_fall_in_curtailed_energy():
    assert reliability() == approx((20 * 1000 + 10 * 2000) * 0.1 * 20_000)
    assert reliability(loses_all=True) == approx(110 * 2000 * 0.1 * 20_000)
    with pytest.raises(TpmError, match="more than a year's hours"):
        reliability([(150, 8760), (110, 2000)])


def test_paragraph_267():
    curve = [(150, 2500)]
    assert reliability(curve) == approx(100e6)
    assert reliability(curve, new_share=50 / 500) == approx(90e6)


def test_paragraphs_315_and_316():
    binding = of(
        files.BindingConstraints,
        "block constraint_name",
        *[
            ("alone", "ac"),
            ("both", "ac"),
            ("both", "HVDC north"),
            ("against", "ac"),
            ("against", "HVDC south"),
        ],
        ("link", "HVDC north"),
        scenario="s",
        year=2026,
    )
    sides = of(
        files.ConstraintSides,
        "region side unless",
        *[("1", "downstream", None), ("2", "upstream", None), ("3", "upstream", "HVDC north")],
        constraint_name="ac",
    )
    expected = {
        (block, region): 1 if region == "1" else -1
        for block in ("alone", "both", "against")
        for region in "123"
    }
    del expected["both", "3"]
    assert lookup(market_benefits.periods_of_benefit(binding, sides), "block", "region", "relief") == expected


def benefits(hours, *results, new_share=0.0):
    """Load D and plant G in one region, downstream of a constraint that binds in the one block."""
    columns = "case node price load_mw generation_mw shortage"
    rows = of(files.ModelResults, columns, *results, scenario="s", year=2026, block="b", hours=hours)
    nodes = of(
        files.ModelNodes,
        "node type new_share",
        ("D", "non_industrial", 0.0),
        ("G", "wind", new_share),
        region="R",
    )
    relief = frame("scenario year block region relief", ("s", 2026, "b", "R", 1))
    return market_benefits.node_benefits(rows, nodes, relief, ONE_YEAR, SUPPLY)


def shortage(hours, kind="capacity", **more):
    return benefits(
        hours,
        *[("counterfactual", "D", 600, 90, 0, kind), ("counterfactual", "G", 20_000, 0, 10, None)],
        *[("factual", "D", 100, 100, 0, None), ("factual", "G", 100, 0, 10, None)],
        **more,
    )


@pytest.mark.parametrize(
    ("hours", "kind", "cap"),
    [
        (10, "capacity", 10_000),
        (100, "capacity", (2e6 * 0.07 / (1 - 1.07**-30) + 18_200) / 100 + 13.8 + 216),
        (100, "energy", 600),
        (1000, "energy", (2e6 * 0.07 / (1 - 1.07**-30) + 18_200) / 1000 + 13.8 + 216),
    ],
)
def test_prices_are_capped_at_the_cost_of_self_supply(hours, kind, cap):
    found = shortage(hours, kind)
    assert lookup(found, "node", "dollars") == approx(
        {"D": (cap - 100) * 100 * hours, "G": (100 - cap) * 10 * hours}
    )
    assert lookup(found, "node", "mwh") == approx({"D": (90 + 10) * hours, "G": -10 * hours})


def test_a_plants_negative_load_is_generation():
    found = benefits(10, ("counterfactual", "G", 50, -8, 0, None), ("factual", "G", 30, -9, 0, None))
    assert found.select("side", "mwh", "dollars").rows() == [("supply", -80 + 10, 30 * 90 - 50 * 80)]


def test_paragraphs_298_to_300():
    def clause(found, asked=None):
        return market_benefits.choose_clause(found, asked)[0]

    released = ("counterfactual", "G", 10, 0, 5, None), ("factual", "G", 50, 0, 10, None)
    assert clause(shortage(10)) == 52
    assert (clause(shortage(10, "energy")), clause(shortage(10, "energy"), 52)) == (51, 52)
    assert clause(benefits(10, *released, new_share=0.5), 52) == 52
    with pytest.raises(TpmError, match="clause 51 must apply"):
        clause(benefits(10, *released, new_share=0.51), 52)
    with pytest.raises(TpmError, match="clause 52 must apply"):
        clause(shortage(10), 51)


def test_paragraphs_328_and_329():
    node = frame(
        "node location customer side type new_share mwh dollars in_shortage volume",
        ("D", "D", None, "demand", "non_industrial", 0.1, 100.0, 0.0, 0.0, 2000 / 0.9),
    ).cast({"customer": pl.String})
    iras = frame("customer ira", ("Mill", 400.0), ("A", 450.0), ("B", 150.0))
    iras = iras.with_columns(location=pl.lit("D"), measure=pl.lit("offtake"))
    assert lookup(market_benefits.by_customer(node, iras, set()), "customer", "mwh") == approx(
        {"Mill": 36, "A": 40.5, "B": 13.5}
    )
    # The load doubles, and the mill's stays as it was.
    assert lookup(market_benefits.by_customer(node, iras, {"Mill"}), "customer", "type", "mwh") == approx(
        {("Mill", "industrial"): 18, ("A", "non_industrial"): 54, ("B", "non_industrial"): 18}
    )


def test_paragraph_335():
    loads, plants = {"1": 300.0, "4": 100.0, "5": 50.0}, {"2": -100.0, "3": -100.0, "4": -50.0, "5": -100.0}
    rows = frame(
        "customer side type dollars",
        *((name, "demand", "industrial", value) for name, value in loads.items()),
        *((name, "supply", "wind", value) for name, value in plants.items()),
    ).with_columns(location=pl.lit("ABC"), region=pl.lit("R"), mwh=0.0, volume=pl.col("dollars").abs())
    assert lookup(market_benefits.netted(rows, "dollars"), "customer", "side", "dollars") == {
        ("1", "demand"): 300,
        ("2", "supply"): -100,
        ("3", "supply"): -100,
        ("4", "demand"): 50,
        ("5", "supply"): -50,
    }


def test_paragraph_344():
    found = market_benefits.in_dollars(frame("mwh dollars", (30.0, 700.0), (10.0, 100.0), (-5.0, 900.0)))
    assert found["npb"].to_list() == approx([600, 200, -100])


def test_paragraphs_349_and_350():
    rows = frame(
        "region type npb ira",
        *[("LNI", "wind", 6.0, 2), ("CNI", "hydro", 10.0, 4), ("SI", "hydro", 20.0, 10)],
        *[("UNI", "thermal", 3.5, 2), ("UNI", "hydro", 1.0, 3)],
    ).with_columns(group_name=pl.format("{} {}", "region", "type"), side=pl.lit("supply"))
    order = ["SI", "LNI", "CNI", "UNI"]

    def adjacent(one, other):
        return abs(order.index(one) - order.index(other)) <= 1

    apart = {name: name for name in rows["group_name"]}
    assert groups.amalgamate(rows, adjacent) == apart | {"CNI hydro": "LNI wind"}
    assert groups.amalgamate(
        rows.with_columns(side=pl.Series(["demand", *["supply"] * 4]))[:2], adjacent
    ) == {name: name for name in ("LNI wind", "CNI hydro")}


def test_coincident_peak_offtake_is_a_mean_of_each_years_top_100():
    rows = [(year, t, "A", "rising", float(t * year)) for year in (1, 3) for t in range(300)]
    rows += [(year, t, "B", "falling", (300 - t) / 10) for year in (1, 3) for t in range(300)]
    found = groups.coincident_peak(frame("capacity_year interval_start location customer mwh", *rows), 100)
    assert lookup(found, "customer", "ira") == approx({"rising": 249.5 * 2, "falling": 5.05})


@pytest.mark.parametrize("seed", range(10))
def test_allocations_sum_to_1_and_charges_to_the_cent(seed):
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.full(rng.integers(1, 60), 0.3))
    factors = pl.DataFrame({"customer": [f"c{i}" for i in range(len(shares))], "allocation": shares})
    days = [date(int(rng.integers(2026, 2029)), int(rng.integers(1, 13)), 1) for _ in range(4)]
    events = [(day, f"c{rng.integers(70)}", rng.uniform(0, 0.2)) for day in days]
    allocations = groups.adjusted(factors, date(2025, 6, 1), events)
    sums = lookup(allocations.group_by("from_date").agg(pl.sum("allocation")), "from_date", "allocation")
    assert sums == approx(dict.fromkeys([date(2025, 6, 1), *days], 1), abs=1e-12)
    cents = dict(zip(range(2024, 2031), [0, 1, *rng.integers(1, 10**10, 5).tolist()], strict=True))
    costs = frame("pricing_year covered_cost", *((year, amount / 100) for year, amount in cents.items()))
    charges = groups.yearly_charges(allocations, costs)
    paid = charges.group_by("pricing_year").agg((pl.col("charge") * 100).round().cast(pl.Int64).sum())
    assert lookup(paid, "pricing_year", "charge") == cents
    assert (charges["charge"] - charges["allocation"] * charges["covered_cost"]).abs().max() < 0.01
