"""The steps of market benefits, one at a time, with the Assumptions Book's own examples."""

from random import Random

import polars as pl
import pytest
from pytest import approx

from tests.helpers import (
    lookup,
)
from tests.investments.helpers import (
    ONE_YEAR,
    frame,
    of,
)
from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.investments.market.amalgamation import amalgamate
from tpm_pipeline.methods.investments.market.blocks import paired_blocks
from tpm_pipeline.methods.investments.market.clause import choose_clause
from tpm_pipeline.methods.investments.market.customer_benefits import attribute_to_customers, remove_new_plant
from tpm_pipeline.methods.investments.market.lce import with_lce_change
from tpm_pipeline.methods.investments.market.model import with_locations
from tpm_pipeline.methods.investments.market.netting import offset_load_and_generation
from tpm_pipeline.methods.investments.market.node_benefits import (
    periods_of_benefit,
    present_values,
    yearly_benefits,
)
from tpm_pipeline.methods.investments.market.potential_groups import in_dollars
from tpm_pipeline.methods.investments.market.prices import with_adjusted_prices
from tpm_pipeline.methods.investments.market.self_supply import SelfSupply

SUPPLY = SelfSupply(600, 10_000, 0, 0.07)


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
    assert lookup(periods_of_benefit(binding, sides), "block", "region", "relief") == expected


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
    blocks = with_adjusted_prices(paired_blocks(rows, with_locations(nodes), ONE_YEAR), SUPPLY)
    return present_values(yearly_benefits(with_lce_change(blocks, "not_needed"), nodes, relief), nodes)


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
    by_node = shortage(hours, kind)
    assert lookup(by_node, "node", "dollars") == approx(
        {"D": (cap - 100) * 100 * hours, "G": (100 - cap) * 10 * hours}
    )
    assert lookup(by_node, "node", "mwh") == approx({"D": (90 + 10) * hours, "G": -10 * hours})


def test_a_plants_negative_load_is_generation():
    by_node = benefits(10, ("counterfactual", "G", 50, -8, 0, None), ("factual", "G", 30, -9, 0, None))
    assert by_node.select("side", "mwh", "dollars").rows() == [("supply", -80 + 10, 30 * 90 - 50 * 80)]


def test_paragraphs_298_to_300():
    def clause(by_node, asked=None):
        return choose_clause(by_node, asked).number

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
    node = node.with_columns(
        connection_location="location", region=pl.lit("R"), scenario=pl.lit("s"), year=2026
    )
    iras = frame("customer ira", ("Mill", 400.0), ("A", 450.0), ("B", 150.0))
    iras = iras.with_columns(location=pl.lit("D"), measure=pl.lit("offtake"))
    assert lookup(attribute_to_customers(remove_new_plant(node), iras, set()), "customer", "mwh") == approx(
        {"Mill": 36, "A": 40.5, "B": 13.5}
    )
    # The load doubles, and the mill's stays as it was.
    assert lookup(
        attribute_to_customers(remove_new_plant(node), iras, {"Mill"}), "customer", "type", "mwh"
    ) == approx({("Mill", "industrial"): 18, ("A", "non_industrial"): 54, ("B", "non_industrial"): 18})


def test_paragraph_335():
    loads, plants = {"1": 300.0, "4": 100.0, "5": 50.0}, {"2": -100.0, "3": -100.0, "4": -50.0, "5": -100.0}
    rows = frame(
        "customer side type dollars",
        *((name, "demand", "industrial", value) for name, value in loads.items()),
        *((name, "supply", "wind", value) for name, value in plants.items()),
    ).with_columns(
        location="side",
        connection_location=pl.lit("ABC"),
        region=pl.lit("R"),
        mwh=0.0,
        volume=pl.col("dollars").abs(),
    )
    assert lookup(offset_load_and_generation(rows, "dollars"), "customer", "side", "dollars") == {
        ("1", "demand"): 300,
        ("2", "supply"): -100,
        ("3", "supply"): -100,
        ("4", "demand"): 50,
        ("5", "supply"): -50,
    }


@pytest.mark.parametrize("seed", range(5))
def test_offsetting_keeps_each_substations_benefit_and_leaves_it_on_one_side(seed):
    random = Random(seed)
    nodes = [
        (
            random.choice("ABC"),
            site,
            f"{site}{random.randrange(3)}",
            side,
            kind,
            random.choice([0.0, random.uniform(-9, 9)]),
        )
        for site in "XYZ" * 5
        for side, kind in random.sample(
            [("demand", "industrial"), ("supply", "wind"), ("supply", "solar")], 2
        )
    ]
    before = frame("customer connection_location location side type dollars", *nodes).with_columns(
        region=pl.lit("R"), mwh=2 * pl.col("dollars"), volume=1.0
    )
    after = offset_load_and_generation(before, "dollars")

    def by_site(benefits):
        return benefits.group_by("customer", site=pl.col("location").str.head(1))

    for unit in ("dollars", "mwh"):
        sums = [lookup(by_site(each).agg(pl.sum(unit)), "customer", "site", unit) for each in (before, after)]
        assert sums[1] == approx(sums[0])
    assert by_site(after).agg(pl.n_unique("side"))["side"].max() == 1
    assert after.select("customer", "location").is_unique().all()


@pytest.mark.parametrize("seed", range(5))
def test_a_mill_has_the_benefit_of_its_own_load_however_the_rest_grows(seed):
    random = Random(seed)
    years = [
        (node, scenario, year, random.uniform(500, 2000), gain_per_mwh)
        for scenario in "ab"
        for year in range(2026, 2030)
        for gain_per_mwh in [random.uniform(-1, 5)]
        for node in ("homes", "shops")
    ]
    yearly = frame("node scenario year volume gain_per_mwh", *years).with_columns(
        **{name: pl.lit("D") for name in ("location", "connection_location", "region")},
        **dict.fromkeys(["mwh", "dollars", "in_shortage"], pl.col("volume") * pl.col("gain_per_mwh")),
        customer=pl.lit(None, pl.String),
        side=pl.lit("demand"),
        type=pl.lit("non_industrial"),
    )
    iras = frame(
        "customer location measure ira", ("Mill", "D", "offtake", 400.0), ("Lines", "D", "offtake", 600.0)
    )
    shared = attribute_to_customers(yearly, iras, {"Mill"})
    assert shared.filter(customer="Mill")["mwh"].sum() == approx(
        400 * yearly.filter(node="homes")["gain_per_mwh"].sum()
    )
    assert shared["mwh"].sum() == approx(yearly["mwh"].sum())


def test_paragraph_344():
    groups = in_dollars(frame("mwh dollars", (30.0, 700.0), (10.0, 100.0), (-5.0, 900.0)))
    assert groups["npb"].to_list() == approx([600, 200, -100])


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
    assert amalgamate(rows, adjacent) == apart | {"CNI hydro": "LNI wind"}
    assert amalgamate(rows.with_columns(side=pl.Series(["demand", *["supply"] * 4]))[:2], adjacent) == {
        name: name for name in ("LNI wind", "CNI hydro")
    }
