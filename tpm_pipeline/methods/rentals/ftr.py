"""The rentals that go to the FTR account (the Authority's 2014 enquiry, equations 1, 3 and 6)."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import codes
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.rentals.rental_shares import Priced, rental
from tpm_pipeline.methods.shift_factors import load_flows

# Where each block ends and its loss ratio, for sources that give a resistance but no loss curve.
SIX_BLOCKS = np.array(
    [[0.14495, 0.32247, 0.5, 0.67753, 0.85505, 1], [0.1087125, 0.46742, 0.82247, 1.17753, 1.53258, 1.8912875]]
)
_SOLVED_DECIMALS = 6  # further decimals of a flow are the solver's noise


def _by_branch(
    net: Network, component: str, rows: np.ndarray, rate: np.ndarray, mw: np.ndarray
) -> pl.DataFrame:
    """Sums for each branch, from dollars an hour and assigned MW for some of the network's branch rows."""
    a = net.arrays
    hours = a.hours[np.searchsorted(a.branch_start, rows, "right") - 1] * (rate != 0)
    earned, held = (np.bincount(a.branch[rows], hours * v, len(net.branch_names)) for v in (rate, mw))
    sums = pl.DataFrame({"name": net.branch_names, "rental": earned * 1.0, "assigned_mwh": held * 1.0})
    return sums.filter(pl.col("rental") != 0).with_columns(component=pl.lit(component))


def hvdc_component(net: Network, at: Priced, with_fixed_losses: bool = False) -> pl.DataFrame:
    """Equation 1, with variable losses only (paragraph 2.2). An interval in which the link loses counts as 0."""
    a, rows = net.arrays, np.flatnonzero(net.branches["is_hvdc"].to_numpy())
    losses = a.loss[rows] + with_fixed_losses * net.branches["fixed_loss_mw"].to_numpy()[rows]
    rate = rental(Priced(np.ones(len(rows)), at.mw[rows], at.sending[rows], at.receiving[rows]), losses)
    interval = np.searchsorted(a.branch_start, rows, "right")
    return _by_branch(net, "hvdc", rows, rate * (np.bincount(interval, rate) > 0)[interval], at.mw[rows])


def constraint_loading(weights: np.ndarray, flows: np.ndarray, unsigned: bool = False) -> float:
    """Equation 3, from a row of pattern flows for each weight. `unsigned` gives the mistaken equation 4."""
    return float(((np.abs(weights) if unsigned else weights) @ flows).max())


def assigned(loading: np.ndarray | float, limit: np.ndarray | float) -> np.ndarray:
    """Assigned capacity: the participation loading, at most the limit and at least 0."""
    return np.maximum(np.fmin(loading, limit), 0)


def marginal_block(mw: np.ndarray, ends: np.ndarray, decimals: int) -> np.ndarray:
    """Paragraphs 5.3 to 5.6: the first block that is not full, with breakpoints rounded as the flow was.

    A flow is taken to be rounded to `decimals`, unless it shows more. A breakpoint that ends in a 5 is rounded
    down, so that a flow on it counts whichever way it was rounded.
    """
    unit = np.full(len(mw), 10.0 ** -max(decimals, _SOLVED_DECIMALS))
    for places in range(_SOLVED_DECIMALS - 1, decimals - 1, -1):
        unit[np.abs(mw - mw.round(places)) < 1e-9] = 10.0**-places
    full = (mw / unit).round()[:, None] >= ((ends - 1e-9) / unit[:, None]).round()
    return np.minimum(full.sum(axis=1), ends.shape[1] - 1)


def loss_excess(
    mw: np.ndarray, given: np.ndarray, ends: np.ndarray, factors: np.ndarray, decimals: int
) -> np.ndarray:
    """Equation 6 in MW: over blocks, the smaller of flow and assigned capacity × (marginal − its loss factor)."""
    block = marginal_block(mw, ends, decimals)[:, None]
    filled = np.diff(np.minimum(np.minimum(mw.round(decimals), given)[:, None], ends), axis=1, prepend=0)
    below = np.arange(ends.shape[1]) < block
    return (below * filled * (np.take_along_axis(factors, block, axis=1) - factors)).sum(axis=1)


@dataclass
class PatternFlows:
    """Each interval's lossless flows on its AC branches, a column for each pattern."""

    flows: list[np.ndarray] = field(default_factory=list)
    loading: list[np.ndarray] = field(default_factory=list)
    """Branch participation loadings: the most that any pattern sends the way the scheduled flow runs."""
    left_out: Counter[str] = field(default_factory=Counter)
    """For how many intervals each pattern had a hub missing or cut off."""


def pattern_flows(net: Network, patterns: pl.DataFrame) -> PatternFlows:
    """A hub's MW go to its own node's buses only (paragraph 4.1)."""
    a, found, link = net.arrays, PatternFlows(), net.branches["is_hvdc"].to_numpy()
    names, hubs = (patterns[name].unique().sort() for name in ("pattern", "hub"))
    mw = np.zeros((len(hubs), len(names)))
    mw[codes(patterns["hub"], hubs), codes(patterns["pattern"], names)] = patterns["mw"].to_numpy()
    hub, share = codes(net.node_names, hubs)[a.node], net.nodes["bus_share"].to_numpy()
    last: tuple[object, ...] = ()
    for at in load_flows(net):
        rows = np.flatnonzero(hub[at.nodes] >= 0) + at.nodes.start
        buses = at.place[a.node_bus[rows]]
        if (now := (at.load_flow, buses.tobytes(), hub[rows].tobytes(), share[rows].tobytes())) != last:
            injections, islands = np.zeros((len(at.place), len(names))), np.zeros((len(at.place), len(names)))
            np.add.at(injections, buses, share[rows, None] * mw[hub[rows]])
            np.add.at(islands, at.load_flow.island, injections)
            absent = np.bincount(hub[rows], minlength=len(hubs)) == 0
            broken = (np.abs(islands) > 1e-3).any(axis=0) | (mw[absent] != 0).any(axis=0)
            flows = at.load_flow.flows(injections * ~broken) * ~link[at.branches, None]
            last, most, least, lost = (
                now,
                flows.max(axis=1),
                flows.min(axis=1),
                names.filter(broken).to_list(),
            )
        found.flows.append(flows)
        found.loading.append(np.where(a.flow[at.branches] >= 0, most, -least))
        found.left_out.update(lost)
    return found


