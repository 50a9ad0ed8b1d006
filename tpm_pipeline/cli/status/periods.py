"""A period's coverage and largest charges."""

import polars as pl

from tpm_pipeline.bills.regimes import regimes_in
from tpm_pipeline.contracts.calendar import name_months
from tpm_pipeline.contracts.errors import counted, some
from tpm_pipeline.contracts.investments import InvestmentCharges
from tpm_pipeline.contracts.simple_method import BenefitBasedCharges
from tpm_pipeline.contracts.tracing import AssetRecovery, Coverage, NodeCustomers
from tpm_pipeline.methods.tracing.customers import unmapped
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.state import State

from ..bills import show_regimes
from ..terminal import say
from .remarks import MOST_LINES, show_first, show_remarks

_LARGEST = 5


def _show_coverage(coverage: pl.DataFrame, brief: bool) -> None:
    whole, traced, forecast = (
        coverage.select("half_hours", "traced_half_hours", "forecast_half_hours").sum().row(0)
    )
    share = f"{traced / whole:.1%}"
    if share == "100.0%" and traced < whole:
        share = f"{whole - traced:,} missing"
    say(
        f"  Coverage: {traced:,} of {whole:,} half-hours ({share}); {forecast / traced:.0%} rests on forecasts."
    )
    if missing := name_months(coverage.filter(traced_half_hours=0)["month"]):
        say(f"  Months without data: {some(missing.split(', '), _LARGEST if brief else MOST_LINES)}.")


def _show_charges(state: State, partition: Partition) -> None:
    if state.fault_of(InvestmentCharges):
        say("  Its charges are not shown, because the register's are damaged or missing.", "red")
    elif (
        state.files(AssetRecovery, partition)
        or state.files(BenefitBasedCharges, partition)
        or state.rows(InvestmentCharges)
    ):
        show_regimes(regimes_in(state, partition), _LARGEST)


def _show_unmapped(nodes: pl.DataFrame, brief: bool) -> None:
    if not nodes.height:
        return
    heading = f"  {counted(nodes.height, 'unmapped node')}, not in customers.csv. Largest first:"
    energies = [f"{node}: {mwh:,.0f} MWh" for node, mwh in nodes.iter_rows()]
    if brief:
        say(f"{heading} {some(energies, 3)}.", "yellow")
    else:
        say(heading, "yellow")
        show_first([f"  {line}" for line in energies], MOST_LINES)


def show_period(state: State, partition: Partition, brief: bool) -> None:
    if state.damage(partition):
        say(f"\nPeriod {partition.name}{', frozen' if state.frozen(partition) else ''}", "bold")
        say("  Its figures are not shown, because some of its tables are damaged or missing.", "red")
        return
    coverage = state.read(Coverage, partition)
    if state.stays_frozen(partition):
        say(f"\nPeriod {partition.name}: {name_months(coverage['month'])}, frozen", "bold")
    else:
        say(f"\nPeriod {partition.name}: {name_months(state.settings.period(partition.name).months)}", "bold")
    if not coverage.height:
        say("  No results yet.")
        return
    if state.stale(partition):
        say("  These figures are out of date.", "red")
    _show_coverage(coverage, brief)
    _show_charges(state, partition)
    _show_unmapped(unmapped(state.read(NodeCustomers, partition)), brief)
    if absent := state.absent_tables(partition):
        say(f"  Absent, because it was frozen before tpm-pipeline made them: {some(absent)}.")
    show_remarks(state, [partition], brief)
