"""The intervals whose SPD case lacks something that a part of the rentals needs, as an older layout may.

Each `without_` function returns a flag for each interval of the network. Other sources never give some of these
inputs, and have their own rules, so only intervals read from `archives`, the paths of the SPD cases, are flagged.
"""

import numpy as np
import polars as pl

from tpm_pipeline.methods.network import Network, network
from tpm_pipeline.methods.shift_factors import has_reactances


def _any_row(net: Network, starts: np.ndarray, is_flagged: pl.Series) -> np.ndarray:
    """Whether each interval has a flagged row, in a table whose intervals begin at `starts`."""
    if not is_flagged.any():
        return np.zeros(net.intervals.height, bool)
    return np.bincount(net.interval_of(starts), is_flagged.to_numpy(), net.intervals.height) > 0


def _any_ac_branch(net: Network, condition: pl.Expr) -> np.ndarray:
    rows = net.branches.select(condition & ~pl.col("is_hvdc")).to_series()
    return _any_row(net, net.arrays.branch_start, rows)


def _read_from(net: Network, sources: pl.Series) -> np.ndarray:
    return net.intervals["source"].cast(pl.String).is_in(sources.implode()).to_numpy()


def without_prices(net: Network, archives: pl.Series) -> np.ndarray:
    return _read_from(net, archives) & _any_row(net, net.arrays.bus_start, net.buses["price"].is_null())


def without_shadow_prices(net: Network, archives: pl.Series) -> np.ndarray:
    return _read_from(net, archives) & _any_ac_branch(net, pl.col("shadow_price").is_null())


def without_ratings(net: Network, archives: pl.Series) -> np.ndarray:
    """Without the susceptances and capacities from which assigned capacities are worked out."""
    unrated = pl.col("capacity_mw").is_null() | pl.col("susceptance_pu").is_null()
    return _read_from(net, archives) & _any_ac_branch(net, unrated)


def without_loss_curves(net: Network, archives: pl.Series, blocks: pl.DataFrame) -> np.ndarray:
    has_blocks = net.intervals["interval_start"].is_in(blocks["interval_start"].implode()).to_numpy()
    needs_blocks = _any_ac_branch(net, pl.col("loss_blocks").fill_null(0) > 0)
    blank = _any_ac_branch(net, pl.col("resistance_pu").is_null() | pl.col("loss_blocks").is_null())
    return _read_from(net, archives) & (blank | (needs_blocks & ~has_blocks))


def has_ratings(net: Network) -> bool:
    """Whether every AC branch has a reactance and a capacity in every interval, whatever its source."""
    lacks_capacity = net.branches["capacity_mw"].is_null() & ~net.branches["is_hvdc"]
    return not lacks_capacity.any() and has_reactances(net)


def leaving_out(net: Network, left_out: np.ndarray) -> Network:
    """The network without the flagged intervals. At least one must remain."""
    if not left_out.any():
        return net
    intervals = net.intervals.filter(~left_out)
    kept = pl.col("interval_start").is_in(intervals["interval_start"].implode())
    return network(intervals, net.branches.filter(kept), net.nodes.filter(kept), net.buses.filter(kept))
