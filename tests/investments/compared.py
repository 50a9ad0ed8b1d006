"""Hand-made tables of a model of an investment, stored as if the model had made them."""

import polars as pl

from tests.helpers import work_out, write
from tests.investments.helpers import EXAMPLE, frame, link, without, write_register
from tpm_pipeline.assets.graph import STEPS, state_of
from tpm_pipeline.contracts.market_model import comparison, nodes, results
from tpm_pipeline.storage.records import WHOLE_STUDY
from tpm_pipeline.storage.study import Study
from tpm_pipeline.storage.work import Work

MODEL = """
[models.{name}]
jade = "jade"
hvdc_north_mw = {{ counterfactual = 200, factual = 300 }}
base_year = 2024
start_year = 2026
years = 2
scenarios = ["reference", "growth"]
"""
PARTS = [(1932, 1933), (1934, 1936), (1937, 1941)]
NODES = frame(
    "node location island region type new_share future",
    ("HYD", "HYD", "SI", "South", "controlled_hydro", 0.0, False),
    ("SML", "SML", "SI", "South", "industrial", 0.0, False),
    ("CTY", "CTY", "NI", "North", "non_industrial", 0.0, False),
    ("GAS", "GAS", "NI", "North", "thermal_peaker", 0.0, False),
)
# A node's price, load and generation in the counterfactual, and then in the factual: docs/investments.md's link.
LINK = {
    "HYD": ((20, 0, 300), (70, 0, 400)),
    "SML": ((20, 100, 0), (70, 100, 0)),
    "CTY": ((120, 300, 0), (70, 300, 0)),
    "GAS": ((120, 0, 100), (70, 0, 0)),
}


def modelled(**register):
    """The example's investment, with a model in place of its results."""
    files = link(**{"model": "link"} | register)
    for name in ("model_results", "model_nodes", "binding_constraints", "constraint_sides"):
        files = without(files, name)
    return files


def with_allocators(investment, *lines):
    more = frame("location customer measure ira", *(line.split(",") for line in lines))
    return investment | {"supplied_iras": pl.concat([EXAMPLE["supplied_iras"], more])}


def sums(market, seed, first, last):
    """One part's rows of compared_results, when the link binds for 1,000 hours in each of its years."""
    hours = 1000.0 * (last - first + 1)
    return [
        {
            **{
                "seed": seed,
                "first_inflow_year": first,
                "year": year,
                "block": "wet",
                "case": case,
                "node": node,
            },
            **{"hours": hours, "price_hours": price * hours, "cost": 100 * output * hours * (node == "GAS")},
            **{"load_mwh": load * hours, "generation_mwh": output * hours},
            **{"paid": price * load * hours, "earned": price * output * hours},
        }
        for year in (2026, 2027)
        for node, cases in market.items()
        for case, (price, load, output) in zip(("counterfactual", "factual"), cases, strict=True)
    ]


def model_tables(scenario, market_of, seeds=(0, 1, 2), more_nodes=(), converged=True, price_cap=600.0):
    """`market_of` gives a market like LINK for a scenario, a seed and the first inflow year of a part."""
    samples = [(seeds[0], *part) for part in PARTS] + [(seed, 1932, 1941) for seed in seeds[1:]]
    compared = [row for sample in samples for row in sums(market_of(scenario, *sample[:2]), *sample)]
    costs = dict.fromkeys(
        ["lower_bound", "simulated_cost", "simulated_cost_low", "simulated_cost_high", "gap"], 1.0
    )
    return {
        comparison.ComparedSamples: frame("seed first_inflow_year last_inflow_year", *samples).with_columns(
            gives_charges=pl.col("seed") == seeds[0], price_cap=price_cap
        ),
        comparison.ComparedResults: pl.DataFrame(compared, infer_schema_length=None),
        comparison.ComparedBinding: frame(
            "block constraint_name", ("wet", "HVDC north"), ("wet", "unrelieved")
        ),
        nodes.ModelledNodes: frame(" ".join(NODES.columns), *NODES.rows(), *more_nodes),
        nodes.ModelledSides: frame(
            "constraint_name region side",
            ("HVDC north", "South", "upstream"),
            ("HVDC north", "North", "downstream"),
        ),
        nodes.ModelledNeighbours: frame(
            "region island adjacent", ("South", "SI", "North"), ("North", "NI", "South")
        ),
        nodes.ModelAssumptions: frame(
            "assumption source whose", ("Growth", "even", "ours"), ("Fuel", "125", "book")
        ),
        results.ModelPolicies: pl.DataFrame(
            [costs | {"paths": 2, "iterations": 1, "converged": converged, "stopped_because": "it did"}]
        ),
    }


def modelled_study(folder, investments, market_of=lambda *_: LINK, settings="", **model):
    """A study in which the model `link` is up to date, and any other has never been solved."""
    for name in ("market", "reference", "jade"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    write(folder / "tpm.toml", "[standard_methods]\nmin_coverage = 0", MODEL.format(name="link"), settings)
    write_register(folder, investments)
    state = state_of(Study.open(folder))
    for partition in state.model_partitions():
        if partition.key["model"] != "link":
            continue
        tables = model_tables(partition.key["scenario"], market_of, **model)
        for step in (step for step in STEPS if step.scope == partition.scope):
            work = Work(state, step, partition, may_be_stale=True)
            for table in set(step.makes) & set(tables):
                work.write(table, tables[table])
            work.publish()
            assert not work.error
    return folder


def run_register(folder):
    """The study's own steps. Returns the names of those that ran, and their notes."""
    state = state_of(Study.open(folder))
    steps = [step for step in STEPS if step.scope == "study" and step.group == "investments"]
    outcomes = work_out(state, WHOLE_STUDY, steps)
    notes = [note for outcome in outcomes for record in outcome.records.values() for note in record.notes]
    return [step.name for outcome in outcomes for step in outcome.ran], "\n".join(notes)
