"""Small synthetic systems, written straight into the contracts."""

import numpy as np
import polars as pl

from tpm_pipeline.contracts.market_model import system as s
from tpm_pipeline.contracts.market_model.results import ModelCuts, ModelPolicies
from tpm_pipeline.methods.market_model.simulation import simulate
from tpm_pipeline.methods.market_model.training import train


def system_of(rows):
    return s.system_of(
        {table: pl.DataFrame(of_table, infer_schema_length=None) for table, of_table in rows.items()}
    )


def run(years, **changes):
    sampled = {"first_sample_year": 2000, "last_sample_year": 1999 + years, "first_inflow_known": False}
    return [s.RUN_DEFAULTS | sampled | changes]


def stages(count, discount=1.0):
    return [
        {
            "stage": t + 1,
            "year": 2000,
            "week": t + 1,
            "weeks": 1,
            "discount_factor": discount**t,
            "run_off": False,
        }
        for t in range(count)
    ]


def inflows(cumecs, years, catchments):
    """`cumecs` is a function of the year's number from 0, the week and the catchment."""
    return [
        {"year": 2000 + year, "week": week, "catchment": name, "cumecs": float(cumecs(year, week, name))}
        for year in range(years)
        for week in range(1, 53)
        for name in catchments
    ]


def changed(tables, table, **columns):
    return tables | {table: tables[table].with_columns(**columns).cast(tables[table].schema)}


def solve(tables, **options):
    policy = train(tables, **options)
    return policy | simulate(tables, policy[ModelCuts])


def summary(results):
    return results[ModelPolicies].row(0, named=True)


def textbook():
    """SDDP.jl's first example. A stage is one hour, and a cumec gives a MW, so its unit of water is 0.0036 Mm³."""
    thermal_costs = {1: 50.0, 2: 100.0, 3: 150.0}
    station = {"head": "Lake", "tail": "SEA", "mw_per_cumec": 1.0, "spill_penalty": 0.0}
    return system_of(
        {
            s.SystemRuns: run(3),
            s.SystemStages: stages(3),
            s.SystemBlocks: [{"stage": t, "block": "all", "hours": 1.0} for t in thermal_costs],
            s.SystemLoads: [{"load": "Town", "zone": "Z"}],
            s.SystemDemand: [
                {"stage": t, "block": "all", "load": "Town", "load_mw": 150.0} for t in thermal_costs
            ],
            s.SystemPlants: [
                {"plant": "Hydro", "zone": "Z", "kind": "hydro"},
                {"plant": "Thermal", "zone": "Z", "kind": "thermal"},
            ],
            s.SystemOffers: [
                {"stage": t, "block": "all", "plant": plant, "available_mw": 1000.0, "cost_per_mwh": cost}
                for t, thermal_cost in thermal_costs.items()
                for plant, cost in (("Hydro", 0.0), ("Thermal", thermal_cost))
            ],
            s.SystemStations: [{"plant": "Hydro", **station}],
            s.SystemLakes: [{"lake": "Lake", "initial_mm3": 200 * 0.0036, "gwh_per_mm3": 1 / 3.6}],
            s.SystemLakeLimits: [
                {"stage": t, "lake": "Lake", "max_mm3": 200 * 0.0036} for t in thermal_costs
            ],
            s.SystemInflows: inflows(lambda year, week, name: 50 * year, 3, ["Lake"]),
        }
    )


def _rivers(between):
    """Upper and Side are lakes, and the rest are junctions."""

    def station(plant, head, tail, **limits):
        power = {"mw_per_cumec": between(0.4, 1.5), "spill_penalty": between(10, 200)}
        return {"plant": plant, "head": head, "tail": tail, **power, **limits}

    def river(head, tail, least, most):
        penalties = {"under_penalty": between(50, 900), "over_penalty": between(5, 90)}
        return {"head": head, "tail": tail, "min_cumecs": least, "max_cumecs": most, **penalties}

    return {
        s.SystemStations: [
            station("Top", "Upper", "Pond", spillway_cumecs=between(0, 30)),
            station("Bottom", "Pond", "Mouth", turbine_cumecs=between(100, 300)),
            station("Beside", "Canal", "Pond"),
        ],
        s.SystemRivers: [
            river("Side", "Canal", 0.0, between(40, 150)),
            river("Side", "Pond", between(0, 30), None),
            river("Mouth", "SEA", between(50, 200), between(200, 300)),
        ],
    }


