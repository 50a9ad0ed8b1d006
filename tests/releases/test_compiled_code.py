"""Compiled code that an earlier release left behind: pip does not remove numba's cache."""

import importlib
import sys

import numba

MODULE = """
from typing import NamedTuple

from tpm_pipeline.contracts.compiling import compiled


class {name}(NamedTuple):
    mw: float


@compiled
def doubled(flow):
    return 2 * flow.mw


RESULT = doubled({name}(3.0))
"""


def imported_afresh():
    importlib.invalidate_caches()
    module = importlib.import_module("upgraded")
    del sys.modules["upgraded"]
    return module


def test_it_is_used_until_an_upgrade_and_then_compiled_again(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "upgraded.py").write_text(MODULE.format(name="OldFlow"))
    assert imported_afresh().doubled.stats.cache_misses
    assert imported_afresh().doubled.stats.cache_hits

    (tmp_path / "upgraded.py").write_text(MODULE.format(name="Flow"))
    assert imported_afresh().RESULT == 6


def test_a_module_still_imports_with_compiling_turned_off(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    (tmp_path / "upgraded.py").write_text(MODULE.format(name="Flow"))
    assert imported_afresh().RESULT == 6
