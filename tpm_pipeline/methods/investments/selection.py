"""Which method applies (Assumptions Book 3.2), where an investment lies (427), and present values (2.2)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.simple_method import HVDC
from tpm_pipeline.methods.sums import share_of, total, totals

HILP_YEARS, HILP_GWH, LONGEST_YEARS = 30, 2, 20
_WHEN = ["scenario", "year"]
_MOST_HOURS = 8785  # a leap year's, and one for rounding


def parts(text: str | None) -> list[str]:
    return [part.strip() for part in (text or "").split(";") if part.strip()]


def method_of(investment: Mapping[str, Any], threshold: float) -> tuple[str, str]:
    """Paragraphs 222 to 227."""
    if investment["value"] <= threshold:
        return "simple", f"its value is at most {threshold:,.0f}"
    if investment["cascade_failure"]:
        return "resiliency", "it averts cascade failure"
    if (investment["return_period_years"] or 0) >= HILP_YEARS and (
        investment["unserved_gwh"] or 0
    ) > HILP_GWH:
        return "resiliency", "it averts a high impact, low probability event"
    return "price_quantity", f"its value is above {threshold:,.0f}, and it is not for resiliency"


def regions_of_branches(branch_regions: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 427: the `part` of each branch in each region. Between HV regions, each takes what flowed into it."""
    rows = branch_regions.drop_nulls(["from_region", "to_region"])
    ends = []
    for here, there, received in (
        ("from_region", "to_region", "reverse_mwh"),
        ("to_region", "from_region", "forward_mwh"),
    ):
        low, other_low = (pl.col(end).str.to_uppercase().str.ends_with("_LV") for end in (here, there))
        by_flow = (pl.col(received) / (pl.col("forward_mwh") + pl.col("reverse_mwh"))).fill_nan(0.5)
        part = (
            pl.when(low & other_low)
            .then(0.5)
            .when(low)
            .then(1.0)
            .when(other_low)
            .then(0.0)
            .otherwise(by_flow)
        )
        weight = pl.col("forward_mwh") + pl.col("reverse_mwh") + 1e-9
        ends.append(
            rows.select(
                "branch", region=pl.when("is_hvdc").then(pl.lit(HVDC)).otherwise(here), part=part * weight
            )
        )
    summed = totals(pl.concat(ends), ["branch", "region"], "part").filter(pl.col("part") > 0)
    return summed.with_columns(part=share_of("part", "branch"))


@dataclass(frozen=True)
class Horizon:
    """The standard method calculation period and the market scenarios: a `weight` for each scenario and year."""

    weights: pl.DataFrame

    @classmethod
    def of(
        cls, commissioned: date, life_years: int | None, rate: float, scenarios: Mapping[str, float]
    ) -> "Horizon":
        """Paragraphs 34 and 35: it starts on the next 1 January, and time zero is the year before."""
        if not (whole := sum(scenarios.values())):
            raise TpmError("its scenario weights are all zero. Correct scenario_weights.csv.")
        years = range(1, min(life_years or LONGEST_YEARS, LONGEST_YEARS) + 1)
        rows = [
            (name, commissioned.year + t, w / whole / (1 + rate) ** t)
            for name, w in scenarios.items()
            for t in years
        ]
        return cls(pl.DataFrame(rows, ["scenario", "year", "weight"], orient="row"))

    def as_one_year(self) -> "Horizon":
        """For results that are the same in every year and scenario: one year that weighs as much as all."""
        return Horizon(self.weights.select(pl.first("scenario", "year"), total("weight")))

    def weighted(self, rows: pl.DataFrame, by: Sequence[str], file: str) -> pl.DataFrame:
        """Paragraphs 268, 280 and 327: the rows with their weights. A blank scenario or year stands for all."""
        spread, case = [], [*by, *_WHEN]
        for flags, part in rows.group_by(pl.col(_WHEN).is_null().name.suffix("_blank"), maintain_order=True):
            given = [name for name, blank in zip(_WHEN, flags, strict=True) if not blank]
            part = part.drop(name for name in _WHEN if name not in given)
            part = part.join(self.weights, on=given) if given else part.join(self.weights, how="cross")
            spread.append(part.select(*rows.columns, "weight"))
        covered = pl.concat(part.select(case).unique() for part in spread)
        if (twice := covered.filter(covered.is_duplicated())).height:
            raise TpmError(
                f"{file} gives {_listed(twice)} both by name and by a blank, which stands for all. Keep one."
            )
        wanted = rows.select(by).unique().join(self.weights.filter(pl.col("weight") > 0), how="cross")
        if (gaps := wanted.select(case).join(covered, on=case, how="anti")).height:
            raise TpmError(
                f"{file} has nothing for {_listed(gaps)}. Give every year of the calculation period."
            )
        return pl.concat(spread)


def _listed(rows: pl.DataFrame) -> str:
    return some(" ".join(map(str, row)) for row in rows.unique().sort(rows.columns).iter_rows())


def within_a_year(rows: pl.DataFrame, by: Sequence[str], file: str) -> None:
    """Refuse blocks that hold more hours than a year does."""
    long = totals(rows, [*by, *_WHEN], "hours").filter(pl.col("hours") > _MOST_HOURS).drop("hours")
    if long.height:
        raise TpmError(f"{file} has more than a year's hours for {_listed(long)}. Correct the hours.")


def cost_by_region(investments: pl.DataFrame, parts: pl.DataFrame) -> pl.DataFrame:
    """Rows of investments.csv by investment and region. A row that names a branch is split by its `parts`."""
    named = investments.drop("region").join(parts.with_columns(share_of("part", "branch")), on="branch")
    lies = [investments.drop_nulls("region"), named.with_columns(pl.col("covered_cost") * pl.col("part"))]
    keys = ["investment", "region"]
    return totals(pl.concat(rows.select(*keys, "covered_cost") for rows in lies), keys, "covered_cost")
