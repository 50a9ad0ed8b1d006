"""The least-cost expansion, on synthetic systems."""

import numpy as np
import polars as pl
import pytest

from tests.market_model import plain_expansion
from tests.market_model.systems import changed, inflows, run, system_of
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market_model import expansion as e
from tpm_pipeline.contracts.market_model import system as s
from tpm_pipeline.contracts.market_model.case import of_one_case
from tpm_pipeline.contracts.table import validate
from tpm_pipeline.methods.market_model.expansion import check_earnings, expand, expansion_notes, investment
from tpm_pipeline.methods.market_model.expansion.problem import problem_of
from tpm_pipeline.methods.market_model.expansion.sites import MOST_CLASSES, in_classes

HOURS = {"peak": 10.0, "day": 990.0, "night": 7000.0}
DEMAND = {"peak": 120.0, "day": 100.0, "night": 60.0}


def candidate(plant, annuity, years=(2030,), **changes):
    usual = {"technology": "any", "max_mw": 1000.0, "committed_mw": 0.0, "life_years": 30, "firm_share": 1.0}
    return [usual | {"plant": plant, "year": year, "annuity_per_mw": annuity} | changes for year in years]


def with_expansion(rows, years, candidates):
    return system_of(rows) | {
        e.ExpansionYears: of_one_case(e.ExpansionYears, pl.DataFrame(years)),
        e.ExpansionCandidates: of_one_case(e.ExpansionCandidates, pl.DataFrame(candidates)),
    }


def town(plants, candidates, years=1, firm_mw=0.0, demand=DEMAND, more=None):
    """One zone, and a stage a year. Each plant has a kind, MW and cost. Shedding costs $1,000/MWh."""
    times = [{"stage": t + 1, "block": block} for t in range(years) for block in HOURS]
    whole_year = {"week": 1, "weeks": 52, "discount_factor": 1.0, "run_off": False}
    rows = {
        s.SystemRuns: run(1),
        s.SystemStages: [whole_year | {"stage": t + 1, "year": 2030 + t} for t in range(years)],
        s.SystemBlocks: [time | {"hours": HOURS[time["block"]]} for time in times],
        s.SystemLoads: [{"load": "Town", "zone": "Z"}],
        s.SystemDemand: [time | {"load": "Town", "load_mw": demand[time["block"]]} for time in times],
        s.SystemSheddingTranches: [{"load": "Town", "tranche": "all", "share": 1.0, "cost_per_mwh": 1000.0}],
        s.SystemPlants: [{"plant": name, "zone": "Z", "kind": kind} for name, (kind, _, _) in plants.items()],
        s.SystemOffers: [
            time | {"plant": name, "available_mw": float(mw), "cost_per_mwh": float(cost)}
            for time in times
            for name, (_, mw, cost) in plants.items()
        ],
    }
    firm = {"firm_needed_mw": firm_mw, "firm_existing_mw": 0.0}
    by_year = [firm | {"year": 2030 + t, "discount_factor": 0.9**t} for t in range(years)]
    return with_expansion(rows | (more or {}), by_year, candidates)


THERMAL = {"Base": ("thermal", 1, 20), "Peaker": ("thermal", 1, 120)}


def screening(base=None, peaker=None, **options):
    """Base is the cheaper above 1,500 hours a year, and Peaker is cheaper than shedding above 57."""
    candidates = candidate("Base", 200_000.0, **base or {}) + candidate("Peaker", 50_000.0, **peaker or {})
    return town(THERMAL, candidates, **options)


def checked(tables):
    results = expand(tables)
    passed, detail = check_earnings(results)
    assert passed, detail
    return results


def built(results):
    builds = results[e.ModelBuilds].select("plant", "year", "built_mw")
    return {(plant, year): round(mw, 4) for plant, year, mw in builds.rows()}


def test_screening_curve():
    results = checked(screening())
    assert built(results) == {("Base", 2030): 60, ("Peaker", 2030): 40}
    year, zone = (
        results[e.ModelExpansionYears].row(0, named=True),
        results[e.ModelExpansionZones].row(0, named=True),
    )
    assert year["annuities"] == pytest.approx(60 * 200_000 + 40 * 50_000)
    assert year["running_cost"] == pytest.approx(60 * 8000 * 20 + 40 * 1000 * 120)
    assert year["shedding_cost"] == pytest.approx(20 * 10 * 1000)
    assert zone["shed_gwh"] == pytest.approx(0.2)
    # Base runs all year and breaks even.
    assert zone["price_per_mwh"] == pytest.approx(20 + 200_000 / 8000)
    assert expansion_notes(results) == []


