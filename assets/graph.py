"""Every asset, found by looking through the topics' folders, and what follows from their dependencies."""

import importlib
import pkgutil
from pathlib import Path

import dagster as dg

from tpm_pipeline.assets.common.inputs import input_of
from tpm_pipeline.assets.common.observation import source_asset
from tpm_pipeline.assets.common.steps import steps_of
from tpm_pipeline.assets.outputs.manifest import manifest_of
from tpm_pipeline.assets.outputs.warehouse import warehouse_of
from tpm_pipeline.contracts.errors import TpmError, refuse
from tpm_pipeline.contracts.market_model.book import BOOK_TABLES
from tpm_pipeline.contracts.reference import Regions
from tpm_pipeline.contracts.table import contract_named, name_of
from tpm_pipeline.methods.tracing.measures import version as measure_version
from tpm_pipeline.storage.market_index import Progress
from tpm_pipeline.storage.snapshot import quietly
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.study import Study

_NOT_TOPICS = ("automation", "common")


def _assets_of_topics() -> list[dg.AssetsDefinition]:
    folders = pkgutil.iter_modules([str(Path(__file__).parent)])
    topics = [folder.name for folder in folders if folder.ispkg and folder.name not in _NOT_TOPICS]
    packages = [importlib.import_module(f"{__package__}.{topic}") for topic in topics]
    assets = [asset for package in packages for asset in dg.load_assets_from_package_module(package)]
    return [asset for asset in assets if isinstance(asset, dg.AssetsDefinition)]


def _all_assets() -> list[dg.AssetsDefinition]:
    """The manifest and the warehouse depend on whatever other assets there are, so they are made last."""
    assets = _assets_of_topics()
    steps = steps_of(assets)
    return [*assets, manifest_of(steps), warehouse_of(steps)]


ASSETS = _all_assets()
STEPS = steps_of(ASSETS)
_DEPENDENCIES = sorted({key for asset in ASSETS for key in asset.dependency_keys})
INPUTS = [source for key in _DEPENDENCIES if (source := input_of(key))]
SOURCE_ASSETS = [source_asset(source) for source in INPUTS]
REFERENCES = [contract_named(source.key.path[1]) for source in INPUTS if source.fact.startswith("reference:")]


def state_of(study: Study, progress: Progress = quietly, look_only: bool = False) -> State:
    return State(study, STEPS, measure_version, progress, look_only)


def check_references(state: State) -> list[str]:
    """Read every reference file, and refuse with all of their problems at once. Returns notes on them."""
    wanted = {name_of(table): table for table in REFERENCES if table not in BOOK_TABLES}
    wanted |= {name_of(table): table for table in BOOK_TABLES if state.references.version(name_of(table))}
    wanted |= {period.region_map: Regions for period in state.settings.periods.values()}
    notes, problems = state.references.strangers(set(wanted)), []
    for name, table in wanted.items():
        try:
            notes += state.references.read(table, name).notes
        except TpmError as error:
            problems.append(str(error))
    refuse(list(dict.fromkeys(problems)))
    return notes
