"""A period's contributions under weights for its trading periods (Assumptions Book 410).

Periods share their months' sums, but each may have its own weights. So the period works out again the months that
its spells touch, and takes the others as they are.
"""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import PERIOD, PERIODS, for_each_partition, reference, stored_tables
from tpm_pipeline.assets.common.inputs import PERIOD_REGIONS
from tpm_pipeline.assets.raw.grid import GRID, TRACED, networks
from tpm_pipeline.assets.simple_method.period_regions import (
    months_with,
    of_period,
    period_region_map,
    with_settled,
)
from tpm_pipeline.assets.tracing.customers import customers_of
from tpm_pipeline.contracts.datasets import DraftCustomers
from tpm_pipeline.contracts.errors import TpmError, counted, refuse, some
from tpm_pipeline.contracts.market import Intervals, Nodes
from tpm_pipeline.contracts.reference import Customers, Regions
from tpm_pipeline.contracts.simple_method import (
    RegionalContributions,
    SettledNodes,
    TradingPeriodWeights,
    WeightedContributions,
    WeightedSpells,
)
from tpm_pipeline.contracts.tracing import Coverage
from tpm_pipeline.methods.simple_method import settling, weights
from tpm_pipeline.methods.simple_method.regional_totals import infer_regions, weighted_contributions_of
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.sources.reference import Reference
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.work import Work

_CONTRIBUTION = ["month", "investment_region", "region", "customer_group"]


def _checked_spells(work: Work, file: Reference) -> pl.DataFrame:
    """Every period's spells. The first check to fail is reported alone, since later ones would mislead on its rows."""
    spells = weights.spells_of(file.rows)
    unknown_periods = file.unknown("measurement_period", set(work.state.settings.periods), "tpm.toml")
    refuse(unknown_periods + weights.missing_trading_periods(spells, file.label))
    refuse(weights.backward_spells(spells, file.label))
    refuse(weights.overlaps(spells, file.label))
    return spells


def _rows_of(label: str, spells: pl.DataFrame) -> str:
    return f"{label}, {'row' if spells.height == 1 else 'rows'} {some(spells['row'].sort())}"


def _refuse_if_no_weight_is_left(work: Work, intervals: pl.DataFrame, used: pl.DataFrame, label: str) -> None:
    if not (intervals["weight"] > 0).any():
        raise TpmError(
            f"{_rows_of(label, used)}: every traced half-hour of period {work.partition.name} weighs 0, "
            "so it has no mean contributions. Shorten a spell, or give one a weight above 0."
        )


def _note_unused_spells(work: Work, spells: pl.DataFrame, used: pl.DataFrame, label: str) -> None:
    unused = spells.join(used, on="row", how="anti")
    if unused.height:
        work.note([f"{_rows_of(label, unused)}: no traced half-hour of this period is in the spell."])


def _note_weights(work: Work, used: pl.DataFrame, label: str) -> None:
    left_out = used.filter(weight=0)["traced_hours"].sum()
    work.note(
        [
            f"The simple method's mean contributions are weighted by {counted(used.height, 'spell')} of {label} "
            f"(all are in weighted_spells). Traced hours in a spell: {used['traced_hours'].sum():,.1f}, "
            f"of which {left_out:,.1f} weigh 0."
        ]
    )


def _note_regions_left_out(work: Work, unweighted: pl.DataFrame, weighted: pl.DataFrame) -> None:
    if names := some(sorted(set(unweighted["investment_region"]) - set(weighted["investment_region"]))):
        work.note(
            [f"These regions carried power only while the weight was 0, so have no allocations: {names}."]
        )


def _weigh_month(month: Work, region_map: pl.DataFrame, spells: pl.DataFrame) -> pl.DataFrame:
    customers = customers_of(month)
    inferred = infer_regions(month.read(Nodes)["node"], {"map": region_map}, lambda: networks(month))["map"]
    batches = []
    for net in networks(month):
        weight = weights.with_weights(net.intervals.select("interval_start"), spells)["weight"].to_numpy()
        batches.append(weighted_contributions_of(net, region_map, inferred, customers, weight))
    return totals(
        pl.concat(batches).with_columns(month=pl.lit(month.partition.name)), _CONTRIBUTION, "smc_hours"
    )


def _weigh_months(work: Work, months: set[str], spells: pl.DataFrame) -> list[pl.DataFrame]:
    """Under the map that the period's other tables use, which includes any nodes that it settled."""
    region_map = settling.with_settled_nodes(period_region_map(work).rows, work.read(SettledNodes))
    return [
        _weigh_month(month, region_map, spells)
        for month in months_with(work, RegionalContributions)
        if month.partition.name in months
    ]


@dg.multi_asset(
    **stored_tables(
        WeightedContributions,
        WeightedSpells,
        deps=[
            Coverage,
            *with_settled(RegionalContributions),
            *GRID,
            Nodes,
            DraftCustomers,
            reference(Customers),
            reference(TradingPeriodWeights),
            PERIOD,
            PERIOD_REGIONS,
            reference(Regions),
        ],
        partitions_def=PERIODS,
        optional=True,
    ),
    group_name="simple_method",
    code_version="1",
)
@for_each_partition
def weighted_contributions(work: Work) -> None:
    """Weigh the period's contributions by trading period, if it has any weights."""
    file = work.reference(TradingPeriodWeights, needed=True)
    spells = weights.for_period(_checked_spells(work, file), work.partition.name)
    work.skip_without(Coverage, RegionalContributions)
    intervals = weights.with_weights(
        work.read(Intervals, TRACED).select("month", "interval_start", "hours"), spells
    )
    used = weights.spells_with_hours(spells, intervals)
    _note_unused_spells(work, spells, used, file.label)
    if not used.height:
        raise Skip(f"no spell of {file.label} covers a traced half-hour of this period")
    _refuse_if_no_weight_is_left(work, intervals, used, file.label)

    months_touched = set(intervals.filter(pl.col("weight") != 1)["month"])
    unweighted = of_period(work, RegionalContributions).select(*_CONTRIBUTION, "smc_hours")
    untouched = unweighted.filter(~pl.col("month").is_in(months_touched))
    weighted = pl.concat([untouched, *_weigh_months(work, months_touched, spells)])

    _note_weights(work, used, file.label)
    _note_regions_left_out(work, unweighted, weighted)
    work.write(WeightedContributions, weighted)
    work.write(WeightedSpells, used)