def test_firm_capacity_is_priced_at_the_peakers_annuity():
    results = checked(screening(firm_mw=126.0))
    assert built(results) == {("Base", 2030): 60, ("Peaker", 2030): 66}
    assert results[e.ModelExpansionYears]["firm_price_per_mw"][0] == pytest.approx(50_000, rel=1e-4)


def test_firm_capacity_that_cannot_be_met_is_noted():
    results = checked(screening({"max_mw": 70.0}, {"max_mw": 60.0, "firm_share": 0.5}, firm_mw=126.0))
    assert results[e.ModelExpansionYears]["firm_shortfall_mw", "firm_price_per_mw"].row(0) == pytest.approx(
        (26, 1e6)
    )
    assert "short by up to 26.0 MW in 2030" in expansion_notes(results)[0]


def test_committed_plant_is_built_at_a_loss():
    results = checked(screening({"committed_mw": 90.0}))
    assert built(results) == {("Base", 2030): 90, ("Peaker", 2030): 10}
    assert results[e.ModelBuilds]["committed"].to_list() == [True, False]
    base = results[e.ModelCandidateEarnings].row(0, named=True)
    assert base["energy_earnings_per_mw"] == pytest.approx(50_000 + 100 * 1000, rel=1e-4)


def test_a_candidate_gives_nothing_before_its_earliest_year():
    results = checked(
        town(THERMAL | {"Peaker": ("thermal", 0, 0)}, candidate("Base", 200_000.0, [2031]), years=2)
    )
    assert built(results) == {("Base", 2031): 100}
    zones = results[e.ModelExpansionZones]
    assert zones["shed_gwh"].to_list() == pytest.approx([zones["demand_gwh"][0], 0.2])


def test_new_plant_is_replaced_at_the_end_of_its_life_within_one_limit():
    options = candidate("Base", 200_000.0, [2030, 2031, 2032], life_years=2, max_mw=160.0)
    results = checked(town({"Base": THERMAL["Base"]}, options, years=3))
    assert built(results) == {("Base", 2030): 100, ("Base", 2032): 60}
    assert results[e.ModelBuilds]["last_year"].to_list() == [2031, 2033]


def test_existing_plant_is_replaced_when_it_retires():
    plants = {"Base": THERMAL["Base"], "Old": ("thermal", 120, 30)}
    tables = town(plants, candidate("Base", 200_000.0, [2030, 2031]), years=2)
    tables[s.SystemOffers] = tables[s.SystemOffers].filter(
        (pl.col("plant") != "Old") | (pl.col("stage") == 1)
    )
    assert built(checked(tables)) == {("Base", 2031): 100}


def test_plants_that_offer_in_different_years_keep_their_own_costs():
    plants = {"A": ("thermal", 60, 30), "B": ("thermal", 120, 50), "C": ("thermal", 60, 70)}
    tables = town(plants, [], years=2)
    in_year = pl.col("stage") == pl.col("plant").replace_strict({"A": 1, "B": 2, "C": 1})
    tables[s.SystemOffers] = tables[s.SystemOffers].filter(in_year)
    costs = checked(tables)[e.ModelExpansionYears]["running_cost"]
    assert costs.to_list() == pytest.approx([480_000 * 30 + 40_200 * 70, 520_200 * 50])


def test_equal_candidates_are_filled_in_order_of_name():
    options = [row for name in "DBCA" for row in candidate(name, 200_000.0, max_mw=40.0)]
    results = checked(town(dict.fromkeys("DBCA", THERMAL["Base"]), options))
    assert built(results) == {("A", 2030): 40, ("B", 2030): 40, ("C", 2030): 20}


def test_a_constraint_moves_the_build():
    plants = {"Far": THERMAL["Base"], "Near": THERMAL["Base"]}
    options = candidate("Far", 200_000.0) + candidate("Near", 250_000.0)
    line = {
        s.SystemConstraints: [{"constraint_name": "Line", "limit_mw": 15.0, "penalty_per_mwh": 1e5}],
        s.SystemShiftFactors: [{"constraint_name": "Line", "node": "Far", "factor": 0.5}],
    }
    assert built(checked(town(plants, options))) == {("Far", 2030): 100}
    assert built(checked(town(plants, options, more=line))) == {("Far", 2030): 30, ("Near", 2030): 70}


