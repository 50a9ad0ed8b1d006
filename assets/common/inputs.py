"""What a study is given: market files, reference files and settings. Each is a source asset in the lineage."""

from dataclasses import dataclass

import dagster as dg

from tpm_pipeline.contracts.table import Contract, contract_named, description_of, name_of
from tpm_pipeline.settings import Section, Settings, name_of_section
from tpm_pipeline.sources import emi
from tpm_pipeline.sources.market import CASE_KINDS
from tpm_pipeline.storage.records import Scope


@dataclass(frozen=True)
class Input:
    key: dg.AssetKey
    fact: str
    """What the store's records call it."""
    description: str
    scope: Scope = "study"


def reference(table: Contract) -> Input:
    """A file in reference/."""
    name = name_of(table)
    return Input(
        dg.AssetKey(["reference", name]), f"reference:{name}", f"{name}.csv. {description_of(table)}"
    )


def settings_named(name: str) -> Input:
    return Input(dg.AssetKey(["settings", name]), f"settings:{name}", f"{name} in tpm.toml.")


def settings(section: type[Section]) -> Input:
    """A section of tpm.toml."""
    return settings_named(name_of_section(section))


def _market(name: str, kinds: list[str], description: str) -> Input:
    return Input(dg.AssetKey(["market", name]), f"market:{','.join(kinds)}", description, "month")


CASE_FILES = _market("cases", list(CASE_KINDS), "SPD archives, vSPD results and plain tables of flows.")
METERING_FILES = _market("metering", [emi.METERED.kind], "EMI's grid export and import.")
GENERATION_FILES = _market("generation", [emi.GENERATION.kind], "EMI's generation by plant.")
DISPATCH_FILES = _market("dispatch", [emi.DISPATCH.kind], "EMI's dispatch volumes by node.")
PRICE_FILES = _market("final_prices", [emi.FINAL_PRICES.kind], "EMI's final energy prices.")
SUPPLY_POINT_FILES = Input(
    dg.AssetKey(["market", "supply_points"]),
    f"undated:{emi.SUPPLY_POINTS.kind}",
    "EMI's supply points table.",
)
PERIOD = Input(
    dg.AssetKey(["settings", "period"]),
    "period",
    "A period's months, coverage and choice of regions.",
    "period",
)
PERIOD_REGIONS = Input(
    dg.AssetKey(["reference", "period_regions"]),
    "region_files",
    "The period's own regions file, if any.",
    "period",
)
MONTH_REGIONS = Input(
    dg.AssetKey(["reference", "month_regions"]),
    "region_files",
    "The regions files of their own that a month's periods name, if any.",
    "month",
)
VSPD_RUNS = Input(
    dg.AssetKey(["reference", "vspd_runs"]), "vspd_runs", "The factual and counterfactual runs in reference/."
)
MODEL = Input(dg.AssetKey(["settings", "model"]), "model", "One market model's section of tpm.toml.", "case")
MODEL_FILES = Input(
    dg.AssetKey(["market_model", "jade_files"]), "model_files", "The files in a model's JADE folder.", "case"
)
ALL_PERIODS = settings_named("periods")
ALL_SETTINGS = [settings_named(name) for name in Settings.model_fields]
_MARKET = [CASE_FILES, METERING_FILES, GENERATION_FILES, DISPATCH_FILES, PRICE_FILES, SUPPLY_POINT_FILES]
_OTHERS = {
    source.key: source
    for source in [*_MARKET, PERIOD, PERIOD_REGIONS, MONTH_REGIONS, VSPD_RUNS, MODEL, MODEL_FILES]
}


def input_of(key: dg.AssetKey) -> Input | None:
    """The input that an asset key stands for; None for the key of a table or an output."""
    if key in _OTHERS:
        return _OTHERS[key]
    match key.path:
        case ["reference", name]:
            return reference(contract_named(name))
        case ["settings", name]:
            return settings_named(name)
    return None
