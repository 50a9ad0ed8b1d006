"""A service that is busy, cuts connections and republishes, and a fetch that is stopped."""

import errno
import hashlib
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from tests.fetch.studies import EXPORTS, archive, fetching, held
from tests.helpers import tpm, write
from tpm_pipeline.fetch import container, transfer
from tpm_pipeline.fetch.run import fetch
from tpm_pipeline.storage.settings_file import load_settings
from tpm_pipeline.storage.study import Study


def publish(server, count):
    return {server.put(archive(f"2024-06-{day + 1:02d} 12:00")): b"content" for day in range(count)}


def run(folder, say=lambda line: None, progress=lambda *_: None):
    return fetch(Study.open(folder), load_settings(Study(folder)), ["2024-06"], say, progress)[1]


def superseded(folder, data):
    return Study.open(folder).superseded(hashlib.sha256(data).hexdigest())


def test_pages_are_followed_through_faults(server, study):
    published, server.page_size = publish(server, 11), 3
    server.fail("list", None, None, 503, "cut", "drop", None, 429)
    assert "Downloading files: 11 of 11" in tpm("fetch", study)
    assert held(study) == published
    assert "Nothing to download. Already up to date: 11." in tpm("fetch", study)
    assert len(server.asked("get")) == 11


def test_a_cut_download_carries_on_from_its_last_whole_chunk(server, study, monkeypatch):
    monkeypatch.setattr(container, "CHUNK", 4)
    server.put(EXPORTS, b"0123456789", md5=True)
    server.fail("get", None, 503, "cut", "drop")
    tpm("fetch", study)
    assert held(study) == {EXPORTS: b"0123456789"}
    assert [offset for _, offset in server.asked("get")] == [0, 4, 4, 4, 4, 8]


def test_a_sign_in_page_in_place_of_a_republished_file(server, study):
    server.put(EXPORTS)
    server.fault = lambda kind, *_: {"get": 412, "head": "html"}.get(kind)
    assert "not about a blob" in tpm("fetch", study, fails=True)


def test_waits_grow(server, monkeypatch):
    monkeypatch.setattr(container, "WAITS", (1, 2, 4))
    waits, client = [], container.Container(server.url)
    monkeypatch.setattr(client.stopping, "wait", waits.append)
    server.fail("list", 503, 503, 503)
    assert list(client.listing("x")) == []
    client.close()
    assert waits[0] == 0 and 0.5 <= waits[1] <= 1 <= waits[2] <= 2 <= waits[3] <= 4


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (503, "answered 503, after 4 tries"),
        (404, "withdrawn"),
        ("garble", "Content-MD5"),
        ("html", "not part of"),
        ("gzip", "Content-Encoding"),
    ],
)
def test_a_file_that_fails_leaves_nothing_and_holds_back_no_other(server, study, fault, words):
    published = publish(server, 3)
    bad = server.put(archive("2024-06-01 00:00"), md5=True)
    server.fault = lambda kind, name, offset: fault if name == bad else None
    said = tpm("fetch", study, fails=True)
    assert bad in said and words in said and "Not downloaded: 1 of 4" in said
    assert held(study) == published
    server.fail("get")
    assert "Downloaded 1 file " in tpm("fetch", study)


def test_a_service_that_is_down_is_not_asked_for_every_file(server, study):
    publish(server, 30)
    server.fault = lambda kind, *_: 503 if kind == "get" else None
    assert "Not downloaded: 30 of 30" in tpm("fetch", study, fails=True)
    assert len(set(server.asked("get"))) < 20 and not held(study)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (503, "again later"),
        (403, "Check url"),
        ("drop", "was cut"),
        ("html", "not a list"),
        ("circle", "circle"),
    ],
)
def test_a_listing_that_fails_is_not_taken_for_an_empty_one(server, study, fault, words):
    server.fault = lambda *_: fault
    said = tpm("fetch", study, fails=True)
    assert "could not be listed" in said and words in said and len(said.splitlines()) == 1


