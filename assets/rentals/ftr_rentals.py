"""The step ftr_rentals. It is declared in tracing/interval_pass.py, which hands it a month batch by batch."""

from collections import Counter, defaultdict

import polars as pl

from tpm_pipeline.assets.rentals.priced_batches import (
    Gaps,
    PricedBatch,
    binding_constraints,
    priced_batch,
    skip_without_prices,
)
from tpm_pipeline.contracts.errors import counted, some
from tpm_pipeline.contracts.market import LossBlocks
from tpm_pipeline.contracts.rentals import FtrPatterns, FtrRentalDetail, FtrRentals
from tpm_pipeline.methods.load_flow import ReactancesCancel
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.rentals import ftr, rental_gaps
from tpm_pipeline.methods.rentals.branch_rentals import priced_flows
from tpm_pipeline.methods.rentals.ftr_patterns import PatternFlows, pattern_flows
from tpm_pipeline.settings import Ftr
from tpm_pipeline.storage.step import Check
from tpm_pipeline.storage.work import Work

HUBS = Check("hubs_are_connected", "Every pattern's hubs exist and are joined in every interval.", warns=True)


class FtrRentalTotals:
    """What goes to the FTR account in a month, by component."""

    def __init__(self, work: Work) -> None:
        self.work = work
        self.gaps = Gaps(work)
        self.settings = work.settings(Ftr)
        self.hvdc_by_batch: list[pl.DataFrame] = []
        self.ac = _AcRentals(work, self.settings, self.gaps)

    def add(self, net: Network) -> None:
        batch = priced_batch(net, self.gaps)
        if batch is None:
            return
        self.hvdc_by_batch.append(ftr.hvdc_component(batch.net, batch.flows, self.settings.hvdc_fixed_losses))
        self.ac.add(batch)

    def write(self) -> None:
        skip_without_prices(self.hvdc_by_batch)
        self.work.note(self.gaps.notes())
        self.ac.report()
        detail = ftr.monthly_detail(self.hvdc_by_batch + self.ac.rentals)
        self.work.write(FtrRentals, ftr.component_totals(detail, self.ac.components | {"hvdc"}))
        self.work.write(FtrRentalDetail, detail)


class _AcRentals:
    """The AC components of a month's FTR rentals. Unlike the link's, they need patterns and a load flow."""

    def __init__(self, work: Work, settings: Ftr, gaps: Gaps) -> None:
        self.work = work
        self.settings = settings
        self.gaps = gaps
        self.patterns = work.reference(FtrPatterns)
        self.rentals: list[pl.DataFrame] = []
        self.components: set[str] = set()
        """Those that were worked out for at least one interval."""
        self._possible = not self.patterns.rows.is_empty()
        self._nodes: set[str] = set()
        self._intervals_left_out_by_pattern = Counter[str]()
        self._branches_by_blank_column = defaultdict[str, set[str]](set)

    def add(self, priced: PricedBatch) -> None:
        if not self._possible:
            return
        batch = self._without_unrated_cases(priced)
        if batch is None:
            return
        if not rental_gaps.has_ratings(batch.net):
            self._give_up(
                "The AC parts of the FTR rentals are left out: they need reactances and capacities."
            )
            return
        try:
            patterns = pattern_flows(batch.net, self.patterns.rows)
        except ReactancesCancel as error:
            self._give_up(f"The AC parts of the FTR rentals are left out. {error}")
            return
        self._add_branches(batch, patterns)
        self._add_constraints(batch, patterns)
        self._nodes |= set(batch.net.node_names)
        self._intervals_left_out_by_pattern += patterns.left_out
        for column, branches in ftr.missing_inputs(batch.net, self.gaps.archives).items():
            self._branches_by_blank_column[column] |= branches

    def _without_unrated_cases(self, batch: PricedBatch) -> PricedBatch | None:
        unrated = rental_gaps.without_ratings(batch.net, self.gaps.archives)
        self.gaps.count(
            batch.net,
            unrated,
            "The AC parts of the FTR rentals leave out SPD cases that give no reactances or no capacities",
        )
        if unrated.all():
            return None
        if not unrated.any():
            return batch
        rated = rental_gaps.leaving_out(batch.net, unrated)
        return PricedBatch(rated, priced_flows(rated), batch.span)

    def _give_up(self, reason: str) -> None:
        """Earlier batches are discarded too, so that part of a month does not pass for the whole."""
        self.work.note([reason])
        self._possible = False
        self.rentals.clear()
        self.components.clear()

    def _add_branches(self, batch: PricedBatch, patterns: PatternFlows) -> None:
        blocks = self.work.read(LossBlocks, batch.span)
        no_curves = rental_gaps.without_loss_curves(batch.net, self.gaps.archives, blocks)
        effect = "The FTR loss rentals leave out SPD cases that give no resistances or no loss curves"
        self.gaps.count(batch.net, no_curves, effect)
        decimals = self.settings.flow_decimals
        self.rentals.append(
            ftr.branch_components(batch.net, batch.flows, patterns, blocks, decimals, no_curves)
        )
        if not no_curves.all():
            self.components.add("ac_loss")

    def _add_constraints(self, batch: PricedBatch, patterns: PatternFlows) -> None:
        no_shadow_prices = rental_gaps.without_shadow_prices(batch.net, self.gaps.archives)
        effect = "The FTR limit and constraint rentals leave out SPD cases whose shadow prices are incomplete"
        self.gaps.count(batch.net, no_shadow_prices, effect)
        complete = batch.net.intervals.filter(~no_shadow_prices)
        binding = binding_constraints(self.work, batch).join(complete, on="interval_start", how="semi")
        if binding.height:
            unsigned = self.settings.unsigned_weights
            self.rentals.append(ftr.constraint_component(batch.net, patterns, binding, unsigned))
        if not no_shadow_prices.all():
            self.components |= {"ac_limit", "ac_constraint"}

    def report(self) -> None:
        """Tell the user of unknown hubs, blank inputs and the patterns that were left out."""
        if not self.rentals:
            return
        self.work.note(self.patterns.unknown("hub", self._nodes, "the month's cases"))
        self.work.note(
            f"The FTR rentals may be too low: a blank {column} counts as 0 on {some(sorted(branches))}."
            for column, branches in self._branches_by_blank_column.items()
            if branches
        )
        left_out = sorted(self._intervals_left_out_by_pattern.items())
        listed = some(f"{pattern} in {counted(count, 'interval')}" for pattern, count in left_out)
        self.work.check(
            HUBS, not left_out, f"Left out for a missing or disconnected hub: {listed or 'none'}."
        )
