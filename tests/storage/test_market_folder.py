"""Hashes that are worked out while `tpm run` starts must be those that the scan would have found."""

import hashlib
import os
import sys
import time

import pytest

from tests.helpers import make_study
from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.storage import market_folder, market_index
from tpm_pipeline.storage.study import Study

CONTENTS = {"market/notes.txt": b"one", "market/Māngere folder/more notes.txt": b"two"}
SHA256 = {path: hashlib.sha256(content).hexdigest() for path, content in CONTENTS.items()}


@pytest.fixture
def study(tmp_path):
    folder = make_study(tmp_path, "2024-06", "2024-06")
    for path, content in CONTENTS.items():
        (folder / path).parent.mkdir(exist_ok=True)
        (folder / path).write_bytes(content)
    return folder


@pytest.fixture
def hashed_ahead(monkeypatch):
    """As if starting had taken long enough for every file."""
    monkeypatch.setattr(market_folder.subprocess.Popen, "kill", lambda process: None)

    def hashes_of(study):
        with market_folder.hashing_meanwhile(study) as hashes:
            pass
        return hashes

    return hashes_of


def indexed(study, hashes):
    state = state_of(Study.open(study))
    state.known_hashes = hashes
    return dict(state.market.files.select("path", "sha256").iter_rows())


def test_the_scan_takes_the_hashes_and_works_none_out_again(study, hashed_ahead, monkeypatch):
    hashes = hashed_ahead(study)
    monkeypatch.setattr(market_index, "sha256_of", None)
    assert indexed(study, hashes) == SHA256


def test_a_file_that_changes_after_it_was_hashed_is_hashed_again(study, hashed_ahead):
    hashes, path = hashed_ahead(study), study / "market/notes.txt"
    path.write_bytes(b"six")
    os.utime(path, (0, time.time() + 5))
    assert indexed(study, hashes)["market/notes.txt"] == hashlib.sha256(b"six").hexdigest()


def test_files_from_before_the_last_scan_are_not_opened(study, hashed_ahead):
    indexed(study, {})
    os.utime(study / "market/notes.txt", (0, time.time() + 5))
    assert [file.path for file in hashed_ahead(study)] == ["market/notes.txt"]


def test_a_line_that_was_cut_short_is_left_out():
    printed = b'["market/a", 1, 2, 3, "abc"]\r\n["market/b", 1, 2, 3, "ab'
    assert market_folder._hashes_in(printed) == {("market/a", 1, 2, 3): "abc"}


def test_the_run_goes_on_if_no_process_can_start(study, hashed_ahead, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(study / "absent"))
    assert indexed(study, hashed_ahead(study)) == SHA256
