"""Weights for trading periods (Assumptions Book 410), against studies that lack or repeat those half-hours."""

import random
from datetime import date, timedelta

import pytest
from pytest import approx

from tests.helpers import (
    BRANCH_HEADER,
    NODE_HEADER,
    add_settings,
    build,
    lookup,
    make_study,
    table,
    tpm,
    write,
)
from tests.simple_method.test_settled_regions import switched
from tpm_pipeline.assets.simple_method import weighted_contributions
from tpm_pipeline.contracts.calendar import midnight
from tpm_pipeline.contracts.errors import TpmError

HEADER = "from_date,to_date,weight,from_trading_period,to_trading_period,measurement_period"


def two_regions(folder, sent, first="2024-06", last="2024-06"):
    """B takes 100 MW. `sent` is how much of that A sends it, by day and trading period."""
    study, branches, nodes = make_study(folder, first, last), [], []
    for (day, period), mw in sent.items():
        start = (midnight(date.fromisoformat(day)) + timedelta(minutes=30 * (period - 1))).isoformat()
        branches.append(f"{start},ab,a,b,{mw}")
        nodes += [f"{start},GA,a,{mw},0", f"{start},GB,b,{100 - mw},0", f"{start},LB,b,0,100"]
    write(study / "market/branch_flows.csv", BRANCH_HEADER, *branches)
    write(study / "market/node_flows.csv", NODE_HEADER, *nodes)
    write(study / "reference/regions.csv", "node,region", "GA,A", "GB,B", "LB,B")
    write(study / "reference/customers.csv", "node,customer", "GA,Far", "GB,Near", "LB,Town")
    return study


def weigh(study, *rows):
    write(study / "reference/trading_period_weights.csv", HEADER, *rows)
    return build(study)


def means(study, period="p"):
    rows = table(study, "regional_npb", measurement_period=period)
    return lookup(rows, "investment_region", "region", "customer_group", "mean_smc")


def mean_sent(study, period="p"):
    """For an investment in B, D is 200 MW, so A's supply contributes what it sends ÷ 200."""
    return 200 * means(study, period)["B", "A", "supply"]


SENT = {("2024-05-31", 48): 10, ("2024-06-01", 1): 20, ("2024-06-01", 2): 60, ("2024-07-01", 1): 90}


@pytest.fixture
def study(tmp_path):
    return two_regions(tmp_path / "weighted", SENT, "2024-05", "2024-07")


@pytest.mark.parametrize("weight", [0, 2])
def test_a_weight_is_as_if_the_half_hours_came_that_many_times(study, tmp_path, weight):
    weigh(study, f"2024-05-31,2024-06-01,{weight},48,1,")
    sent = {("2024-06-01", 2): 60, ("2024-07-01", 1): 90}
    for copy in range(1, weight + 1):
        sent |= {("2024-06-10", copy): 10, ("2024-06-11", copy): 20}
    build(plain := two_regions(tmp_path / "plain", sent, "2024-05", "2024-07"))
    assert means(study) == approx(means(plain), abs=1e-12)
    assert mean_sent(study) == approx((30 * weight + 150) / (2 * weight + 2))


def test_weights_change_only_the_means_and_redo_only_their_months(study, monkeypatch):
    write(study / "reference/investments.csv", "investment,region,covered_cost", "Line,B,1000")
    build(study)
    names = ["simple_method_factors", "interface_flows", "regional_contributions", "coverage"]
    before, unweighted = {name: table(study, name) for name in names}, means(study)
    months_read, networks = [], weighted_contributions.networks

    def spy(month):
        months_read.append(month.partition.name)
        return networks(month)

    monkeypatch.setattr(weighted_contributions, "networks", spy)
    ran = weigh(study, "2024-07-01,2024-07-31,0,,,", "2019-01-01,2019-01-02,3,,,")
    assert months_read == ["2024-07"] and "2024-07" not in ran
    assert mean_sent(study) == approx(30)
    assert all(table(study, name).equals(rows) for name, rows in before.items())
    status = " ".join(tpm("status", study).split())
    assert "weighted by 1 spell" in status and "row 3: no traced half-hour" in status
    assert "2024-07-31 TP48" in tpm("explain", study, "Far", "Line")
    assert not build(study)

    (study / "reference/trading_period_weights.csv").unlink()
    build(study)
    assert means(study) == unweighted and "weigh" not in tpm("explain", study, "Far", "Line")


