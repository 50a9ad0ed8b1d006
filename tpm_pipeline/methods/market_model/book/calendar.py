"""The stages and blocks of the modelled years, each of which repeats the base year's."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from tpm_pipeline.contracts.market_model.case import WEEKS_IN_A_YEAR

from .base import BaseYear
from .plan import Plan

WEEKS_IN_A_SEASON = 13
MOST_COARSE_BLOCKS = 5


@dataclass
class Calendar:
    plan: Plan
    first_year: int
    base_blocks: pl.DataFrame
    """The base year's, each with the `week`, `weeks` and `block` of the modelled block that it falls in."""

    @cached_property
    def _blocks_of_a_year(self) -> pl.DataFrame:
        blocks = self.base_blocks.group_by("week", "weeks", "block").agg("position", "hours")
        return blocks.sort("week", "block").with_row_index("block_position")

    @cached_property
    def blocks(self) -> pl.DataFrame:
        years = pl.DataFrame({"year": np.arange(self.first_year, self.plan.last_year + 1)})
        of_a_year = self._blocks_of_a_year.drop("position").with_columns(pl.col("hours").list.sum())
        blocks = years.join(of_a_year, how="cross").sort("year", "week", "block")
        return blocks.with_columns(stage=pl.struct("year", "week").rank("dense").cast(pl.Int64))

    def stages(self, discount_rate: float, by_whole_years: bool) -> pl.DataFrame:
        """system_stages, discounted to the start of the first."""
        elapsed = pl.col("year") - self.first_year
        if not by_whole_years:
            elapsed += (pl.col("week") - 1) / WEEKS_IN_A_YEAR
        stages = self.blocks.select("stage", "year", "week", "weeks").unique(maintain_order=True)
        return stages.with_columns(
            discount_factor=pl.lit(1 + discount_rate).pow(-elapsed),
            run_off=pl.col("year") >= self.plan.first_run_off_year,
        )

    def _merged(self, shapes: np.ndarray) -> np.ndarray:
        """Each modelled block takes the mean of the base year's that fall in it, by their hours."""
        members = self._blocks_of_a_year.select("position", "hours").iter_rows()
        return np.column_stack([np.average(shapes[:, at], axis=1, weights=hours) for at, hours in members])

    def in_each_block(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Rows by year, repeated for each stage and block of that year."""
        return self.blocks.select("year", "stage", "block").join(rows, on="year", maintain_order="left_right")

    def through_time(
        self,
        names: Sequence[str],
        shapes: Sequence[np.ndarray],
        sizes: Sequence[np.ndarray],
        **by_year: Sequence[np.ndarray],
    ) -> pl.DataFrame:
        """The stage, block, `name` and `mw` of each node, where its size in that year times its shape is not 0."""
        if not names:
            return pl.DataFrame(schema=["stage", "block", "name", "mw", *by_year])
        years = self.blocks["year"].to_numpy() - self.plan.first_year
        in_year = self.blocks["block_position"].to_numpy()
        mw = np.array(sizes)[:, years] * self._merged(np.array(shapes))[:, in_year]
        blocks, nodes = np.nonzero(mw.T)
        return pl.DataFrame(
            {
                "stage": self.blocks["stage"].gather(blocks),
                "block": self.blocks["block"].gather(blocks),
                "name": pl.Series(names).gather(nodes),
                "mw": mw[nodes, blocks],
                **{column: np.array(values)[nodes, years[blocks]] for column, values in by_year.items()},
            }
        )


def fine_calendar(base: BaseYear, plan: Plan) -> Calendar:
    """From the start year, with the base year's own stages and blocks."""
    return Calendar(plan, plan.start_year, base.blocks)


def coarse_calendar(base: BaseYear, plan: Plan) -> Calendar:
    """From the year after the base year, in four seasons. The tightest block stays apart, since it sets the peak."""
    season = (pl.col("week") - 1) // WEEKS_IN_A_SEASON
    blocks = base.blocks.with_columns(
        week=pl.col("week").min().over(season),
        weeks=(pl.col("week") + pl.col("weeks")).max().over(season) - pl.col("week").min().over(season),
        block=pl.col("block").replace_strict(_coarse_blocks(sorted(set(base.blocks["block"])))),
    )
    return Calendar(plan, plan.first_year, blocks)


def _coarse_blocks(names: list[str]) -> dict[str, str]:
    """Neighbours are merged, under the name of the tightest of them."""
    tightest, *others = names
    merged = {tightest: tightest}
    for group in np.array_split(others, MOST_COARSE_BLOCKS - 1):
        merged |= {str(name): str(group[0]) for name in group}
    return merged
