"""Scenarios, effective peak charges and cliff edges, from the stored averages."""

from itertools import product

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import (
    PERIOD,
    PERIODS,
    for_each_partition,
    reference,
    settings,
    stored_tables,
)
from tpm_pipeline.assets.common.inputs import (
    PERIOD_REGIONS,
    settings_named,
)
from tpm_pipeline.assets.deeper_connection.charges import BASE_CASE, base_case
from tpm_pipeline.assets.simple_method.period_regions import of_period, with_settled
from tpm_pipeline.contracts import analysis
from tpm_pipeline.contracts.analysis import NodeClasses
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market import Nodes
from tpm_pipeline.contracts.reference import Customers, GridAssets, Regions
from tpm_pipeline.contracts.simple_method import NodeRegions
from tpm_pipeline.contracts.tracing import NodeCustomers
from tpm_pipeline.methods.deeper_connection import scenarios
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.settings import Analysis, DeeperConnection
from tpm_pipeline.storage.work import Work


def _usual_islands(nodes: pl.DataFrame) -> pl.DataFrame:
    """NI or SI if any month has the node there, for it may be cut off in others. Otherwise its most usual island."""
    months = nodes.group_by("node", "island").agg(months=pl.len(), latest=pl.max("month"))
    ranked = months.sort(pl.col("island").is_in(["NI", "SI"]), "months", "latest")
    return ranked.unique("node", keep="last").select("node", "island")


@dg.multi_asset(
    **stored_tables(
        NodeClasses,
        deps=[
            NodeCustomers,
            Nodes,
            *with_settled(NodeRegions),
            reference(Customers),
            PERIOD,
            PERIOD_REGIONS,
            reference(Regions),
        ],
        partitions_def=PERIODS,
    ),
    group_name="deeper_connection",
    code_version="2",
)
@for_each_partition
def node_classes(work: Work) -> None:
    work.skip_without(NodeCustomers, Nodes)
    listed = work.reference(Customers).rows.drop_nulls("customer_class").unique("customer", keep="first")
    mapped = work.reference(Regions, work.period.region_map).rows.select("node", stated="island")
    islands = _usual_islands(work.read(Nodes))
    usual = totals(of_period(work, NodeRegions), ["node", "region"], "mwh").sort("mwh", maintain_order=True)
    rows = work.read(NodeCustomers).join(
        listed.select("customer", "customer_class"), on="customer", how="left"
    )
    for other in (mapped, islands, usual.unique("node", keep="last").drop("mwh")):
        rows = rows.join(other, on="node", how="left")
    by_direction = pl.col("direction").replace({"upstream": "generation", "downstream": "load"})
    named = {
        "customer_class": pl.coalesce("customer_class", by_direction),
        "island": pl.coalesce("stated", "island"),
    }
    work.write(NodeClasses, rows.with_columns(**named))


@dg.multi_asset(
    **stored_tables(
        analysis.ScenarioCharges,
        analysis.ScenarioPeakCharges,
        analysis.PeakCharges,
        analysis.CliffEdges,
        deps=[
            *BASE_CASE,
            NodeClasses,
            settings(DeeperConnection),
            reference(GridAssets),
            settings(Analysis),
            settings_named("scenarios"),
        ],
        partitions_def=PERIODS,
        optional=True,
    ),
    group_name="deeper_connection",
    code_version="1",
)
@for_each_partition
def scenario_charges(work: Work) -> None:
    work.skip_without(*BASE_CASE, NodeClasses)
    base, classes, settings = base_case(work), work.read(NodeClasses), work.settings(Analysis)
    work.dependency("settings:scenarios")
    changes = {name: scenario.model_dump() for name, scenario in work.state.settings.scenarios.items()}
    for (lower, upper), usage in (
        product(scenarios.SCIENTIA_BANDS, scenarios.SCIENTIA_USAGE) if settings.scientia_grid else ()
    ):
        changes[f"HHI {lower}-{upper}, usage {usage:.0%}"] = {
            "hhi_lower": lower,
            "hhi_upper": upper,
            "usage_threshold": usage,
        }
    charges, costs = [], []
    for name, change in changes.items():
        if change.pop("period", None) not in (None, work.partition.name):
            continue
        try:
            case = scenarios.vary(base, **change)
        except TpmError as error:
            raise TpmError(f"tpm.toml, scenarios.{name}: {error}") from None
        charges.append(scenarios.by_class(base, case, classes).with_columns(scenario=pl.lit(name)))
        if change.get("peaks"):
            costs.append(scenarios.cost_of_peak_changes(base, case).with_columns(scenario=pl.lit(name)))
    discounting = settings.discount_rate, settings.peak_years
    if charges:
        work.write(analysis.ScenarioCharges, pl.concat(charges))
    if costs:
        work.write(analysis.ScenarioPeakCharges, scenarios.with_present_value(pl.concat(costs), *discounting))
    work.write(analysis.PeakCharges, scenarios.with_present_value(scenarios.peak_charges(base), *discounting))
    work.write(analysis.CliffEdges, scenarios.cliff_edges(base))
