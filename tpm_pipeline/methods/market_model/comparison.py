"""The factual and the counterfactual, simulated side by side on the same inflows (Assumptions Book 293).

Every block of every sequence would be hundreds of millions of rows. So each year is summed by condition, and
by a few parts of the inflow record, from which the spread over inflow years can be found.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.market_model.case import CASES, Tables, of_one_case
from tpm_pipeline.contracts.market_model.comparison import (
    AMOUNTS,
    COMPARISON_TABLES,
    ComparedBinding,
    ComparedGains,
    ComparedResults,
    ComparedSamples,
)

from . import conditions
from .conditions import Condition
from .cuts import from_rows
from .dispatch import Dispatch, summed_by
from .inflows import sample_years
from .nodes import NodeDispatch, Nodes
from .simulation import dispatches
from .system import System

PARTS = 8
"""The most runs of consecutive years into which the inflow record is split."""
_GAINS = ["cost_saved", "consumers_gain", "generators_gain", "rentals_gain"]

Watch = Callable[[str, Dispatch, NodeDispatch], None]
"""Is shown each stage of each case."""


class _Sample(NamedTuple):
    """What a block of a sequence is summed under: its part of the inflow record, and its condition."""

    first_inflow_year: int
    condition: Condition


def _amounts(at_nodes: NodeDispatch, hours: np.ndarray, is_short: np.ndarray, cap: float) -> np.ndarray:
    """By sequence, node, block and amount. A cap does not commute with a mean, so it comes first."""
    price = np.where(is_short, cap, np.minimum(at_nodes.price, cap))
    amounts = {
        "hours": hours,
        "price_hours": price * hours,
        "load_mwh": at_nodes.load_mwh,
        "generation_mwh": at_nodes.generation_mwh,
        "paid": price * at_nodes.load_mwh,
        "earned": price * at_nodes.generation_mwh,
        "cost": at_nodes.cost,
    }
    return np.stack(np.broadcast_arrays(*(amounts[name] for name in AMOUNTS)), axis=-1)


def _welfare(dispatch: Dispatch, at_nodes: NodeDispatch) -> np.ndarray:
    """The mean over sequences of what each of _GAINS is the change in."""
    price, load_mwh, generation_mwh, cost, plants = at_nodes
    paid, shedding_cost = price * load_mwh, dispatch.shedding_cost.sum()
    paid_by_batteries = paid[:, plants].sum()
    consumers = paid_by_batteries - paid.sum() - shedding_cost
    generators = (price * generation_mwh - cost).sum() - paid_by_batteries
    return np.array([-cost.sum() - shedding_cost, consumers, generators, dispatch.rentals.sum()]) / len(price)


def _summed_by_sample(samples: list[_Sample], amounts: np.ndarray) -> dict[_Sample, np.ndarray]:
    """Both have an entry for each sequence and block."""
    numbers = {sample: number for number, sample in enumerate(dict.fromkeys(samples))}
    groups = np.array([numbers[sample] for sample in samples])
    sums = summed_by(groups, len(numbers), amounts[None])[0]
    return dict(zip(numbers, sums, strict=True))


class Comparison:
    """Of two cases of one scenario."""

    def __init__(self, tables: Mapping[str, Tables]) -> None:
        self.systems = [System(tables[case]) for case in CASES]
        self.counterfactual = self.systems[0]
        self.nodes = Nodes(self.systems)
        self.cap = conditions.price_cap(self.counterfactual)
        self.inflow_years = np.array(sample_years(self.counterfactual))

    def _in_step(self, cuts: Mapping[str, pl.DataFrame]) -> Iterator[tuple[Dispatch, ...]]:
        """Each stage of both cases."""
        simulations = [
            dispatches(system, from_rows(system, cuts[case]))
            for case, system in zip(CASES, self.systems, strict=True)
        ]
        return zip(*simulations, strict=True)

    def _parts_of_sequences(self, year: int, parts: list[np.ndarray]) -> np.ndarray:
        """The part that holds the inflow year that each sequence has reached, as that part's first year."""
        first_years = np.concatenate([np.full(len(part), part[0]) for part in parts])
        return np.roll(first_years, self.counterfactual.stages["year"][0] - year)

    def _sums_of_stage(
        self, stage: tuple[Dispatch, ...], at_nodes: list[NodeDispatch], parts: np.ndarray
    ) -> dict[_Sample, np.ndarray]:
        """Each is by the nodes of one case and then the other, and by amount."""
        counterfactual, hours = stage[0], stage[0].hours
        short, amounts = [], []
        for dispatch, nodes in zip(stage, at_nodes, strict=True):
            short.append(conditions.shortages(dispatch, nodes.price, self.cap))
            amounts.append(_amounts(nodes, hours, short[-1] > 0, self.cap))
        names, binds = conditions.constraint_names(self.counterfactual), conditions.binding(counterfactual)
        of_blocks = conditions.conditions(names, binds, np.hstack(short))
        samples = list(map(_Sample, np.repeat(parts, len(hours)).tolist(), of_blocks))
        by_block = np.hstack(amounts).swapaxes(1, 2).reshape(len(samples), -1, len(AMOUNTS))
        return _summed_by_sample(samples, by_block)

    def _rows(self, sums: Mapping[_Sample, np.ndarray]) -> pl.DataFrame:
        nodes = pl.DataFrame({"case": CASES}).join(
            pl.DataFrame({"node": self.nodes.names}), how="cross", maintain_order="left_right"
        )
        samples = pl.DataFrame(
            [(sample.first_inflow_year, sample.condition.name) for sample in sums],
            ["first_inflow_year", "block"],
            orient="row",
        )
        kinds = np.frombuffer(b"".join(sample.condition.shortages for sample in sums), np.uint8)
        rows = samples.join(nodes, how="cross", maintain_order="left_right").with_columns(
            *pl.DataFrame(np.vstack(list(sums.values())), AMOUNTS, orient="row"),
            shortage=pl.Series(conditions.SHORTAGES).gather(kinds),
        )
        return rows.filter(pl.col("hours") > 0)

    def _year(
        self, year: int, stages: Iterable[tuple[Dispatch, ...]], parts: list[np.ndarray], watch: Watch | None
    ) -> Tables:
        sums: dict[_Sample, np.ndarray] = {}
        gains = np.zeros(len(_GAINS))
        for stage in stages:
            at_nodes = [self.nodes.dispatch(dispatch) for dispatch in stage]
            of_stage = self._sums_of_stage(stage, at_nodes, self._parts_of_sequences(year, parts))
            for sample, amounts in of_stage.items():
                sums[sample] = sums.get(sample, 0.0) + amounts
            without, with_it = map(_welfare, stage, at_nodes)
            gains += with_it - without
            if watch:
                for case, dispatch, nodes in zip(CASES, stage, at_nodes, strict=True):
                    watch(case, dispatch, nodes)
        binding = {(condition.name, name) for _, condition in sums for name in condition.binding}
        return {
            ComparedResults: self._rows(sums).with_columns(year=year),
            ComparedBinding: pl.DataFrame(
                sorted(binding), dict.fromkeys(["block", "constraint_name"], pl.String), orient="row"
            ),
            ComparedGains: pl.DataFrame([gains.tolist()], _GAINS, orient="row").with_columns(year=year),
        }

    def by_year(
        self, cuts: Mapping[str, pl.DataFrame], seed: int, watch: Watch | None = None
    ) -> Iterator[Tables]:
        """COMPARISON_TABLES for the policies of one seed, given each case's rows of model_cuts.

        The rows of compared_samples and compared_binding repeat from year to year.
        """
        gives_charges = seed == self.counterfactual.run["seed"]
        parts = np.array_split(self.inflow_years, min(PARTS, len(self.inflow_years)) if gives_charges else 1)
        samples = pl.DataFrame(
            {
                "first_inflow_year": [part[0] for part in parts],
                "last_inflow_year": [part[-1] for part in parts],
            }
        ).with_columns(gives_charges=gives_charges, price_cap=self.cap)
        for year, stages in groupby(self._in_step(cuts), lambda stage: stage[0].year):
            tables = self._year(year, stages, parts, watch) | {ComparedSamples: samples}
            yield {
                table: of_one_case(table, tables[table].with_columns(seed=seed))
                for table in COMPARISON_TABLES
            }


def unexplained_share_of_gains(gains: pl.DataFrame) -> float:
    """How far, in the worst year, the three gains are from adding up to the cost saved, for their size."""
    parts = pl.col(_GAINS[1:])
    gap = (pl.sum_horizontal(parts) - pl.col("cost_saved")).abs()
    return gains.select((gap / pl.max_horizontal(parts.abs(), 1e6)).max()).item()
