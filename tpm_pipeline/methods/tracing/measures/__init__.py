"""Measures of who uses an asset (Scientia 2.3). Each feeds the same HHI and charge steps.

A measure is a function of a Network and Options. It returns each node's MWh on each asset, in the columns
asset, asset_kind, direction, node and mwh. Another package adds one as an entry point in ENTRY_POINTS.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import cache
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path

import polars as pl

from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tracing import proportional_sharing

from . import average_flows, minimum_distance, shift_factors
from .options import Options

DEFAULT = "gross_and_net"
ENTRY_POINTS = "tpm_pipeline.measures"
Measure = Callable[[Network, Options], pl.DataFrame]


def _gross_and_net(net: Network, options: Options) -> pl.DataFrame:
    return proportional_sharing.trace(net, options.substations)


MEASURES: dict[str, Measure] = {
    DEFAULT: _gross_and_net,
    "average_flows": average_flows.measure,
    "shift_factors": shift_factors.measure,
    "minimum_distance": minimum_distance.measure,
}


def _with_names_as_text(net: Network) -> Network:
    """Our own measures take names as categories, for speed. Another package's measure is given plain text."""
    return replace(
        net,
        intervals=net.intervals.cast(AS_TEXT),
        branches=net.branches.cast(AS_TEXT),
        nodes=net.nodes.cast(AS_TEXT),
        buses=net.buses.cast(AS_TEXT),
    )


def find(name: str) -> Measure:
    """One of our own measures, or one that another package adds."""
    if name in MEASURES:
        return MEASURES[name]
    added = entry_points(group=ENTRY_POINTS)
    if name not in added.names:
        raise TpmError(
            f"tpm.toml: '{name}' is not a measure of use.{nearest(name, [*MEASURES, *added.names])}"
        )
    measure = added[name].load()
    return lambda net, options: measure(_with_names_as_text(net), options)


@cache
def version(name: str) -> str:
    """Of a measure that another package adds: that package's version, and a hash of the measure's module."""
    for added in entry_points(group=ENTRY_POINTS, name=name):
        module = find_spec(added.module)
        source = Path(module.origin).read_bytes() if module and module.origin else b""
        return f"{added.dist.version if added.dist else ''} {hashlib.sha256(source).hexdigest()[:16]}"
    return "not installed"


class Usage:
    """A measure, summed over batches of intervals."""

    def __init__(self, name: str, options: Options) -> None:
        self._options = options
        self._measure = None if name == DEFAULT else find(name)
        self._traced = proportional_sharing.Sums()
        self._measured: list[pl.DataFrame] = []

    def add(self, net: Network) -> None:
        if self._measure:
            self._measured.append(self._measure(net, self._options))
        else:  # the tracer keeps running sums, which spares a table for each batch
            self._traced.add(net, self._options.substations)

    def rows(self) -> pl.DataFrame:
        if self._measure:
            return totals(pl.concat(self._measured), ["asset", "asset_kind", "direction", "node"], "mwh")
        return self._traced.rows()


def measure_all(name: str, networks: Iterable[Network], options: Options) -> pl.DataFrame:
    usage = Usage(name, options)
    for net in networks:
        usage.add(net)
    return usage.rows()


def at_interval(name: str, net: Network, options: Options, assets: Sequence[str] = ()) -> pl.DataFrame:
    """Each node's MW in a network of one interval, on the given assets or on all."""
    start, hours = net.intervals.select("interval_start", "hours").row(0)
    rows = find(name)(net, options)
    if assets:
        rows = rows.filter(pl.col("asset").is_in(assets))
    return rows.select("asset", "direction", "node", mw=pl.col("mwh") / hours, interval_start=start)


def intervals_by_day(
    name: str, net: Network, options: Options, assets: Sequence[str], dates: Sequence[date]
) -> Iterator[pl.DataFrame]:
    """`at_interval` for each interval of the given dates, or of all, with a table for each day."""
    for (day,), intervals in net.intervals.with_row_index().group_by("trading_date", maintain_order=True):
        if day in dates or not dates:
            yield pl.concat(at_interval(name, net.only(t), options, assets) for t in intervals["index"])
