import threading

import pytest

from tests.fetch.blob_server import BlobServer
from tests.fetch.studies import fetching
from tpm_pipeline.fetch import container


@pytest.fixture(autouse=True)
def quick_and_local(monkeypatch):
    monkeypatch.setattr(container, "WAITS", (0.001,) * 3)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def server():
    with BlobServer() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def study(tmp_path, server):
    return fetching(tmp_path / "study", server.url)
