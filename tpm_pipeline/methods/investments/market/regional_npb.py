"""Section 3.3.6 of the Assumptions Book from end to end: from a market model's results to customer groups."""

from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts.errors import some
from tpm_pipeline.methods.investments.allocators import AllocatorsAt, demand_measure
from tpm_pipeline.methods.investments.groups import MEMBER_COLUMNS, Groups
from tpm_pipeline.methods.investments.horizon import Horizon
from tpm_pipeline.methods.investments.register import Investment

from . import amalgamation, customer_benefits, lce, netting, origins, potential_groups
from .blocks import cases_are_the_same, check_results_are_of_load_alone, nodes_with_gaps, paired_blocks
from .clause import Clause, check_clause_51_has_periods_of_benefit, choose_clause, margins_of
from .model import MarketModel, check_model, with_binding_in_every_year
from .node_benefits import periods_of_benefit, present_values, yearly_benefits
from .prices import with_adjusted_prices
from .self_supply import SelfSupply

_LOAD_ALONE = "its results are the same in both cases, and have no plant to show that it changes anything"


class Customers(NamedTuple):
    """What market benefits need to know of customers, which the market model does not say."""

    allocators_at: AllocatorsAt
    industrial: set[str]
    supplied_iras: pl.DataFrame
    closing: customer_benefits.Closing


def market_regional_npb(
    investment: Investment,
    model: MarketModel,
    horizon: Horizon,
    self_supply: SelfSupply,
    customers: Customers,
    has_other_benefits: bool,
    clause: Clause | None = None,
    with_origins: bool = False,
) -> tuple[Groups, Clause]:
    # 3.3.6.4 to 3.3.6.6, and 3.3.6.9: the constraints, the model's runs and its regions are the user's.
    check_model(model, from_vspd=bool(investment.vspd_runs))
    if investment.vspd_runs:
        horizon = horizon.as_one_year()
        model = with_binding_in_every_year(model, horizon)

    # 3.3.6.8: clause 49(6) adjusts prices. Paragraph 325: loss and constraint excess counts unless it does.
    blocks = with_adjusted_prices(paired_blocks(model.results, model.nodes, horizon), self_supply)
    lce_treatment = lce.treatment_of_lce(blocks, investment.commissioned)
    blocks = lce.with_lce_change(blocks, lce_treatment)

    # Beside other benefits, clause 51's MWh are worth clause 52's dollars (344), which are nil if nothing changes.
    changes_nothing = not has_other_benefits and cases_are_the_same(blocks)
    if changes_nothing:
        check_results_are_of_load_alone(blocks)

    # 3.3.6.7: clause 51 or 52. Its tests compare benefits, so each node's are first found under both.
    periods = periods_of_benefit(model.binding, model.sides)
    yearly = yearly_benefits(blocks, model.nodes, periods)
    by_node = present_values(yearly, model.nodes)
    clause = clause or choose_clause(by_node, investment.clause)
    clause = clause._replace(margins=margins_of(by_node))
    check_clause_51_has_periods_of_benefit(clause, periods, horizon, investment.model)
    is_in_dollars = clause.unit == "dollars" or has_other_benefits
    clause = lce.with_remark_on_lce(clause, lce_treatment, is_in_dollars)
    clause = _with_remark_on_gaps(clause, nodes_with_gaps(blocks, model.nodes))
    if changes_nothing:
        clause = _with_remark(clause, _LOAD_ALONE)

    # 3.3.6.10: the present value of each customer's benefit at each location.
    annual_iras = customer_benefits.annual_allocators(model.nodes, customers.allocators_at)
    existing = customer_benefits.remove_new_plant(yearly)
    by_customer = customer_benefits.attribute_to_customers(
        existing, annual_iras, customers.industrial, customers.closing
    )

    # 3.3.6.11: potential regional customer groups.
    netted = netting.offset_load_and_generation(by_customer, clause.unit)
    members = potential_groups.members_of_groups(
        netted, model.nodes, annual_iras, customers.allocators_at, demand_measure(investment)
    )
    future_groups = potential_groups.future_groups(by_node, customers.supplied_iras)

    # 3.3.6.12: each potential group's net private benefit.
    groups = pl.concat([potential_groups.existing_groups(members), future_groups])
    groups = potential_groups.with_npb(groups, clause, has_other_benefits)

    # 3.3.6.13: the final groups.
    groups = amalgamation.with_final_groups(groups, model)
    market = pl.lit("market").alias("benefit")
    measure = (
        pl.col("side").replace({"supply": "injection", "demand": demand_measure(investment)}).alias("measure")
    )
    result = Groups(groups.with_columns(market, measure), members.with_columns(market).select(MEMBER_COLUMNS))
    if with_origins:
        parts = customer_benefits.customers_parts(
            existing, annual_iras, customers.industrial, customers.closing
        )
        routes = origins.routes_to_groups(
            yearly, parts, netting.destinations(by_customer, clause.unit), members
        )
        by_group = origins.group_origins(blocks, model, periods, routes, groups, clause.unit)
        if investment.vspd_runs:
            by_group = origins.of_every_year(by_group)
        result = result._replace(origins=by_group)
    return result, clause


def _with_remark_on_gaps(clause: Clause, nodes: list[str]) -> Clause:
    remark = f"{some(nodes)} has no rows in some scenarios or years, and counts as zero in those"
    return _with_remark(clause, remark) if nodes else clause


def _with_remark(clause: Clause, remark: str) -> Clause:
    return clause if remark in clause.reason else clause._replace(reason=f"{clause.reason}; {remark}")
