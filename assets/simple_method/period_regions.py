"""Reading the region maps, and a period's rows of the regional tables.

A period's rows are those of its months, unless settled_nodes worked the months out again for it.
"""

from collections.abc import Iterator

import polars as pl

from tpm_pipeline.contracts import simple_method as tables
from tpm_pipeline.contracts.datasets import DatasetCustomerVolumes, SettledDatasetCustomerVolumes
from tpm_pipeline.contracts.reference import Regions
from tpm_pipeline.contracts.simple_method import BranchRegions, SettledNodes
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.sources.reference import Reference
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.work import Work

# Each monthly table, and the table of a period that takes its place when the period has settled nodes.
SETTLED: dict[Contract, Contract] = {
    tables.RegionalContributions: tables.SettledRegionalContributions,
    tables.RegionalFlows: tables.SettledRegionalFlows,
    tables.NodeRegions: tables.SettledNodeRegions,
    BranchRegions: tables.SettledBranchRegions,
    tables.CustomerVolumes: tables.SettledCustomerVolumes,
    DatasetCustomerVolumes: SettledDatasetCustomerVolumes,
}


def month_region_maps(work: Work) -> dict[str, pl.DataFrame]:
    """The maps that a month is worked out under, by name."""
    return {name: work.reference(Regions, name).rows for name in work.region_map_names}


def period_region_map(work: Work) -> Reference:
    """The regions file that the period names, or else the default."""
    return work.reference(Regions, work.period.region_map)


def months_with(work: Work, table: Contract) -> Iterator[Work]:
    """A view of each of the period's months that has the table, for the monthly code to read through."""
    work.files(table)
    for partition in work.state.partitions("month", work.partition, stored=True):
        month = Work(work.state, work.step, partition)
        if month.files(table):
            yield month
            # The month's own record is not kept, so the period's must list whatever was read.
            for fact in month.record.made_from:
                work.fact(fact)


def with_settled(*monthly: Contract) -> list[Contract]:
    """The deps that an asset needs in order to read these monthly tables for a period."""
    return [*monthly, SettledNodes, *(SETTLED[table] for table in monthly)]


def period_rows(state: State, table: Contract, name: str) -> pl.DataFrame:
    """A monthly table's rows for the named period, in which each node has one region."""
    period = Partition("period", name)
    if state.files(SettledNodes, period):
        return state.read(SETTLED[table], period).drop("measurement_period")
    return state.read(table, period).filter(region_map=state.settings.period(name).region_map)


def record_reading(work: Work, table: Contract) -> None:
    """Put on the step's record all that `period_rows` looks at, so that the step is redone when that changes."""
    work.dependency("period" if work.partition.scope == "period" else "settings:periods")
    for source in with_settled(table):
        work.files(source)


def of_period(work: Work, table: Contract, name: str | None = None) -> pl.DataFrame:
    """`period_rows` for a step. A step of the whole study names the period."""
    record_reading(work, table)
    return period_rows(work.state, table, name or work.partition.name)


def branch_regions_with_month(state: State, name: str, month: str) -> pl.DataFrame:
    """The period's rows of branch_regions, and those of a month outside it, which may have newer branches."""
    period, rows = state.settings.period(name), period_rows(state, BranchRegions, name)
    if month in period.months:
        return rows
    of_month = state.read(BranchRegions, Partition("month", month))
    return pl.concat([rows, of_month.filter(region_map=period.region_map)])