def test_a_republished_file_replaces_the_old_one_which_is_kept(server, study):
    server.put(EXPORTS, b"first")
    tpm("fetch", study)
    written = (study / "market/emi" / EXPORTS).stat().st_mtime_ns
    server.put(EXPORTS, b"first")
    assert "Republished" not in tpm("fetch", study)
    assert (study / "market/emi" / EXPORTS).stat().st_mtime_ns == written
    server.put(EXPORTS, b"later")
    assert "Republished" in tpm("fetch", study)
    assert held(study) == {EXPORTS: b"later"} and superseded(study, b"first").read_bytes() == b"first"


@pytest.mark.parametrize("honours_if_match", [True, False])
def test_two_versions_are_never_stitched(server, study, monkeypatch, honours_if_match):
    monkeypatch.setattr(container, "CHUNK", 4)
    server.put(EXPORTS, b"a" * 10)
    server.honours_if_match = honours_if_match

    def republish(kind, name, offset):
        if offset == 4 and len(server.asked("get")) == 2:
            server.put(EXPORTS, b"b" * 10)

    server.fault = republish
    tpm("fetch", study)
    assert held(study) == {EXPORTS: b"b" * 10}
    assert "Nothing to download" in tpm("fetch", study)


@pytest.mark.parametrize("failing", ["superseded", "market"])
def test_a_full_disk_while_replacing_loses_neither_version(server, study, monkeypatch, failing):
    server.put(EXPORTS, b"first")
    tpm("fetch", study)
    server.put(EXPORTS, b"later")

    def put_in_place(partial, path):
        if failing in path.relative_to(study).parts:
            raise OSError(errno.ENOSPC, "No space left on device")
        partial.replace(path)

    with monkeypatch.context() as patch:
        patch.setattr(transfer, "put_in_place", put_in_place)
        assert "No space left" in tpm("fetch", study, fails=True)
    assert held(study) == {EXPORTS: b"first"}
    tpm("fetch", study)
    assert held(study) == {EXPORTS: b"later"} and superseded(study, b"first").read_bytes() == b"first"


def test_an_interrupted_fetch_resumes(server, study):
    published = publish(server, 30)

    def interrupt(task, done, total):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(study, progress=interrupt)
    assert 5 <= (before := len(held(study))) < 30
    write(study / "store/fetch/.left-by-a-kill.partial", "half")
    assert run(study).files == 30 - before
    assert held(study) == published


def test_a_deleted_or_shortened_file_is_fetched_again(server, study):
    first, second, _ = published = publish(server, 3)
    run(study)
    (study / "market/emi" / first).unlink()
    (study / "market/emi" / second).write_bytes(b"con")
    assert run(study).files == 2 and held(study) == published


def test_a_second_fetch_waits_for_the_first(server, study):
    published, waiting = publish(server, 6), threading.Event()
    server.fault = lambda *_: None if waiting.wait(5) else 403
    Study.open(study)
    with ThreadPoolExecutor(2) as pool:
        both = [pool.submit(run, study, lambda line: "Waiting" in line and waiting.set()) for _ in range(2)]
    assert sorted(each.result().files for each in both) == [0, 6] and held(study) == published


def test_mistakes_come_with_their_mend(server, study, tmp_path, monkeypatch):
    server.put(EXPORTS)
    assert "no period 'q'" in tpm("fetch", study, "--period", "q", fails=True)
    for number, url in enumerate(
        ["", "ftp://127.0.0.1/x", "http://127.0.0.1:x/y", server.url.replace("pub", "")]
    ):
        assert "Check url" in tpm("fetch", fetching(tmp_path / str(number), url), fails=True)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1))
    assert "Free some space" in tpm("fetch", study, fails=True)
    write(study / "store/fetch/ledger.sqlite", "not a database" * 100)
    assert "ledger.sqlite is damaged" in tpm("fetch", study, fails=True)
    write(study / "tpm.toml", "[fetch]", f'url = "{server.url}"')
    assert "has no periods" in tpm("fetch", study, fails=True)
