"""How a step of the pipeline is declared. Each table that it makes is a Dagster asset."""

from collections.abc import Callable
from typing import Any

from tpm_pipeline.storage.records import Scope
from tpm_pipeline.storage.step import Check, Run, Skip, Step

__all__ = ["Check", "Skip", "Step", "step"]


def step(scope: Scope, group: str, **declared: Any) -> Callable[[Run], Step]:
    return lambda run: Step(run, scope, group, **declared)