def random_system(seed, stage_count=3, years=3, **run_changes):
    """Every feature of the model at once, with two zones and two lakes."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(random.uniform(low, high))

    times = [{"stage": t + 1, "block": block} for t in range(stage_count) for block in ("day", "night")]
    plants = {
        "Top": ("South", "hydro", (80, 250), (0, 0)),
        "Bottom": ("South", "hydro", (80, 250), (0, 3)),
        "Beside": ("North", "hydro", (20, 90), (0, 0)),
        "Gas": ("North", "thermal", (50, 200), (50, 120)),
        "Oil": ("North", "thermal", (0, 80), (200, 400)),
        "Steam": ("North", "fixed", (-10, 120), (0, 5)),
        "Wind": ("South", "intermittent", (0, 200), (0, 0)),
        "Breeze": ("South", "intermittent", (0, 50), (0, 0)),
        "Battery": ("North", "battery", (20, 60), (0, 2)),
    }
    loads = {"City": ("North", 200, 600), "Mill": ("North", 0, 50), "Town": ("South", 50, 250)}
    lakes = ["Side", "Upper"]
    by_lake = [{"stage": t + 1, "lake": lake} for t in range(stage_count) for lake in lakes]
    return system_of(
        {
            s.SystemRuns: run(years, **run_changes),
            s.SystemStages: stages(stage_count, discount=between(0.9, 1)),
            s.SystemBlocks: [time | {"hours": between(40, 120)} for time in times],
            s.SystemLoads: [{"load": load, "zone": zone} for load, (zone, _, _) in loads.items()],
            s.SystemDemand: [
                time | {"load": load, "load_mw": between(low, high)}
                for time in times
                for load, (_, low, high) in loads.items()
            ],
            s.SystemSheddingTranches: [
                {"load": load, "tranche": tranche, "share": share, "cost_per_mwh": cost}
                for load in loads
                for tranche, share, cost in (("first", 0.1, 600.0), ("rest", 1.0, between(2000, 9000)))
            ],
            s.SystemPlants: [{"plant": name, "zone": p[0], "kind": p[1]} for name, p in plants.items()],
            s.SystemOffers: [
                time | {"plant": name, "available_mw": between(*mw), "cost_per_mwh": between(*cost)}
                for time in times
                for name, (_, _, mw, cost) in plants.items()
            ],
            s.SystemBatteries: [{"plant": "Battery", "storage_hours": between(1, 6), "efficiency": 0.85}],
            **_rivers(between),
            s.SystemLakes: [
                {"lake": lake, "initial_mm3": between(0, 60), "gwh_per_mm3": between(0.3, 0.7)}
                for lake in lakes
            ],
            s.SystemLakeLimits: [row | {"max_mm3": between(60, 150)} for row in by_lake],
            s.SystemContingentStorage: [
                row | {"tranche": tranche, "size_mm3": 10.0, "penalty_per_mm3": tranche * between(2e4, 4e4)}
                for row in by_lake
                for tranche in (1, 2)
                if row["lake"] == "Upper"
            ],
            s.SystemLines: [
                time
                | {"from_zone": start, "to_zone": end, "tranche": tranche}
                | {"capacity_mw": between(20, 150), "loss_fraction": 0.03 * tranche}
                for time in times
                for start, end in (("South", "North"), ("North", "South"))
                for tranche in (1, 2)
            ],
            s.SystemInflows: inflows(lambda *_: between(0, 130), years, [*lakes, "Pond"]),
            s.SystemEndValues: [
                {"stored_gwh": 30.0, "value_per_mwh": between(100, 200)},
                {"stored_gwh": 80.0, "value_per_mwh": between(20, 100)},
            ],
        }
    )


def with_constraints(tables, seed, limit_mw=60.0):
    """The random system's zones become the islands, and each has a constraint within it."""
    random = np.random.default_rng([seed, 1])
    islands = {"North": "NI", "South": "SI"}
    tables = {table: rows.with_columns(pl.col("^.*zone$").replace(islands)) for table, rows in tables.items()}
    nodes = {"Valley": ["Top", "Bottom", "Wind", "Town"], "Coast": ["Gas", "Steam", "Battery", "Mill"]}
    added = system_of(
        {
            s.SystemConstraints: [
                {"constraint_name": name, "limit_mw": limit_mw, "penalty_per_mwh": 5000.0} for name in nodes
            ],
            s.SystemShiftFactors: [
                {"constraint_name": name, "node": node, "factor": random.uniform(0.1, 0.8)}
                for name, behind_it in nodes.items()
                for node in behind_it
            ],
        }
    )
    return tables | {table: added[table] for table in (s.SystemConstraints, s.SystemShiftFactors)}
