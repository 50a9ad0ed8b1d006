"""Measures of who uses an asset (Scientia 2.3). Each feeds the same HHI and charge steps.

A measure is a function of a Network and Options. It returns each node's MWh on each asset, in the columns
asset, asset_kind, direction, node and mwh. Another package adds one as an entry point in ENTRY_POINTS.
"""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path

import polars as pl

from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.contracts.table import DIRECTIONS
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tracing import proportional_sharing

from . import average_flows, minimum_distance, shift_factors
from .options import Options

DEFAULT = "gross_and_net"
ENTRY_POINTS = "tpm_pipeline.measures"
Measure = Callable[[Network, Options], pl.DataFrame]
MEASURES: dict[str, Measure] = {
    DEFAULT: lambda net, options: proportional_sharing.trace(net, options.substations),
    "average_flows": average_flows.measure,
    "shift_factors": shift_factors.measure,
    "minimum_distance": minimum_distance.measure,
}


def find(name: str) -> Measure:
    if name in MEASURES:
        return MEASURES[name]
    added = entry_points(group=ENTRY_POINTS)
    if name not in added.names:
        raise TpmError(
            f"tpm.toml: '{name}' is not a measure of use.{nearest(name, [*MEASURES, *added.names])}"
        )
    measure = added[name].load()

    def with_text(net: Network, options: Options) -> pl.DataFrame:
        plain = {
            name: getattr(net, name).cast(AS_TEXT) for name in ("intervals", "branches", "nodes", "buses")
        }
        return measure(replace(net, **plain), options)

    return with_text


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
        self._options, self._measure = options, None if name == DEFAULT else find(name)
        self._traced, self._measured = list(map(proportional_sharing.Sums, DIRECTIONS)), list[pl.DataFrame]()

    def add(self, net: Network) -> None:
        if self._measure:
            self._measured.append(self._measure(net, self._options))
        else:  # the tracer keeps running sums, which spares a table for each batch
            for sums in self._traced:
                proportional_sharing.add_traces(sums, net, self._options.substations)

    def rows(self) -> pl.DataFrame:
        if self._measure:
            return totals(pl.concat(self._measured), ["asset", "asset_kind", "direction", "node"], "mwh")
        return pl.concat(sums.rows() for sums in self._traced)


def measure_all(name: str, networks: Iterable[Network], options: Options) -> pl.DataFrame:
    usage = Usage(name, options)
    for net in networks:
        usage.add(net)
    return usage.rows()


def at_interval(name: str, net: Network, options: Options, assets: Sequence[str] = ()) -> pl.DataFrame:
    """Each node's MW in a network of one interval, on the given assets or on all."""
    rows, (start, hours) = find(name)(net, options), net.intervals.select("interval_start", "hours").row(0)
    rows = rows.filter(pl.col("asset").is_in(assets)) if assets else rows
    return rows.select("asset", "direction", "node", mw=pl.col("mwh") / hours, interval_start=start)
