"""Accidents of the machine, and settings files that are no such thing, get a short message."""

import subprocess
import sys

import pytest

from tests.helpers import NOON, add_settings, make_study, radial, table, tpm

resource = pytest.importorskip("resource")


def run_under_limit(study, limit, size, command="run"):
    code = (
        f"import resource, sys; resource.setrlimit(resource.{limit}, ({size}, {size})); "
        "from tpm_pipeline.cli import main; main(sys.argv[1:])"
    )
    return subprocess.run([sys.executable, "-B", "-c", code, command, study], capture_output=True, text=True)


@pytest.mark.parametrize("largest_file", [20_000, 400_000])
@pytest.mark.slow
def test_no_room_for_dagsters_own_database(tmp_path, largest_file):
    study = radial(make_study(tmp_path), [(NOON, 10)])
    done = run_under_limit(study, "RLIMIT_FSIZE", largest_file)
    assert done.returncode == 1 and "The disk is full" in done.stderr, done.stderr
    assert len(done.stderr.splitlines()) <= 4, done.stderr
    tpm("run", study)
    assert table(study, "node_peaks", node="D")["amd_mw"].item() == 10


NESTED = {
    "arrays": "a = " + "[" * 5000 + "]" * 5000,
    "arrays over many lines": "a = " + "[\n" * 5000 + "]" * 5000,
    "tables": "a = " + "{a=" * 5000 + "1" + "}" * 5000,
    "a dotted key": "a" + ".a" * 100_000 + " = 1",
    "a dotted key in quotes": "['a'" + '."a"' * 100_000 + "]",
}


@pytest.mark.parametrize("shape", NESTED)
def test_deeply_nested_settings(tmp_path, shape):
    add_settings(make_study(tmp_path), NESTED[shape])
    assert "nested beyond the limit of 20 levels" in tpm("status", tmp_path, fails=True)


def test_a_long_dotted_key_is_refused_under_a_memory_cap(tmp_path):
    add_settings(make_study(tmp_path), NESTED["a dotted key"])
    done = run_under_limit(tmp_path, "RLIMIT_DATA", 2 << 30, "status")
    assert done.stderr.startswith("tpm.toml, row 6: nested beyond the limit"), done.stderr


def test_brackets_and_dots_in_text_are_not_nesting(tmp_path):
    settings = make_study(tmp_path) / "tpm.toml"
    settings.write_text(f'title = "{"[." * 50}" # {"{." * 50}\n' + settings.read_text("utf-8"), "utf-8")
    assert "Period p" in tpm("status", tmp_path)


def test_a_first_run_never_says_that_it_was_already_up_to_date(tmp_path):
    (tmp_path / "tpm.toml").touch()
    assert "nothing to work out yet" in tpm("run", tmp_path)
    assert "already up to date" in tpm("run", tmp_path)
