"""A run's settings: those in tpm.toml, then those in the run file, then the defaults."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from tpm_pipeline.contracts.errors import nearest
from tpm_pipeline.contracts.market_model.case import WEEKS_IN_A_YEAR
from tpm_pipeline.contracts.market_model.system import RUN_DEFAULTS

from .folder import DATA_FILES, Folder
from .rows import Names, Repeats, Row
from .weeks import LAST_YEAR, Week


class Key(NamedTuple):
    """A run file's key for one of our settings, and its range."""

    name: str
    least: int
    most: float = math.inf


WHOLE_NUMBERS = {
    "start_year": Key("Problem start year", 1, LAST_YEAR),
    "start_week": Key("Problem start week", 1, WEEKS_IN_A_YEAR),
    "weeks": Key("Number of weeks", 1, 100 * WEEKS_IN_A_YEAR),
    "first_sample_year": Key("Sample start year", 1, LAST_YEAR),
    "last_sample_year": Key("Sample end year", 1, LAST_YEAR),
    "correlation_weeks": Key("Inflow correlation length", 0, WEEKS_IN_A_YEAR - 1),
    "max_iterations": Key("Maximum iterations", 1),
    "seed": Key("Random seed", 0, 2**53),
}
PENALTIES = {"under_flow_penalty": "LB flow penalty", "over_flow_penalty": "UB flow penalty"}
DEFAULT_PENALTIES = {"under_flow_penalty": 500.0, "over_flow_penalty": 50.0}
REQUIRED = ["start_year", "weeks", "first_sample_year", "last_sample_year"]

MONTE_CARLO_SHARE = "Fraction of forward passes using Monte Carlo inflow sequences"
NOT_MODELLED = {
    "Use saved cuts from": "JADE's saved cuts cannot be loaded",
    "Load EOH cuts file": "end-of-horizon cuts cannot be loaded",
    "Custom inflow sequences from": "training on custom inflow sequences is not modelled",
    "Decision rules": "decision rules are not modelled",
}
SIMULATION_KEYS = [
    "Simulation type",
    "Simulation sample size",
    "Simulation start year",
    "Simulation end year",
    "Reset initial simulation state",
]
HARMLESS_KEYS = [
    "Policy name",
    "Simulation name",
    "System",
    "Save output in",
    "Scale reservoirs",
    "Scale objective",
    "Cut selection",
    "Cut selection frequency",
    "Write EOH cuts file",
]
KEYS = [
    *(key.name for key in WHOLE_NUMBERS.values()),
    *PENALTIES.values(),
    *NOT_MODELLED,
    *SIMULATION_KEYS,
    *HARMLESS_KEYS,
    MONTE_CARLO_SHARE,
    "Steady state",
    "Risk lambda",
    "Risk beta",
    "Loss model",
    "Scenario",
]


class FlowPenalties(NamedTuple):
    """Dollars for each MWh that the water would give if it came from the lake whose water gives most."""

    under: float
    over: float


class Run(NamedTuple):
    weeks: list[Week]
    policy: dict[str, Any]
    """The row of system_runs."""
    penalties: FlowPenalties
    losses: bool | None
    """Whether lines have losses; None leaves it to transmission.csv."""


def read_run(folder: Folder, run_file: str | None, given: Mapping[str, Any]) -> Run:
    """The run. If its file names a scenario, the folder prefers that scenario's files from here on."""
    if run_file and not folder.first_of(run_file, f"{run_file}.csv"):
        folder.stop(f"{folder.label} has no run file {run_file}. Correct run in tpm.toml.")
    name = folder.first_of(run_file, f"{run_file}.csv") if run_file else folder.first_of("run.csv")
    keys = _keys(folder, name) if name else {}
    _refuse_what_is_not_modelled(keys)
    _note_unused_keys(folder, keys)
    losses = _losses(keys)
    _use_scenario(folder, keys)
    settings = {"start_week": 1, **RUN_DEFAULTS, **_settings(keys), **given}
    _require_settings(folder, settings)
    folder.raise_problems()

    start = Week(settings["start_year"], settings["start_week"])
    weeks = [start.plus(later) for later in range(settings["weeks"])]
    policy = {
        setting: settings[setting] for setting in ["first_sample_year", "last_sample_year", *RUN_DEFAULTS]
    }
    return Run(weeks, policy, flow_penalties(folder, settings), losses)


def flow_penalties(folder: Folder, settings: Mapping[str, Any]) -> FlowPenalties:
    for setting, default in DEFAULT_PENALTIES.items():
        if setting not in settings:
            folder.notes.append(f"{folder.label}: {setting} is not set, so it is {default:g}, as in JADE.")
    penalties = {**DEFAULT_PENALTIES, **settings}
    return FlowPenalties(penalties["under_flow_penalty"], penalties["over_flow_penalty"])


