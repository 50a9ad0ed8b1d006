"""Loss curves, and what their blocks earn for the FTR account (the Authority's 2014 enquiry, equation 6)."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.methods.network import Network


class LossCurve(NamedTuple):
    """An entry in each array for each block."""

    end_fractions: np.ndarray
    """Where the block ends, as a fraction of the branch's capacity."""
    loss_ratios: np.ndarray
    """The block's loss factor ÷ (0.01 × the branch's resistance × its capacity)."""

    def key(self) -> bytes:
        return self.end_fractions.tobytes() + self.loss_ratios.tobytes()


# SPD's curve, for sources that give a resistance but no curve.
SIX_BLOCKS = LossCurve(
    end_fractions=np.array([0.14495, 0.32247, 0.5, 0.67753, 0.85505, 1]),
    loss_ratios=np.array([0.1087125, 0.46742, 0.82247, 1.17753, 1.53258, 1.8912875]),
)
NO_CURVE = -1
_SOLVED_DECIMALS = 6  # further decimals of a flow are the solver's noise


def loss_curves(net: Network, blocks: pl.DataFrame) -> tuple[list[LossCurve], np.ndarray]:
    """The distinct loss curves, and for each branch row the number of its curve among them, or NO_CURVE.

    An interval has one curve for each count of blocks. In an interval with none, every branch takes SIX_BLOCKS.
    """
    blocks = blocks.join(net.intervals, on="interval_start", how="semi")
    listed = blocks.sort("block").group_by("interval_start", "loss_blocks").agg("end_fraction", "loss_ratio")
    listed_intervals = net.intervals["interval_start"].search_sorted(listed["interval_start"])
    # The lookup has a row for each interval, a column for each count of blocks, and a last column for a blank count.
    block_counts = net.branches["loss_blocks"].fill_null(-1).to_numpy()
    most_blocks = max(block_counts.max(), listed["loss_blocks"].to_numpy().max(initial=0))
    lookup = np.full((net.intervals.height, most_blocks + 2), NO_CURVE)

    curves, numbers = [SIX_BLOCKS], {SIX_BLOCKS.key(): 0}
    unlisted_intervals = np.setdiff1d(np.arange(net.intervals.height), listed_intervals.to_numpy())
    lookup[unlisted_intervals] = numbers[SIX_BLOCKS.key()]
    rows = listed.drop("interval_start").iter_rows()
    for interval, (block_count, end_fractions, loss_ratios) in zip(listed_intervals, rows, strict=True):
        curve = LossCurve(np.array(end_fractions), np.array(loss_ratios))
        if curve.key() not in numbers:
            numbers[curve.key()] = len(curves)
            curves.append(curve)
        lookup[interval, block_count] = numbers[curve.key()]
    return curves, lookup[net.interval_of(net.arrays.branch_start), block_counts]


def marginal_block(mw: np.ndarray, ends: np.ndarray, decimals: int) -> np.ndarray:
    """Paragraphs 5.3 to 5.6: the first block that is not full, with breakpoints rounded as the flow was.

    A flow is taken to be rounded to `decimals`, unless it shows more. A breakpoint that ends in a 5 is rounded
    down, so that a flow on it counts whichever way it was rounded.
    """
    rounded_to = np.full(len(mw), 10.0 ** -max(decimals, _SOLVED_DECIMALS))
    for places in range(_SOLVED_DECIMALS - 1, decimals - 1, -1):
        rounded_to[np.abs(mw - mw.round(places)) < 1e-9] = 10.0**-places
    is_full = (mw / rounded_to).round()[:, None] >= ((ends - 1e-9) / rounded_to[:, None]).round()
    last_block = ends.shape[1] - 1
    return np.minimum(is_full.sum(axis=1), last_block)


def loss_excess(
    mw: np.ndarray, assigned_mw: np.ndarray, ends: np.ndarray, factors: np.ndarray, decimals: int
) -> np.ndarray:
    """Equation 6 in MW: over blocks, the smaller of flow and assigned capacity × (marginal − its loss factor).

    `ends`, in MW, and the loss `factors` have a row for each flow and a column for each block.
    """
    marginal = marginal_block(mw, ends, decimals)[:, None]
    earning_mw = np.minimum(mw.round(decimals), assigned_mw)
    mw_in_block = np.diff(np.minimum(earning_mw[:, None], ends), axis=1, prepend=0)
    marginal_factor = np.take_along_axis(factors, marginal, axis=1)
    below_marginal = np.arange(ends.shape[1]) < marginal
    return np.where(below_marginal, mw_in_block * (marginal_factor - factors), 0).sum(axis=1)


def loss_excess_by_row(
    net: Network,
    mw: np.ndarray,
    assigned_mw: np.ndarray,
    blocks: pl.DataFrame,
    decimals: int,
    without_curves: np.ndarray | None,
) -> np.ndarray:
    """`loss_excess` for each branch row, on its own curve. It is 0 in the intervals flagged `without_curves`."""
    capacity = net.branches["capacity_mw"].fill_null(0).to_numpy()
    resistance = net.branches["resistance_pu"].fill_null(0).to_numpy()
    curves, curve_of_row = loss_curves(net, blocks)
    if without_curves is not None:
        curve_of_row[without_curves[net.interval_of(net.arrays.branch_start)]] = NO_CURVE
    excess_mw = np.zeros(len(capacity))
    for number, curve in enumerate(curves):
        # A flow within the first block has that as its marginal one, and earns nothing. Passing over those
        # flows saves time; the margin keeps any that rounding could put on the first breakpoint.
        past_first_block = mw + 2 * 10.0**-decimals + 1e-9 >= curve.end_fractions[0] * capacity
        rows = np.flatnonzero((curve_of_row == number) & (assigned_mw > 0) & past_first_block)
        ends = np.outer(capacity[rows], curve.end_fractions)
        factors = np.outer(0.01 * resistance[rows] * capacity[rows], curve.loss_ratios)
        excess_mw[rows] = loss_excess(mw[rows], assigned_mw[rows], ends, factors, decimals)
    return excess_mw
