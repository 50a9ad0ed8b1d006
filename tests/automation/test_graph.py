"""The asset graph is the pinned one, and has the design's shape. As a script, it pins the graph again."""

import itertools
from pathlib import Path

import dagster as dg
import pytest

from tests.helpers import NOON, make_study, radial
from tpm_pipeline.assets.definitions import defs
from tpm_pipeline.assets.graph import STEPS, state_of
from tpm_pipeline.contracts.reference import Customers
from tpm_pipeline.storage.records import SCOPES, Partition
from tpm_pipeline.storage.study import Study
from tpm_pipeline.storage.work import Work

PINNED = Path(__file__).with_name("graph.txt")
TOPICS = {
    "raw",
    "tracing",
    "deeper_connection",
    "simple_method",
    "investments",
    "rentals",
    "tariffs",
    "market_model",
    "outputs",
}
GRAPH = defs.resolve_asset_graph()


def node(name):
    return GRAPH.get(dg.AssetKey.from_user_string(name))


def parents(name):
    return sorted(key.to_user_string() for key in node(name).parent_keys)


def graph_as_text():
    lines = []
    for step in sorted(STEPS, key=lambda step: (step.group, step.name)):
        lines += [f"{step.group}: {step.name}, by {step.scope}", f"  makes {' '.join(step.assets)}"]
        lines.append(f"  from {' '.join(parents(step.assets[0]))}")
    return "\n".join(lines) + "\n"


def test_the_graph_is_as_pinned():
    dg.Definitions.validate_loadable(defs)
    assert graph_as_text() == PINNED.read_text(encoding="utf-8"), "if that was meant, run `make pins`"


def test_the_chain_is_the_designs():
    chains = [
        "market/cases branch_flows flow_traces mean_flow_allocations asset_hhi deeper_connection_charges warehouse",
        "branch_flows regional_contributions regional_npb customer_allocations benefit_based_charges report",
        "reference/customers node_customers asset_hhi",
        "settings/deeper_connection asset_hhi",
    ]
    for chain in chains:
        for earlier, later in itertools.pairwise(chain.split()):
            assert earlier in parents(later)


def test_every_asset_is_described_versioned_and_in_a_topic():
    for step in STEPS:
        for asset in map(node, step.assets):
            assert (
                asset.description and asset.group_name in TOPICS and asset.code_version == str(step.version)
            )
    inputs = [asset for asset in GRAPH.asset_nodes if len(asset.key.path) > 1]
    assert len(inputs) > 40 and all(asset.is_observable and asset.description for asset in inputs)


def test_nothing_draws_on_a_wider_partition():
    """Months are worked out before periods, and those and market models before the study."""
    width = {step.name: SCOPES.index(step.scope) for step in STEPS}
    assert all(width[earlier] <= width[step.name] for step in STEPS for earlier in step.after)


def test_dagster_never_matches_different_kinds_of_partition_by_name():
    """That is its default, and a backfill then fails on partitions that do not exist."""
    for child in GRAPH.asset_nodes:
        for parent in map(GRAPH.get, child.parent_keys):
            if child.partitions_def and parent.partitions_def:
                mapping = GRAPH.get_partition_mapping(child.key, parent.key)
                differ = child.partitions_def != parent.partitions_def
                assert isinstance(mapping, dg.AllPartitionMapping) == differ, (child.key, parent.key)


def test_an_asset_cannot_read_what_the_lineage_does_not_show(tmp_path):
    state = state_of(Study.open(radial(make_study(tmp_path), [(NOON, 10)])))
    work = Work(state, state.step("flow_traces"), Partition("month", "2024-06"))
    with pytest.raises(LookupError, match="flow_traces reads reference:customers"):
        work.reference(Customers)


if __name__ == "__main__":
    PINNED.write_text(graph_as_text(), encoding="utf-8", newline="\n")