def _keys(folder: Folder, name: str) -> dict[str, Row]:
    """A row for each key that has a value, with the key as its one heading."""
    known, repeats = Names("key", name, KEYS), Repeats()
    keys = {}
    for position, (written, *values) in folder.lines(name):
        row = Row(folder.label_of(name), position, {written.upper(): ",".join(values)}, folder.problems)
        key = known.find(written)
        if key is None:
            row.refuse(f"the setting '{written}' is not known. Correct or remove it.{nearest(written, KEYS)}")
        elif repeats.is_new(row, key) and values:
            keys[key] = row
    return keys


def _settings(keys: dict[str, Row]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for setting, key in WHOLE_NUMBERS.items():
        if key.name in keys:
            settings[setting] = keys[key.name].whole_number(key.name, key.least, key.most)
    for setting, name in PENALTIES.items():
        if name in keys:
            settings[setting] = keys[name].number(name)
    return settings


def _require_settings(folder: Folder, settings: dict[str, Any]) -> None:
    for setting in REQUIRED:
        if setting not in settings:
            folder.problems.append(
                f"{folder.label}: {setting} is not set. Set it for the model in tpm.toml, "
                f"or give '{WHOLE_NUMBERS[setting].name}' in a run file."
            )
    first, last = settings.get("first_sample_year"), settings.get("last_sample_year")
    if first and last and first > last:
        folder.problems.append(
            f"{folder.label}: first_sample_year (Sample start year) is {first}, after last_sample_year "
            f"(Sample end year), {last}. Correct one, in tpm.toml or the run file."
        )


def _refuse_what_is_not_modelled(keys: dict[str, Row]) -> None:
    for key, reason in NOT_MODELLED.items():
        if key in keys:
            keys[key].refuse(f"'{key}' is set, but {reason}. Remove the row.")
    if (row := keys.get("Steady state")) and _asks_for_steady_state(row):
        row.refuse("'Steady state' is set, but only a finite horizon is modelled. Set it to 0.")
    if (row := keys.get(MONTE_CARLO_SHARE)) and row.number(MONTE_CARLO_SHARE, most=1) < 1:
        row.refuse(
            f"'{MONTE_CARLO_SHARE}' is under 1, but custom inflow sequences are not modelled. Set it to 1."
        )
    _refuse_risk_aversion(keys)


def _asks_for_steady_state(row: Row) -> bool:
    """JADE's value is a discount factor, which is 0 for a finite horizon."""
    value = row.text("Steady state").lower()
    return value == "true" or (value != "false" and row.number("Steady state") > 0)


def _refuse_risk_aversion(keys: dict[str, Row]) -> None:
    """JADE is neutral to risk when lambda is 0 or 1, or beta is 1."""
    weight = keys["Risk lambda"].number("Risk lambda", most=1) if "Risk lambda" in keys else 0
    tail = keys["Risk beta"].number("Risk beta", most=1) if "Risk beta" in keys else 1
    if 0 < weight < 1 and tail < 1:
        keys["Risk lambda"].refuse(
            "'Risk lambda' and 'Risk beta' ask for risk aversion, which is not modelled. Set both to 1."
        )


def _note_unused_keys(folder: Folder, keys: dict[str, Row]) -> None:
    reasons = {
        "these do not change the optimum, and are not used": [*HARMLESS_KEYS, "Risk lambda", "Risk beta"],
        "each sample year's inflows are simulated once, so these are not used": SIMULATION_KEYS,
    }
    for reason, names in reasons.items():
        if present := [name for name in names if name in keys]:
            folder.notes.append(f"{keys[present[0]].file}: {reason}: {', '.join(present)}.")


def _losses(keys: dict[str, Row]) -> bool | None:
    if not (row := keys.get("Loss model")):
        return None
    model = row.text("Loss model").lower()
    if model not in ("none", "piecewise", "piecewise linear"):
        row.refuse(
            f"'Loss model' is {model}, which is not modelled. Use piecewise, with loss tranches, or none."
        )
    return model != "none"


def _use_scenario(folder: Folder, keys: dict[str, Row]) -> None:
    if not (row := keys.get("Scenario")):
        return
    scenarios = {path.name: path for path in (folder.path / DATA_FILES).glob("*") if path.is_dir()}
    name = row.text("Scenario")
    if name in scenarios:
        folder.prefer(scenarios[name])
    else:
        row.refuse(f"'Scenario' is {name}, but {DATA_FILES} has no such folder. Correct or remove the row.")
