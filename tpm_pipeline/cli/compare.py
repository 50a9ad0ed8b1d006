"""`tpm compare`: two periods, or two studies, side by side."""

from pathlib import Path

import polars as pl

from tpm_pipeline.assets.pipeline import state_of
from tpm_pipeline.contracts.analysis import NodeClasses, YearlyCharges
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.simple_method import BenefitBasedCharges
from tpm_pipeline.contracts.tracing import DeeperConnectionCharges
from tpm_pipeline.methods.scenarios import differences
from tpm_pipeline.storage.study import Study

from .results import chosen_period, warn_if_stale
from .terminal import money, say, table

_BY = {"customer": ["customer"], "class": ["customer_class", "island"], "asset": ["asset"]}


def _charges(folder: Path, period: str | None, pooled: bool) -> tuple[str, dict[str, pl.DataFrame]]:
    study = Study.open(folder)
    with study.working():
        state = state_of(study)
        partition = chosen_period(state, period)
        warn_if_stale(state)
        if pooled:
            rows = state.read(YearlyCharges, partition).filter("pooled", capacity_year="whole")
            return partition.name, {"Deeper connection charges, nodes pooled by region": rows}
        deeper, classes = state.read(DeeperConnectionCharges, partition), state.read(NodeClasses, partition)
        return partition.name, {
            "Deeper connection charges": deeper.join(classes, on=["node", "direction", "customer"]),
            "Benefit-based charges": state.read(BenefitBasedCharges, partition).with_columns(
                asset="investment"
            ),
        }


def compare(
    folder: Path, other: Path | None, period: str | None, against: str | None, by: str, pooled: bool
) -> None:
    if not (other or against):
        raise TpmError("Give a second study, or a second period with --with-period.")
    if pooled and by != "customer":
        raise TpmError("Pooled charges are by customer only. Leave out --by.")
    first, before = _charges(folder, period, pooled)
    second, after = _charges(other or folder, against or first, pooled)
    titles = [f"{folder} {first}", f"{other} {second}"] if other else [first, second]
    for method, rows in before.items():
        if set(_BY[by]) <= set(rows.columns):
            found = differences(rows, after[method], _BY[by]).sort(
                pl.col("difference").abs(), descending=True
            )
            say(f"\n{method}" + ": none in either." * (not found.height), "bold")
            if found.height:
                lines = [[*row[:-3], *map(money, row[-3:])] for row in found.iter_rows()]
                total = [
                    "Total",
                    *[""] * (len(_BY[by]) - 1),
                    *map(money, found.select(found.columns[-3:]).sum().row(0)),
                ]
                table(
                    [*(name.replace("_", " ").capitalize() for name in _BY[by]), *titles, "Difference"],
                    [*lines, total],
                )