def test_a_constraint_that_fixed_plant_breaks_is_noted():
    line = {
        s.SystemConstraints: [{"constraint_name": "Line", "limit_mw": 15.0, "penalty_per_mwh": 1e5}],
        s.SystemShiftFactors: [{"constraint_name": "Line", "node": "Steam", "factor": 1.0}],
    }
    results = checked(town({"Steam": ("fixed", 20, 0)}, [], more=line))
    assert results[e.ModelExpansionYears]["overload_gwh"][0] == pytest.approx(5 * 8)
    assert "breaks a modelled constraint" in expansion_notes(results)[0]


def test_a_battery_is_built_for_the_peak():
    battery = {s.SystemBatteries: [{"plant": "Battery", "storage_hours": 4.0, "efficiency": 0.8}]}
    plants = {"Old": ("thermal", 100, 40), "Battery": ("battery", 1, 0)}
    # A MW saves 10 hours of shedding, less 10 / 0.8 MWh at $40: $9,500.
    assert built(checked(town(plants, candidate("Battery", 9400.0), more=battery))) == {("Battery", 2030): 20}
    assert built(checked(town(plants, candidate("Battery", 9600.0), more=battery))) == {}


def river(cumecs, years=1, least=0.0):
    """A lake feeds Top (1 MW a cumec, 30 MW) and then, with a side stream, Bottom (2 MW a cumec, 100 MW)."""
    reach = {"under_penalty": 500.0, "over_penalty": 50.0}
    more = {
        s.SystemRuns: run(years),
        s.SystemStations: [
            {"plant": "Top", "head": "Lake", "tail": "Pond", "mw_per_cumec": 1.0, "spill_penalty": 0.0},
            {"plant": "Bottom", "head": "Pond", "tail": "Mouth", "mw_per_cumec": 2.0, "spill_penalty": 0.0},
        ],
        s.SystemRivers: [reach | {"head": "Mouth", "tail": "SEA", "min_cumecs": least}],
        s.SystemLakes: [{"lake": "Lake", "initial_mm3": 0.0, "gwh_per_mm3": 3 / 3.6}],
        s.SystemLakeLimits: [{"stage": 1, "lake": "Lake", "max_mm3": 36.0}],
        s.SystemInflows: inflows(cumecs, years, ["Lake", "Pond"]),
    }
    plants = {"Top": ("hydro", 30, 0), "Bottom": ("hydro", 100, 0), "Base": THERMAL["Base"]}
    return town(plants, candidate("Base", 200_000.0), more=more)


def test_a_rivers_supply_curve():
    rivers = problem_of(river(lambda year, week, name: {"Lake": 12, "Pond": 5}[name], least=9.0)).rivers
    # The minimum flow takes 4 cumecs from the lake. Top takes 26 more, and another 15 must spill past it.
    assert rivers.mw.ravel() == pytest.approx([4 + 2 * 9, 3 * 26, 2 * 15])
    assert rivers.drawn_per_mwh.ravel() == pytest.approx([0, 1, 1.5])
    assert rivers.stored_mw.ravel() == pytest.approx([3 * 8])
    assert rivers.max_mwh.ravel() == pytest.approx([30_000])


def test_a_flood_below_the_lake_is_spilt_in_its_own_week():
    rivers = problem_of(river(lambda year, week, name: 520 * (name == "Pond" and week == 1))).rivers
    assert rivers.mw[0].ravel() == pytest.approx([100 / 52])


def test_a_minimum_flow_that_cannot_be_fed_is_soft():
    assert built(checked(river(lambda *_: 0, least=9.0)))["Base", 2030] > 0


def test_inflow_years_keep_the_mean_and_the_driest():
    random = np.random.default_rng(1)
    tables = river(
        lambda year, week, name: random.uniform(0, 2) * (3 if year in (7, 21) else 10 + year), years=40
    )
    chosen = problem_of(tables).inflows
    means = tables[s.SystemInflows].group_by("catchment").agg(pl.mean("cumecs")).sort("catchment")["cumecs"]
    assert chosen.weights @ chosen.cumecs.mean(axis=1) == pytest.approx(means.to_numpy())
    assert chosen.weights.tolist() == [0.05, 0.2, 0.4, 0.35]
    assert chosen.years[0] in (2007, 2021)
    assert chosen.cumecs[0].mean() == pytest.approx(3, rel=0.1)


