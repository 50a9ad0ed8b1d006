"""The price-quantity method for one investment, in the order of the Assumptions Book's section 3.3."""

from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.errors import TpmError

from .allocators import AllocatorsAt, demand_measure
from .groups import GROUP_COLUMNS, Groups
from .horizon import Horizon
from .listed_groups import ListedGroup, listed_groups, with_members
from .market.model import market_model
from .market.regional_npb import Customers, market_regional_npb
from .market.self_supply import SelfSupply
from .other_benefits import supplied_benefits
from .register import Inputs, Investment, check_names_are_known
from .reliability import check_curves_have_outages, reliability_benefits


class PriceQuantity(NamedTuple):
    groups: pl.DataFrame
    members: pl.DataFrame
    detail: str
    """Which clause applied, and why."""


def price_quantity(
    investment: Investment,
    inputs: Inputs,
    allocators_at: AllocatorsAt,
    industrial_customers: set[str],
    self_supply: SelfSupply,
) -> PriceQuantity:
    """The potential groups for every kind of benefit, and their members' allocators."""
    scenarios = _market_scenarios(inputs)
    horizon = Horizon.of(investment.commissioned, investment.life_years, self_supply.discount_rate, scenarios)
    listed = [*_reliability_groups(investment, inputs, horizon), *_supplied_groups(inputs, horizon)]
    every_kind = [with_members(group, allocators_at) for group in listed]
    detail = "no market benefits"
    if inputs[files.ModelResults].height:
        market_groups, clause = market_regional_npb(
            investment,
            market_model(inputs),
            horizon,
            self_supply,
            Customers(allocators_at, industrial_customers, inputs[files.SuppliedIras]),
            has_other_benefits=bool(listed),
        )
        every_kind.append(market_groups)
        detail = f"clause {clause.number} ({clause.reason})"
    _check_there_are_benefits(every_kind)
    groups = pl.concat(kind.groups.select(GROUP_COLUMNS) for kind in every_kind)
    members = pl.concat(kind.members for kind in every_kind)
    return PriceQuantity(_remove_groups_without_benefit(groups), members, detail)


def _market_scenarios(inputs: Inputs) -> dict[str, float]:
    """Section 3.3.2: each scenario's weight. Without scenario_weights.csv they weigh the same."""
    tables = (files.ModelResults, files.DurationCurves, files.SuppliedBenefits)
    scenarios = pl.concat(inputs[table]["scenario"] for table in tables)
    weights = inputs[files.ScenarioWeights]
    if weights.is_empty():
        names = scenarios.drop_nulls().unique().sort().to_list()
        return dict.fromkeys(names or ["all"], 1.0)
    check_names_are_known(
        scenarios, weights["scenario"], used_in="its results", listed_in="scenario_weights.csv"
    )
    return dict(weights.select("scenario", "weight").iter_rows())


def _reliability_groups(investment: Investment, inputs: Inputs, horizon: Horizon) -> list[ListedGroup]:
    """Section 3.3.3."""
    outages, curves = inputs[files.Outages], inputs[files.DurationCurves]
    check_curves_have_outages(curves, outages)
    if outages.is_empty():
        return []
    return listed_groups(reliability_benefits(outages, curves, horizon, demand_measure(investment)))


def _supplied_groups(inputs: Inputs, horizon: Horizon) -> list[ListedGroup]:
    """Sections 3.3.4 and 3.3.5."""
    amounts = inputs[files.SuppliedBenefits]
    if amounts.is_empty():
        return []
    return listed_groups(supplied_benefits(amounts, horizon))


def _remove_groups_without_benefit(groups: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 342. Their rows stay, so that the user can see them, but they end in no final group."""
    return groups.with_columns(final_group=pl.when(pl.col("npb") > 0).then("final_group"))


def _check_there_are_benefits(every_kind: list[Groups]) -> None:
    if not every_kind:
        raise TpmError(
            "the price-quantity method needs rows in model_results.csv, outages.csv or supplied_benefits.csv. "
            "Add them."
        )
