"""The data that the report shows: small tables whole, and large ones summed."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import polars as pl

from tpm_pipeline.contracts import analysis, calendar, simple_method, tracing
from tpm_pipeline.contracts.market import Intervals
from tpm_pipeline.contracts.table import Contract, name_of
from tpm_pipeline.methods.deeper_connection import deeper_charges
from tpm_pipeline.methods.sums import totals

from .topics import Scan, grid_map, investments, market_model, other_methods, rentals, statements

_TOPICS = [investments, rentals, other_methods, market_model, statements]
MOST_ROWS = 500
LEAST_SHARE = 0.001  # of an asset's flow, for a customer to be shown as a user
_PERIOD = "measurement_period"
_WHOLE: list[Contract] = [
    tracing.Coverage,
    tracing.AssetHhi,
    tracing.AssetRecovery,
    tracing.NodeCustomers,
    simple_method.InterfaceFlows,
    simple_method.CustomerAllocations,
    simple_method.BenefitBasedCharges,
    analysis.ScenarioCharges,
    analysis.ScenarioPeakCharges,
    analysis.PeakCharges,
    analysis.CustomerPeakCharges,
    analysis.YearlyCharges,
]
TABLES: list[Contract] = [
    *_WHOLE,
    *(table for topic in _TOPICS for table in topic.TABLES),
    tracing.DeeperConnectionCharges,
    tracing.MeanFlowAllocations,
    analysis.CliffEdges,
    Intervals,
    *grid_map.TABLES,
]


def _packed(column: pl.Series) -> Any:
    """As data.js unpacks it: each distinct text once, and numbers to the cent or to six figures."""
    if column.dtype == pl.String:
        names = column.drop_nulls().unique().sort()
        return {"names": names.to_list(), "codes": column.cast(pl.Enum(names)).to_physical().to_list()}
    if column.dtype.is_float():
        cents_are_finer = column.abs().fill_null(0) >= 1e4
        return column.round(2).zip_with(cents_are_finer, column.round_sig_figs(6)).to_list()
    return column.to_list()


def packed_tables(tables: Mapping[str, pl.DataFrame]) -> dict[str, dict[str, Any]]:
    return {name: {column.name: _packed(column) for column in rows} for name, rows in tables.items()}


def _deeper_charges(scan: Scan) -> pl.DataFrame:
    charges = scan(tracing.DeeperConnectionCharges).collect()
    return totals(charges, [_PERIOD, "asset", "direction", "node", "customer"], "charge")


def _largest_cliff_edges(scan: Scan) -> pl.DataFrame:
    rank = pl.col("at_stake").rank("ordinal", descending=True).over(_PERIOD, "measure")
    return scan(analysis.CliffEdges).filter(rank <= MOST_ROWS).collect()


def _days(scan: Scan) -> pl.DataFrame:
    """Each day's traced hours, and how many of its intervals were rejected."""
    by_day = scan(Intervals).group_by("month", day=pl.col("trading_date").dt.day())
    traced_hours = pl.col("hours").filter(status="traced").sum().round(3)
    return by_day.agg(hours=traced_hours, rejected=(pl.col("status") == "rejected").sum()).collect()


def _first_rejected(scan: Scan) -> pl.DataFrame:
    when = pl.col("interval_start").dt.convert_time_zone(calendar.TIME_ZONE).dt.strftime("%Y-%m-%d %H:%M")
    rejected = scan(Intervals).filter(status="rejected").head(MOST_ROWS)
    return rejected.select("month", "source", "reason", when=when).collect()


def _users(flows: pl.DataFrame, owners: pl.DataFrame, period: str) -> pl.DataFrame:
    shares = deeper_charges.flow_shares(flows.filter(**{_PERIOD: period}), owners.filter(**{_PERIOD: period}))
    return shares.filter(pl.col("flow_share") >= LEAST_SHARE).with_columns(pl.lit(period).alias(_PERIOD))


def _provenance(period: Mapping[str, Any]) -> dict[str, Any]:
    manifest = dict(period["manifest"] or {})
    listed = list(manifest.pop("market_files", {}).items())
    return {
        **period,
        "manifest": manifest,
        "market_files": listed[:MOST_ROWS],
        "market_file_count": len(listed),
    }


def content(
    scan: Scan,
    periods: Sequence[Mapping[str, Any]],
    out_of_date: Sequence[str],
    set_aside: Sequence[Mapping[str, str]],
) -> dict[str, Any]:
    tables = {name_of(table): scan(table).collect() for table in _WHOLE}
    flows, owners = scan(tracing.MeanFlowAllocations).collect(), tables["node_customers"]
    tables["deeper"] = _deeper_charges(scan)
    tables["cliff_edges"] = _largest_cliff_edges(scan)
    tables["days"] = _days(scan)
    tables["rejected"] = _first_rejected(scan)
    for topic in _TOPICS:
        tables |= topic.tables(scan)
    tables |= grid_map.tables(scan, periods)
    if users := [_users(flows, owners, period["name"]) for period in periods]:
        tables["users"] = pl.concat(users)
    return {
        "made": datetime.now(calendar.NZ).strftime("%d %B %Y"),
        "out_of_date": out_of_date,
        "set_aside": set_aside,
        "periods": [_provenance(period) for period in periods],
        "tables": packed_tables(tables),
    }