def test_a_dry_year_is_built_for():
    """Both records average 75 MW of water, and demand 65."""
    steady = river(lambda year, week, name: 25 * (name == "Lake"), years=2)
    uneven = river(lambda year, week, name: (5 + 40 * year) * (name == "Lake"), years=2)
    assert built(checked(steady)) == {}
    assert built(checked(uneven)) == {("Base", 2030): pytest.approx(520_200 / 8000 - 15)}


def test_many_shift_factors_fall_into_a_few_close_classes():
    sites = np.column_stack([np.ones(50), np.linspace(0, 1, 50)])
    pooled = in_classes(sites, np.zeros(50))
    assert len(np.unique(pooled, axis=0)) == MOST_CLASSES
    assert np.abs(pooled - sites).max() < 0.2


def random_case(seed):
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(random.uniform(low, high))

    years = [2030, 2031, 2032]
    half_year = {"weeks": 26, "discount_factor": 1.0, "run_off": False}
    stages = [half_year | {"stage": t + 1, "year": years[t // 2], "week": 1 + 26 * (t % 2)} for t in range(6)]
    times = [{"stage": t + 1, "block": block} for t in range(6) for block in ("day", "night")]
    # Zone, kind, MW, cost, and for a candidate its annuity.
    plants = {
        "Dam": ("South", "hydro", (150, 150), 2.0, None),
        "Gas": ("North", "thermal", (50, 100), 90.0, None),
        "Gas 2": ("North", "thermal", (20, 50), 90.0, None),
        "Steam": ("North", "fixed", (10, 50), 5.0, None),
        "Cell": ("North", "battery", (10, 10), 1.0, None),
        "Wind 1": ("South", "intermittent", (0, 0.9), 0.0, 2e5),
        "Wind 2": ("South", "intermittent", (0, 0.9), 0.0, 2e5),
        "Wind 3": ("South", "intermittent", (0, 0.9), 0.0, 2e5),
        "Geothermal": ("North", "fixed", (0.9, 0.9), 8.0, 7e5),
        "Peaker": ("North", "thermal", (0.9, 1), 200.0, 9e4),
        "Battery": ("North", "battery", (1, 1), 0.0, 8e4),
        "Battery 2": ("South", "battery", (1, 1), 0.0, 5e4),
    }
    loads = {"City": ("North", 150, 450), "Mill": ("North", 0, 50), "Town": ("South", 50, 150)}
    ways = {"In": (-1) ** seed, "Out": -((-1) ** seed)}
    factors = {"Dam": 0.6, "Wind 1": 0.8, "Wind 2": 0.8, "Town": 0.3, "Battery 2": 0.8, "Geothermal": -0.1}
    rows = {
        s.SystemRuns: run(3),
        s.SystemStages: stages,
        s.SystemBlocks: [time | {"hours": between(1500, 2800)} for time in times],
        s.SystemLoads: [{"load": load, "zone": zone} for load, (zone, _, _) in loads.items()],
        s.SystemDemand: [
            time | {"load": load, "load_mw": between(*mw)}
            for time in times
            for load, (_, *mw) in loads.items()
        ],
        s.SystemSheddingTranches: [
            {"load": load, "tranche": tranche, "share": share, "cost_per_mwh": cost}
            for load in loads
            for tranche, share, cost in (("first", 0.1, 300.0), ("rest", 0.9, 2000.0))
        ],
        s.SystemPlants: [{"plant": name, "zone": p[0], "kind": p[1]} for name, p in plants.items()],
        s.SystemOffers: [
            time | {"plant": name, "available_mw": between(*p[2]), "cost_per_mwh": p[3]}
            for time in times
            for name, p in plants.items()
        ],
        s.SystemBatteries: [
            {"plant": name, "storage_hours": between(2, 12), "efficiency": 0.85}
            for name in ("Cell", "Battery", "Battery 2")
        ],
        s.SystemStations: [
            {"plant": "Dam", "head": "Lake", "tail": "SEA", "mw_per_cumec": 1.3, "spill_penalty": 0.0}
        ],
        s.SystemLakes: [{"lake": "Lake", "initial_mm3": 0.0, "gwh_per_mm3": 1.3 / 3.6}],
        s.SystemLakeLimits: [{"stage": t + 1, "lake": "Lake", "max_mm3": between(50, 400)} for t in range(6)],
        s.SystemLines: [
            time
            | {"from_zone": start, "to_zone": end, "tranche": tranche}
            | {"capacity_mw": between(40, 120), "loss_fraction": 0.03 * tranche}
            for time in times
            for start, end in (("South", "North"), ("North", "South"))
            for tranche in (1, 2)
        ],
        s.SystemConstraints: [
            {"constraint_name": name, "limit_mw": between(20, 120), "penalty_per_mwh": 5e3} for name in ways
        ],
        s.SystemShiftFactors: [
            {"constraint_name": name, "node": node, "factor": sign * factor}
            for name, sign in ways.items()
            for node, factor in factors.items()
        ],
        s.SystemInflows: inflows(
            lambda year, week, _: between(0, 40 + 40 * year + 60 * (week < 27)), 3, ["Lake"]
        ),
    }
    candidates = []
    for name, (*_, annuity) in plants.items():
        if annuity:
            own = {
                "max_mw": between(40, 200),
                "life_years": int(random.integers(1, 5)),
                "firm_share": between(0, 1),
            }
            for year in years[random.integers(2) :]:
                committed = 5.0 * (random.random() < 0.15)
                candidates += candidate(
                    name, annuity * between(0.7, 1.3), [year], committed_mw=committed, **own
                )
    by_year = [
        {
            "year": year,
            "discount_factor": 0.93**t,
            "firm_needed_mw": between(300, 550),
            "firm_existing_mw": 300.0,
        }
        for t, year in enumerate(years)
    ]
    return with_expansion(rows, by_year, candidates)


@pytest.mark.parametrize("seed", range(6))
def test_cost_is_that_of_a_plain_unpooled_programme(seed):
    tables = random_case(seed)
    years = checked(tables)[e.ModelExpansionYears]
    penalties = 1e6 * years["firm_shortfall_mw"] + 5e6 * years["overload_gwh"]
    costs = years["annuities"] + years["running_cost"] + years["shedding_cost"] + penalties
    discounted = costs.dot(tables[e.ExpansionYears]["discount_factor"])
    assert discounted == pytest.approx(plain_expansion.least_cost(tables), rel=1e-5)


def test_order_of_rows_changes_nothing_and_results_keep_their_contracts():
    tables = random_case(7)
    results = expand(tables)
    shuffled = expand(
        {table: rows.sample(fraction=1, shuffle=True, seed=1) for table, rows in tables.items()}
    )
    assert list(results) == e.EXPANSION_RESULTS
    for table, rows in results.items():
        assert rows.height
        assert rows.equals(shuffled[table])
        validate(table, rows.with_columns(model=pl.lit("m"), scenario=pl.lit("s"), case=pl.lit("c")))


def test_stages_past_the_expansions_years_are_left_out():
    tables = screening(years=2)
    tables[e.ExpansionYears] = tables[e.ExpansionYears].head(1)
    assert built(checked(tables)) == built(expand(screening()))


@pytest.mark.parametrize(
    ("factor", "fault"), [(1.01, "earning less than its annuities: Base in 2030"), (0.99, "Not fully built")]
)
def test_the_check_fails_if_the_programme_has_the_wrong_costs(monkeypatch, factor, fault):
    right = investment.discounted_annuities
    monkeypatch.setattr(investment, "discounted_annuities", lambda *given: right(*given) / factor)
    passed, detail = check_earnings(expand(screening()))
    assert not passed
    assert fault in detail


def test_the_check_fails_if_a_full_candidate_is_built_in_the_wrong_year():
    options = candidate("Base", 200_000.0, [2030, 2031], max_mw=50.0)
    results = checked(town({"Base": THERMAL["Base"]}, options, years=2))
    assert built(results) == {("Base", 2030): 50}
    passed, detail = check_earnings(
        changed(results, e.ModelCandidateEarnings, built_mw=pl.col("built_mw").reverse())
    )
    assert not passed
    assert detail.startswith("Built, but would earn more from another year: Base in 2031")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (candidate("Bass", 1.0), "Bass is not in system_plants"),
        (candidate("Base", 1.0, [2029]), "Base has a row for 2029"),
        (
            candidate("Base", 1.0, [2030, 2031], committed_mw=600.0),
            "1200 MW committed, over its max_mw of 1000",
        ),
        (candidate("Base", 1.0) + candidate("Base", 1.0, [2031], max_mw=5.0), "max_mw of both 5 and 1000"),
    ],
)
def test_bad_candidates_are_refused(options, message):
    with pytest.raises(TpmError, match=message):
        expand(town(THERMAL, options, years=2))


def test_demand_that_cannot_be_met_is_refused():
    tables = changed(screening({"max_mw": 1.0}, {"max_mw": 1.0}), s.SystemSheddingTranches, share=0.1)
    with pytest.raises(TpmError, match="Let more of each load be shed"):
        expand(tables)