def _curves(net: Network, blocks: pl.DataFrame) -> tuple[np.ndarray, list[np.ndarray]]:
    """The distinct loss curves, and each branch row's among them, or -1."""
    blocks = blocks.join(net.intervals, on="interval_start", how="semi")
    listed = blocks.sort("block").group_by("interval_start", "loss_blocks").agg("end_fraction", "loss_ratio")
    interval = net.intervals["interval_start"].search_sorted(listed["interval_start"])
    counts = net.branches["loss_blocks"].fill_null(-1).to_numpy()
    which = np.full(
        (net.intervals.height, max(counts.max(), listed["loss_blocks"].to_numpy().max(initial=0)) + 2), -1
    )
    which[np.setdiff1d(np.arange(len(which)), interval.to_numpy())] = 0
    curves = {SIX_BLOCKS.tobytes(): (0, SIX_BLOCKS)}
    for t, (_, count, ends, ratios) in zip(interval, listed.iter_rows(), strict=True):
        curve = np.array([ends, ratios])
        which[t, count] = curves.setdefault(curve.tobytes(), (len(curves), curve))[0]
    return which[net.interval_of(net.arrays.branch_start), counts], [curve for _, curve in curves.values()]


def branch_components(
    net: Network,
    at: Priced,
    found: PatternFlows,
    blocks: pl.DataFrame,
    decimals: int,
    without_curves: np.ndarray | None = None,
) -> pl.DataFrame:
    """The limit and loss-block rentals of each AC branch. Intervals flagged `without_curves` have only the first."""
    capacity, shadow, resistance = (
        net.branches[n].fill_null(0).to_numpy() for n in ("capacity_mw", "shadow_price", "resistance_pu")
    )
    given, excess = assigned(np.concatenate(found.loading), capacity), np.zeros(len(capacity))
    which, curves = _curves(net, blocks)
    if without_curves is not None:
        which[without_curves[net.interval_of(net.arrays.branch_start)]] = -1
    for number, (ends, ratios) in enumerate(curves):
        # A flow within the first block has that as its marginal one, and earns nothing.
        beyond = at.mw + 2 * 10.0**-decimals + 1e-9 >= ends[0] * capacity
        rows = np.flatnonzero((which == number) & (given > 0) & beyond)
        factors = np.outer(0.01 * resistance[rows] * capacity[rows], ratios)
        excess[rows] = loss_excess(
            at.mw[rows], given[rows], np.outer(capacity[rows], ends), factors, decimals
        )
    frames = []
    for component, rate in (("ac_limit", given * np.abs(shadow)), ("ac_loss", at.receiving * excess)):
        rows = np.flatnonzero(rate)
        frames.append(_by_branch(net, component, rows, rate[rows], given[rows]))
    return pl.concat(frames)


def missing_inputs(net: Network, skipped_sources: pl.Series) -> dict[str, set[str]]:
    """The AC branches that may have earned a rental, by the blank column that makes it count as 0.

    Intervals from `skipped_sources` are passed over: a blank leaves them out, and they are reported apart.
    """
    skipped = net.intervals.filter(pl.col("source").cast(pl.String).is_in(skipped_sources.implode()))
    counts = ~pl.col("interval_start").is_in(skipped["interval_start"].implode())
    full = pl.col("flow_mw").abs() >= pl.col("capacity_mw") - 1e-3
    ac = net.branches.lazy().filter(~pl.col("is_hvdc"), counts)
    return {
        name: set(ac.filter(pl.col(name).is_null(), matters).select("branch").unique().collect()["branch"])
        for name, matters in (("shadow_price", full), ("resistance_pu", pl.col("loss_mw") > 0))
    }


def constraint_component(
    net: Network, found: PatternFlows, binding: pl.DataFrame, unsigned: bool
) -> pl.DataFrame:
    """`binding` has a row for each branch of each binding constraint, with weight, sense, limit and price."""
    earned = []
    for (_, name, sense, limit, price), terms in net.with_branch_rows(binding).group_by(
        "interval_start", "constraint_name", "sense", "limit_mw", "shadow_price", maintain_order=True
    ):
        t = int(np.searchsorted(net.arrays.branch_start, terms["index"][0], "right")) - 1
        flows = found.flows[t][terms["index"].to_numpy() - net.arrays.branch_start[t]]
        mwh = net.arrays.hours[t] * assigned(
            constraint_loading(sense * terms["weight"].to_numpy(), flows, unsigned), sense * limit
        )
        earned.append((name, float(mwh * price), float(mwh), "ac_constraint"))
    schema = pl.Schema(
        {"name": pl.String(), "rental": pl.Float64(), "assigned_mwh": pl.Float64(), "component": pl.String()}
    )
    return pl.DataFrame(earned, schema, orient="row").filter(pl.col("rental") != 0)
