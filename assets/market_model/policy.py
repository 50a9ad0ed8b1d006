"""A market model's water policy."""

import time
from typing import Any

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import CASES, for_each_partition, stored_tables
from tpm_pipeline.contracts.market_model.case import Tables
from tpm_pipeline.contracts.market_model.nodes import ModelSeeds
from tpm_pipeline.contracts.market_model.results import (
    POLICY_TABLES,
    ModelCuts,
    ModelPolicies,
    ModelSeedCuts,
    ModelSeedPolicies,
)
from tpm_pipeline.contracts.market_model.system import SYSTEM_TABLES, SystemRuns
from tpm_pipeline.methods.market_model.training import Progress, train
from tpm_pipeline.storage.checkpoints import Checkpoint, Saved
from tpm_pipeline.storage.step import Check
from tpm_pipeline.storage.work import Work

from .inputs import read_system

CONVERGED = Check("converged", "Training met its test of convergence.", warns=True)
_SECONDS_BETWEEN_LOG_LINES = 10


class _Watcher:
    """Shows how far training has got, on the terminal and in Dagster's log."""

    def __init__(self, work: Work, task: str, resumed: Saved | None) -> None:
        self._show, self._log = work.state.progress, dg.get_dagster_logger()
        self._task = task
        self._next_log_line = 0.0
        self.iterations = 0
        if resumed:
            self._task += f" (resumed after iteration {resumed.iterations})"

    def __call__(self, progress: Progress) -> None:
        iteration, limit, bound = progress
        self.iterations = iteration
        if iteration < limit:  # the last is shown by `finish`
            self._show(self._task, iteration, limit, f"lower bound ${bound:,.0f}")
        if time.monotonic() >= self._next_log_line:
            self._next_log_line = time.monotonic() + _SECONDS_BETWEEN_LOG_LINES
            self._log.info(
                f"{self._task}: iteration {iteration} of at most {limit}, lower bound ${bound:,.0f}."
            )

    def finish(self, summary: dict[str, Any]) -> None:
        iterations, bound = summary["iterations"], f"lower bound ${summary['lower_bound']:,.0f}"
        self._show(self._task, iterations, iterations, bound)
        self._log.info(f"{self._task}: stopped with {bound}, because {summary['stopped_because']}.")


def _checkpoint(work: Work, system: Tables, part: str) -> Checkpoint:
    """It does not depend on the limit of iterations, so that training carries on when that is raised."""
    files = [path.name for table in SYSTEM_TABLES if table is not SystemRuns for path in work.files(table)]
    return work.checkpoint([files, system[SystemRuns].drop("max_iterations").to_dicts()], part)


def _trained(work: Work, system: Tables, task: str, checkpoint: Checkpoint) -> Tables:
    resumed = checkpoint.load()
    if resumed and resumed.iterations > system[SystemRuns]["max_iterations"].item():
        resumed = None
    watcher = _Watcher(work, task, resumed)
    policy = train(
        system,
        checkpoint=resumed.content if resumed else None,
        keep=lambda content: checkpoint.save(Saved(watcher.iterations, content)),
        progress=watcher,
    )
    watcher.finish(policy[ModelPolicies].row(0, named=True))
    return policy


def _check_convergence(work: Work, policies: pl.DataFrame) -> None:
    """It tells of the first policy that has not converged, if there is one."""
    summary = policies.sort("converged", maintain_order=True).row(0, named=True)
    detail = f"Training stopped because {summary['stopped_because']}."
    if not summary["converged"]:
        detail += (
            f" Raise max_iterations under [models.{work.partition.key['model']}] in tpm.toml and run again: "
            "training carries on from its checkpoint."
        )
    work.check(CONVERGED, summary["converged"], detail)


@dg.multi_asset(
    **stored_tables(*POLICY_TABLES, deps=SYSTEM_TABLES, partitions_def=CASES, checks=[CONVERGED]),
    group_name="market_model",
    code_version="2",
)
@for_each_partition
def model_policy(work: Work) -> None:
    """Train the water policy on sampled inflows (Assumptions Book 103 and 104), from a checkpoint if there is one."""
    system = read_system(work)
    policy = _trained(work, system, f"Training {work.partition}", _checkpoint(work, system, ""))
    _check_convergence(work, policy[ModelPolicies])
    for table in POLICY_TABLES:
        work.write(table, policy[table])


@dg.multi_asset(
    **stored_tables(
        ModelSeedPolicies,
        ModelSeedCuts,
        deps=[*SYSTEM_TABLES, ModelSeeds],
        partitions_def=CASES,
        checks=[CONVERGED],
        optional=True,
    ),
    group_name="market_model",
    code_version="2",
)
@for_each_partition
def model_seed_policies(work: Work) -> None:
    """Train the policy again with each further seed, to show how much an investment's benefits owe to chance."""
    work.skip_without(ModelSeeds)
    system, summaries, cuts = read_system(work), [], []
    for seed in work.read(ModelSeeds)["seed"]:
        reseeded = system | {SystemRuns: system[SystemRuns].with_columns(seed=seed)}
        checkpoint = _checkpoint(work, reseeded, f"-{seed}")
        policy = _trained(work, reseeded, f"Training {work.partition} with seed {seed}", checkpoint)
        summaries.append(policy[ModelPolicies].with_columns(seed=seed))
        cuts.append(policy[ModelCuts].with_columns(seed=seed))
    _check_convergence(work, pl.concat(summaries))
    work.write(ModelSeedPolicies, pl.concat(summaries))
    work.write(ModelSeedCuts, pl.concat(cuts))
