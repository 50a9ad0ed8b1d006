import copy
import shutil

import polars as pl
import pytest

from tests.releases.fingerprints import agree, fingerprint
from tests.releases.versions import PINS, changed_tables, read_pins, refresh, unannounced_changes, work_out

REFRESH = "run `python -m tests.releases.versions`"


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return work_out(tmp_path_factory.mktemp("versions"))


def test_results_change_only_with_a_version(today):
    steps, results = today
    pins = read_pins()
    assert unannounced_changes(pins, steps, results) == []
    assert {name: step.version for name, step in steps.items()} == pins["versions"], REFRESH
    for study, now in results.items():
        assert not changed_tables(pins["results"].get(study, {}), now), REFRESH


def test_the_inputs_give_every_table_some_rows(today):
    steps, results = today
    with_rows = {table for tables in results.values() for table in tables}
    assert {table for step in steps.values() for table in step.tables} - with_rows == set()


def with_changed(results, *tables):
    results = copy.deepcopy(results)
    for table in tables:
        results["grid"][table]["rows"] += 1
    return results


def raising(steps, name):
    return steps | {name: steps[name]._replace(version=steps[name].version + 1)}


def test_a_changed_result_is_pinned_only_under_a_raised_version(today, tmp_path):
    steps, results = today
    path = shutil.copyfile(PINS, tmp_path / "versions.json")
    results = with_changed(results, "asset_hhi", "deeper_connection_charges")
    for unraised in (steps, raising(steps, "deeper_connection_charges"), raising(steps, "ingest")):
        with pytest.raises(SystemExit, match="asset_hhi: asset_hhi changed in the study grid"):
            refresh(path, unraised, results)
    assert path.read_bytes() == PINS.read_bytes()

    refresh(path, raising(steps, "asset_hhi"), results)  # the charges merely follow
    assert not changed_tables(read_pins(path)["results"]["grid"], results["grid"])
    with pytest.raises(SystemExit, match="asset_hhi: its version has gone down"):
        refresh(path, steps, results)


def test_a_fingerprint_ignores_last_bits_but_not_a_cent_that_moves():
    rows = pl.DataFrame({"customer": ["A", "B", "C"], "charge": [1000.0, 2000.0, 0.0]})
    pinned = fingerprint(rows)
    same = rows.reverse().with_columns(pl.col("charge") * (1 + 1e-13), new=pl.lit(None, pl.Float64))
    assert agree(pinned, fingerprint(same))
    for charges in ([1000.01, 1999.99, 0.0], [2000.0, 1000.0, 0.0], [1000.0, 2000.0, None]):
        assert not agree(pinned, fingerprint(rows.with_columns(charge=pl.Series(charges))))
    assert not agree(pinned, fingerprint(rows.with_columns(pl.col("customer").replace("C", "D"))))
