"""The price-quantity method for one investment, in the order of the Assumptions Book's section 3.3."""

from collections.abc import Callable
from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.table import name_of

from . import closures
from .allocators import AllocatorsAt, demand_measure
from .groups import GROUP_COLUMNS, Groups, NobodyBenefits, remove_groups_without_benefit
from .horizon import Horizon
from .listed_groups import ListedGroup, listed_groups, with_members
from .market.clause import Clause
from .market.model import market_model
from .market.regional_npb import Customers, market_regional_npb
from .market.self_supply import SelfSupply
from .other_benefits import supplied_benefits
from .register import Inputs, Investment, check_names_are_known, check_rows_name_what_is_known
from .reliability import check_curves_have_outages, reliability_benefits


class PriceQuantity(NamedTuple):
    groups: pl.DataFrame
    members: pl.DataFrame
    detail: str
    """Which clause applied, and why."""
    clause: Clause | None
    """None if it has no market benefits."""
    origins: pl.DataFrame


def price_quantity(
    investment: Investment,
    inputs: Inputs,
    allocators_at: AllocatorsAt,
    industrial_customers: set[str],
    self_supply: SelfSupply,
    fixed_clause: Clause | None = None,
    with_origins: bool = False,
) -> PriceQuantity:
    """The potential groups for every kind of benefit, and their members' allocators.

    `fixed_clause` is for a trial on other results, or on a part of them, which must stay in the same units.
    """
    scenarios = market_scenarios(inputs)
    horizon = Horizon.of(investment.commissioned, investment.life_years, self_supply.discount_rate, scenarios)
    closing = closures.closing_scenarios(inputs[files.ScenarioWeights])
    customers = Customers(allocators_at, industrial_customers, inputs[files.SuppliedIras], closing)
    shared, clause = _groups(investment, inputs, horizon, self_supply, customers, fixed_clause, with_origins)
    detail = f"clause {clause.number} ({clause.reason})" if clause else "no market benefits"
    if not closing:
        return PriceQuantity(shared.groups, shared.members, detail, clause, shared.origins)

    def groups_at(weights: Horizon) -> Groups:
        # Clauses 51 and 52 have different units, so one clause must hold for every customer.
        return _groups(investment, inputs, weights, self_supply, customers, clause, with_origins)[0]

    if not fixed_clause:  # a trial may have only the scenarios in which the customer has closed
        closures.check_closing_customers_are_members(inputs[files.ScenarioWeights], shared.members)
    by_customer = {
        customer: _groups_if_it_stays(customer, horizon.without(closes_in), shared, groups_at)
        for customer, closes_in in closing.items()
    }
    detail = "; ".join([detail, *closures.describe_closures(closing)])
    groups, members, origins = closures.with_own_groups(shared, by_customer)
    return PriceQuantity(groups, members, detail, clause, origins)


def _groups(
    investment: Investment,
    inputs: Inputs,
    horizon: Horizon,
    self_supply: SelfSupply,
    customers: Customers,
    clause: Clause | None,
    with_origins: bool,
) -> tuple[Groups, Clause | None]:
    """Sections 3.3.3 to 3.3.6, at one set of scenario weights. There is a clause if there are market benefits."""
    listed = [*_reliability_groups(investment, inputs, horizon), *_supplied_groups(inputs, horizon)]
    every_kind = [with_members(group, customers.allocators_at) for group in listed]
    if inputs[files.ModelResults].height:
        market_groups, clause = market_regional_npb(
            investment,
            market_model(inputs),
            horizon,
            self_supply,
            customers,
            has_other_benefits=bool(listed),
            clause=clause,
            with_origins=with_origins,
        )
        every_kind.append(market_groups)
    _check_there_are_benefits(every_kind)
    groups = pl.concat(kind.groups.select(GROUP_COLUMNS) for kind in every_kind)
    members = pl.concat(kind.members for kind in every_kind)
    origins = pl.concat(kind.origins for kind in every_kind)
    return Groups(remove_groups_without_benefit(groups), members, origins), clause


def _groups_if_it_stays(
    customer: str, horizon: Horizon | None, shared: Groups, groups_at: Callable[[Horizon], Groups]
) -> Groups:
    """Paragraphs 269 and 281: the groups at a closing customer's weights. With none left, it has no benefit."""
    without_benefit = Groups(shared.groups.with_columns(npb=0.0), shared.members)
    if horizon is None:
        return without_benefit
    try:
        return groups_at(horizon)
    except NobodyBenefits:
        return without_benefit
    except TpmError as error:
        raise TpmError(f"without the scenarios in which {customer} closes, {error}") from None


def market_scenarios(inputs: Inputs) -> dict[str, float]:
    """Section 3.3.2: each scenario's weight. Without scenario_weights.csv they weigh the same."""
    weights = inputs[files.ScenarioWeights]
    if weights.is_empty():
        tables = (files.ModelResults, files.DurationCurves, files.SuppliedBenefits)
        scenarios = pl.concat(inputs[table]["scenario"] for table in tables)
        names = scenarios.drop_nulls().unique().sort().to_list()
        return dict.fromkeys(names or ["all"], 1.0)
    _check_scenarios_have_weights(inputs, weights["scenario"])
    return dict(weights.select("scenario", "weight").iter_rows())


def _check_scenarios_have_weights(inputs: Inputs, weighted: pl.Series) -> None:
    listed_in = "scenario_weights.csv"
    modelled = inputs[files.ModelResults]["scenario"]
    check_names_are_known(modelled, weighted, used_in="its results", listed_in=listed_in)
    for table in (files.DurationCurves, files.SuppliedBenefits):
        check_rows_name_what_is_known(
            inputs[table], "scenario", weighted, used_in=f"{name_of(table)}.csv", listed_in=listed_in
        )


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


def _check_there_are_benefits(every_kind: list[Groups]) -> None:
    if not every_kind:
        raise TpmError(
            "the price-quantity method needs rows in model_results.csv, outages.csv or supplied_benefits.csv. "
            "Add them, or name its model in the register."
        )
