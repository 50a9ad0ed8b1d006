"""One side of a comparison: a period's tables and records, read alike from a study or from a bundle."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import polars as pl

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.table import Contract, name_of
from tpm_pipeline.storage import bundles
from tpm_pipeline.storage.evidence import read_manifest
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.state import State


@dataclass(frozen=True)
class StoredPeriod:
    """A period's results, in a study or in a published bundle."""

    title: str
    read: Callable[[Contract], pl.DataFrame]
    made_from: Mapping[str, Mapping[str, Any]]
    """What each step's record says that it was made from."""
    manifest: Mapping[str, Any]

    def read_needed(self, table: Contract) -> pl.DataFrame:
        rows = self.read(table)
        if rows.is_empty():
            raise TpmError(f"{self.title} has no {name_of(table)}.")
        return rows

    def recorded_settings(self, step: str, section: str) -> Any:
        """A section of the settings as it was when the step ran."""
        value = self.made_from.get(step, {}).get(f"settings:{section}")
        if value is None:
            raise TpmError(f"{self.title} has no record of the [{section}] settings behind its {step}.")
        return value


def in_study(state: State, period: Partition, title: str | None = None) -> StoredPeriod:
    """Tables are read when they are first needed, so use it while the study is held."""

    @cache
    def read(table: Contract) -> pl.DataFrame:
        return state.read(table, period).drop("measurement_period")

    made_from = {step: record.made_from for step, record in state.records(period).items()}
    return StoredPeriod(title or period.name, read, made_from, read_manifest(state.study, period.name) or {})


def in_bundle(members: Mapping[str, bytes], title: str) -> StoredPeriod:
    made_from = {
        name.removeprefix("records/").removesuffix(".json"): json.loads(data)["made_from"]
        for name, data in members.items()
        if name.startswith("records/")
    }
    return StoredPeriod(
        title,
        lambda table: bundles.table_in(members, table).drop("measurement_period"),
        made_from,
        json.loads(members.get("manifest.json", "{}")),
    )
