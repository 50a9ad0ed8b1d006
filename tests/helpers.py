"""Small studies, and ways to run and read them."""

import io
import zipfile
from datetime import date
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import dagster as dg
import polars as pl
import pytest
from click.testing import CliRunner

from tpm_pipeline.assets.graph import ASSETS, STEPS, check_references, state_of
from tpm_pipeline.cli import main
from tpm_pipeline.contracts.table import name_of
from tpm_pipeline.demo.grid import Size, make_grid
from tpm_pipeline.demo.market import solve
from tpm_pipeline.demo.study import reference_tables
from tpm_pipeline.storage.frozen import record_publications
from tpm_pipeline.storage.outcome import bring_up_to_date
from tpm_pipeline.storage.study import Study

CHECKOUT = Path(__file__).parents[1]
SHARED = CHECKOUT.parent / "shared"
FEBRUARY_CASE = "MSS_251302025022230925_0X.ZIP"
DISPATCH_CASE = "MSS_251012025022255930_0X.ZIP"
NOON = "2024-06-03 12:00"
BRANCH_HEADER = "interval_start,branch,from_bus,to_bus,flow_mw"
NODE_HEADER = "interval_start,node,bus,generation_mw,load_mw"


def _in_order(assets):
    owner = {key: asset for asset in assets for key in asset.keys}
    before = {
        asset: [owner[key] for key in sorted(asset.dependency_keys) if key in owner] for asset in assets
    }
    return list(TopologicalSorter(before).static_order())


ASSETS_IN_ORDER = _in_order(ASSETS)


@cache
def steps_in(asset):
    return [step for step in STEPS if dg.AssetKey(step.assets[0]) in asset.keys]


def function_of(asset):
    return asset.op.compute_fn.decorated_fn.work_out


def slow(*values):
    """Parameters that only `make test-all` tries."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def write(path, *lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def add_settings(folder, text):
    with (folder / "tpm.toml").open("a", encoding="utf-8") as stream:
        stream.write(f"\n{text}\n")


def make_study(folder, first="2024-06", last="2024-06"):
    for name in ("market", "reference"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    write(folder / "tpm.toml", "[periods.p]", f'from = "{first}"', f'to = "{last}"', "min_coverage = 0")
    return folder


def radial(folder, loads, name=""):
    """G sends D the given MW at each of the given times, over the branch x."""
    write(folder / f"market/{name}branch_flows.csv", BRANCH_HEADER, *(f"{t},x,A,B,{mw}" for t, mw in loads))
    rows = (row for t, mw in loads for row in (f"{t},G,A,{mw},0", f"{t},D,B,0,{mw}"))
    write(folder / f"market/{name}node_flows.csv", NODE_HEADER, *rows)
    return folder


def synthetic_month(folder, month, seed=1):
    branches, nodes = solve(make_grid(Size()), [date.fromisoformat(f"{month}-10")], seed)
    branches.drop("from_price", "to_price").write_parquet(folder / f"market/{month}_branch_flows.parquet")
    nodes.write_parquet(folder / f"market/{month}_node_flows.parquet")


def synthetic_study(folder, months=("2024-05", "2024-06")):
    """The demo's grid, for a day in each month."""
    make_study(folder, months[0], months[-1])
    for month in months:
        synthetic_month(folder, month)
    for name, rows in reference_tables(make_grid(Size())).items():
        rows.write_csv(folder / f"reference/{name}.csv")
    return folder


def work_out(state, partition, steps):
    """Call the steps' assets for one partition, without a Dagster run. Returns their outcomes."""
    outcomes = []
    for asset in ASSETS_IN_ORDER:
        if chosen := [step for step in steps if step in steps_in(asset)]:
            outcomes.append(bring_up_to_date(state, partition, chosen, function_of(asset)))
    for outcome in outcomes:
        if outcome.errors:
            raise outcome.errors[0]
    return outcomes


def build(folder, showing=False):
    """Run the steps without Dagster, which is quicker. Returns the names of those that ran, by partition."""
    state, ran = state_of(Study.open(folder)), {}
    check_references(state)
    state.refuse_undated_problems()
    record_publications(state)
    for partition in state.all_partitions():
        steps = [s for s in STEPS if s.scope == partition.scope and (showing or not s.shows_stale)]
        if names := [step.name for outcome in work_out(state, partition, steps) for step in outcome.ran]:
            ran[partition.name] = names
    record_publications(state)
    return ran


def table(folder, name, **where):
    state = state_of(Study.open(folder))
    rows = state.read(next(table for table in state.maker if name_of(table) == name))
    return rows.filter(**where) if where else rows


def lookup(rows, *columns):
    """The last column, by the others."""
    return {row[0] if len(row) == 2 else row[:-1]: row[-1] for row in rows.select(columns).iter_rows()}


def largest_gap(ours, theirs, keys, column):
    """A row that one side lacks counts as zero."""
    both = ours.select(*keys, column).join(theirs.select(*keys, column), on=keys, how="full")
    return both.select(
        (pl.col(column).fill_null(0) - pl.col(f"{column}_right").fill_null(0)).abs().max()
    ).item()


def tpm(*arguments, fails=False):
    """Run a command, and return all that it printed. Any traceback fails the test."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert (result.exit_code != 0) == fails, result.output
    return result.output


def edited_archive(source, change):
    """An archive's bytes, with change(name, text) applied to each member. None removes it. Counts are kept true."""
    out = io.BytesIO()
    with (
        zipfile.ZipFile(source) as old,
        zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            before = old.read(name).decode("latin-1")
            changed = change(name, before)
            name, text = changed if isinstance(changed, tuple) else (name, changed)
            if text is not None:
                if text != before and "C,END OF REPORT," in text:
                    body = text[: text.rindex("C,END OF REPORT,")]
                    text = f"{body}C,END OF REPORT,{body.count(chr(10)) + 1}\r\n"
                new.writestr(name, text.encode("latin-1"))
    return out.getvalue()
