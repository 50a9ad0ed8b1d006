"""Whether clause 51 or clause 52 applies (Assumptions Book 3.3.6.7)."""

from typing import Literal, NamedTuple

import polars as pl

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.investments.groups import NobodyBenefits
from tpm_pipeline.methods.investments.horizon import Horizon
from tpm_pipeline.methods.sums import total, totals

Unit = Literal["mwh", "dollars"]


class Margins(NamedTuple):
    """For each of the Book's two tests, its value A less half of its value B, in dollars. It is met if positive."""

    new_plant: float
    """Paragraph 298."""
    peak_shortages: float
    """Paragraph 299."""


class Clause(NamedTuple):
    number: int
    reason: str
    margins: Margins | None = None
    """Of the results to which it was applied, even if it was chosen on others."""

    @property
    def unit(self) -> Unit:
        """What it measures benefits in, which is also the name of their column."""
        return "mwh" if self.number == 51 else "dollars"


def choose_clause(by_node: pl.DataFrame, asked: int | None) -> Clause:
    """Paragraphs 298 to 300. `asked` is the register's clause, which counts only where neither test decides."""
    margins = margins_of(by_node)
    clause = clause_if(margins.new_plant > 0, margins.peak_shortages > 0, asked)
    _check_register_agrees(clause, asked)
    return clause


def clause_if(benefits_new_plant: bool, spares_peak_prices: bool, asked: int | None) -> Clause:
    """The clause that follows from these outcomes of the two tests."""
    if benefits_new_plant:
        return Clause(51, "most of the generators' benefits go to new plant")
    if spares_peak_prices:
        return Clause(52, "most of the benefits in peak shortages go to consumers")
    if asked:
        return Clause(asked, "as the register asks")
    return Clause(51, "the default")


def margins_of(by_node: pl.DataFrame) -> Margins:
    return Margins(_margin_of_new_plant(by_node), _margin_of_consumers_in_peak_shortages(by_node))


def _margin_of_new_plant(by_node: pl.DataFrame) -> float:
    """Paragraph 298."""
    generators = by_node.filter(side="supply")
    gains = pl.col("dollars").clip(0)
    new_plants_gains = generators.select(total(gains * pl.col("new_share"))).item()
    return new_plants_gains - generators.select(total(gains)).item() / 2


def _margin_of_consumers_in_peak_shortages(by_node: pl.DataFrame) -> float:
    """Paragraph 299."""
    groups = totals(by_node, ["region", "type", "side"], "in_shortage")
    gaining = groups.filter(pl.col("in_shortage") > 0)
    consumers_gains = float(gaining.filter(side="demand")["in_shortage"].sum())
    return consumers_gains - float(gaining["in_shortage"].sum()) / 2


def _check_register_agrees(required: Clause, asked: int | None) -> None:
    if asked not in (None, required.number):
        raise TpmError(
            f"clause {required.number} must apply, because {required.reason}. Empty its clause in the register."
        )


def check_clause_51_has_periods_of_benefit(
    clause: Clause, periods: pl.DataFrame, horizon: Horizon, model: str | None = None
) -> None:
    if clause.number != 51 or periods.join(horizon.weights, on=["scenario", "year"]).height:
        return
    if model:
        raise NobodyBenefits(
            f"clause 51 applies, and no constraint that it relieves binds in the counterfactual of model {model}. "
            f"Check the limits under [models.{model}] in tpm.toml."
        )
    raise NobodyBenefits(
        "clause 51 applies, and no constraint in constraint_sides.csv binds. "
        "Give its binding constraints and their sides."
    )
