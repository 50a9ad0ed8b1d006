"""What the converters' tests share. It imports neither Dagster nor the other tests' helpers, to start quickly."""

import re
from pathlib import Path

import pytest

from tpm_pipeline import trace_flows


def on_branches(frames, direction):
    traced = trace_flows(*frames, frames="pandas").query("asset_kind == 'branch' and direction == @direction")
    return traced.set_index(["asset", "node"])["mw"].to_dict()


def ends_of(branches):
    """The MW into each branch at its two ends, by the plain format's rules in docs/formats.md."""
    flow, loss, half = branches["flow_mw"], branches["loss_mw"], branches["fixed_loss_mw"] / 2
    return flow + loss * (flow < 0) + half, -flow + loss * (flow >= 0) + half


def assert_each_bus_balances(branches, nodes):
    at_from, at_to = ends_of(branches)
    snapshot = ["snapshot"] if "snapshot" in nodes else []
    surplus = (
        (nodes["generation_mw"] - nodes["load_mw"]).groupby([nodes[c] for c in ["bus", *snapshot]]).sum()
    )
    for mw, end in ((at_from, "from_bus"), (at_to, "to_bus")):
        leaving = mw.groupby([branches[c].rename(c.removeprefix(end[:-3])) for c in [end, *snapshot]]).sum()
        surplus = surplus.sub(leaving, fill_value=0)
    assert surplus.abs().max() == pytest.approx(0, abs=1e-5)


def examples(package=None):
    """The code of docs/python.md that imports this package, or else all that imports neither."""
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)

    def package_of(code):
        return next((name for name in ("pypsa", "pandapower") if f"import {name}" in code), None)

    return [code for code in blocks if package_of(code) == package]


def run_examples(package=None):
    names = {}
    for code in examples(package):
        exec(code, names)
    return names
