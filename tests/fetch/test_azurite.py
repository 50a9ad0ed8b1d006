"""Against Microsoft's emulator, when TPM_AZURITE names the executable azurite-blob."""

import base64
import os
import socket
import subprocess
import time
from functools import partialmethod

import pytest
from azure.storage.blob import ContainerClient

from tests.fetch.studies import EXPORTS, archive, fetching, held
from tests.helpers import tpm
from tpm_pipeline.fetch import container

pytestmark = pytest.mark.skipif(not os.environ.get("TPM_AZURITE"), reason="TPM_AZURITE is not set")


@pytest.fixture
def publisher(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    key = base64.b64encode(os.urandom(32)).decode()
    command = [os.environ["TPM_AZURITE"], "--blobHost", "127.0.0.1", "--blobPort", str(port), "--silent"]
    command += ["--inMemoryPersistence", "--disableTelemetry", "--skipApiVersionCheck"]
    with subprocess.Popen(
        command, cwd=tmp_path, env=os.environ | {"AZURITE_ACCOUNTS": f"emi:{key}"}
    ) as azurite:
        try:
            for _ in range(300):
                with socket.socket() as probe:
                    if azurite.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.2)
            credential = {"account_name": "emi", "account_key": key}
            with ContainerClient(
                f"http://127.0.0.1:{port}/emi", "publicdata", credential, retry_total=0
            ) as client:
                client.create_container(public_access="container")
                yield client
        finally:
            azurite.kill()


def test_paging_ranges_and_republishing(publisher, tmp_path, monkeypatch):
    published = {archive(f"2024-06-{day:02d} 12:00"): os.urandom(1000) for day in range(1, 13)}
    published[EXPORTS] = os.urandom(2 * container.CHUNK + 1)
    for name, data in published.items():
        publisher.upload_blob(name, data)
    monkeypatch.setattr(
        ContainerClient, "list_blobs", partialmethod(ContainerClient.list_blobs, results_per_page=5)
    )
    study = fetching(tmp_path / "study", publisher.url)
    tpm("fetch", study)
    assert held(study) == published
    assert "Nothing to download" in tpm("fetch", study)

    publisher.upload_blob(EXPORTS, b"corrected", overwrite=True)
    client = container.Container(publisher.url)
    (listed,) = client.listing(EXPORTS)
    assert listed.md5
    publisher.upload_blob(EXPORTS, b"corrected again", overwrite=True)
    assert client.download(listed, tmp_path / "file").etag != listed.etag
    client.close()
    assert (tmp_path / "file").read_bytes() == b"corrected again"
    assert "Republished" in tpm("fetch", study)
    assert [path.read_bytes() for path in (study / "store/superseded").iterdir()] == [published[EXPORTS]]