@pytest.mark.parametrize(("day", "count"), [("2024-04-07", 50), ("2024-09-29", 46)])
def test_random_spells_on_the_days_that_clocks_change(tmp_path, day, count):
    generator = random.Random(count)
    before, after = (str(date.fromisoformat(day) + timedelta(days=step)) for step in (-1, 1))
    sent = {(day, period): generator.randint(1, 99) for period in range(1, count + 1)}
    sent |= {(before, 48): 5, (after, 1): 95}
    study = two_regions(tmp_path, sent, day[:7], day[:7])
    # The first spell ends in the hour that is repeated or skipped, and the last runs to the day's end.
    spells = [(1, 5), (7, generator.randint(8, 30)), (generator.randint(31, 45), count)]
    weight, rows = dict.fromkeys(sent, 1), []
    for first, last in spells:
        factor = generator.choice([0, 0.5, 3])
        weight |= {(day, period): factor for period in range(first, last + 1)}
        rows.append(f"{day},{day},{factor},{first},{'' if last == count else last},")
    weigh(study, *rows)
    assert mean_sent(study) == approx(sum(sent[key] * weight[key] for key in sent) / sum(weight.values()))
    assert table(study, "weighted_spells")["to_trading_period"].max() == count


def test_periods_that_share_months_have_their_own_weights(study):
    for name in "qr":
        add_settings(study, f'[periods.{name}]\nfrom = "2024-06"\nto = "2024-06"\nmin_coverage = 0')
    weigh(study, "2024-06-01,2024-06-01,0,1,1,p", "2024-06-01,2024-06-01,3,1,1,q")
    assert [mean_sent(study, name) for name in "pqr"] == approx([160 / 3, 30, 40])


def test_a_reweighed_month_keeps_the_periods_settled_nodes(tmp_path):
    studies = switched(tmp_path / "settled"), switched(tmp_path / "given", rows=["X,B"])
    for each in studies:
        weigh(each, "2024-05-01,2024-05-31,5,,,")
    assert table(studies[0], "settled_nodes").height and table(studies[0], "weighted_spells").height
    assert means(studies[0]) == approx(means(studies[1]), abs=1e-12)


def test_a_region_that_is_left_with_no_power_is_named(tmp_path):
    study = two_regions(tmp_path, {("2024-06-01", 1): 20, ("2024-06-01", 2): 0})
    weigh(study, "2024-06-01,2024-06-01,0,1,1,")
    assert "so have no allocations: A." in " ".join(tpm("status", study).split())


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["2024-06-01,2024-06-09,2,,,", "2024-06-09,2024-06-10,3,48,,"], "row 3: .*overlaps that of row 2"),
        (["2024-06-02,2024-06-03,2,,,p", "2024-06-01,2024-06-30,3,,,"], "row 3: .*overlaps that of row 2"),
        (["2024-06-01,9999-12-31,0,,,"], "row 2: every traced half-hour of period p weighs 0"),
        (["2024-06-01,2024-06-01,2,,,nope"], "row 2: measurement_period 'nope' is not in tpm.toml"),
        (["2024-06-02,2024-06-01,2,,,"], "row 2: the spell ends before it starts"),
        (["2024-06-01,2024-06-01,2,9,8,"], "row 2: the spell ends before it starts"),
        (["2024-09-29,2024-09-29,2,1,47,"], "row 2: 2024-09-29 has no trading period 47. Give 1 to 46"),
        (["2024-06-01,2024-06-01,-1,,,"], "row 2: weight cannot be -1"),
    ],
)
def test_bad_spells_are_refused_by_row(tmp_path, rows, message):
    with pytest.raises(TpmError, match=f"reference/trading_period_weights.csv, {message}"):
        weigh(two_regions(tmp_path, {("2024-06-01", 1): 20}), *rows)
