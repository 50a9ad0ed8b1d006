"""A market model's bound and simulated cost."""

from typing import Any

from tpm_pipeline.contracts.errors import counted
from tpm_pipeline.contracts.market_model.results import ModelPolicies
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.state import State

from ..terminal import money, say
from .remarks import show_remarks


def _show_policy(policy: dict[str, Any]) -> None:
    bound, cost, low, high = (
        money(policy[name])
        for name in ("lower_bound", "simulated_cost", "simulated_cost_low", "simulated_cost_high")
    )
    interval = "" if low == high else f" (95% interval {low} to {high})"
    say(f"  Lower bound {bound}; simulated cost {cost} on {counted(policy['paths'], 'path')}{interval}.")
    iterations = counted(policy["iterations"], "iteration")
    if policy["converged"]:
        say(f"  Converged in {iterations}: {policy['stopped_because']}.")
    else:
        say(f"  Not converged in {iterations}, so do not rely on its prices or water values.", "yellow")


def _show_case(state: State, partition: Partition) -> None:
    say(f"\nMarket {partition}", "bold")
    if state.damage(partition):
        say("  Its figures are not shown, because some of its tables are damaged or missing.", "red")
        return
    policy = state.read(ModelPolicies, partition)
    if policy.is_empty():
        say("  No results yet.")
    else:
        if state.stale(partition):
            say("  These figures are out of date.", "red")
        _show_policy(policy.row(0, named=True))


def show_model(state: State, name: str, brief: bool) -> None:
    """Its cases have most of their remarks in common, so those come once, after all of them."""
    partitions = [partition for partition in state.model_partitions() if partition.key["model"] == name]
    for partition in partitions:
        if partition.scope == "case":
            _show_case(state, partition)
    show_remarks(state, partitions[::-1], brief)  # the comparisons' first, since they bear on the charges
