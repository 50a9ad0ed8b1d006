"""An anonymous Azure blob container: listings and downloads that outlast a busy service or a cut connection."""

import hashlib
import random
import threading
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlsplit

from azure.core import MatchConditions
from azure.core.exceptions import AzureError
from azure.storage.blob import BlobProperties, ContainerClient

from tpm_pipeline.contracts.errors import TpmError

WAITS = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0)  # seconds before each further try, less up to half at random
CHUNK = 4 * 2**20
_TIMEOUT = 30
_API_VERSION = "2023-11-03"  # the client's default is its newest, which an account may not have yet
_FRESH_STARTS = 3
_CHECK_URL = "Check url under [fetch] in tpm.toml."
T = TypeVar("T")


class Blob(NamedTuple):
    name: str
    size: int
    etag: str
    md5: bytes


class _Republished(Exception):
    """The version that was asked for is no longer the one that is published."""


class _Refused(TpmError):
    """An answer that another try would not change."""

    def __init__(self, status: int) -> None:
        super().__init__(f"the service answered {status}")
        self.status = status


def _blob(name: str, properties: BlobProperties) -> Blob:
    # Listings give an ETag bare, and headers give it in quotes.
    return Blob(
        name,
        int(properties.size),
        properties.etag.strip('"'),
        bytes(properties.content_settings.content_md5 or b""),
    )


class Container:
    def __init__(self, url: str) -> None:
        self.stopping = threading.Event()
        """Set this to make every thread give up at its next request."""
        self.address = url.partition("?")[0]  # a query may hold an access token
        try:
            parts = urlsplit(url)
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
                raise ValueError(url)
            # The client's own retries miss a listing that is cut short, and cannot be interrupted.
            self._client = ContainerClient.from_container_url(
                url,
                api_version=_API_VERSION,
                retry_total=0,
                connection_timeout=_TIMEOUT,
                read_timeout=_TIMEOUT,
            )
        except ValueError:
            raise TpmError(f"'{self.address}' is not like https://HOST/CONTAINER. {_CHECK_URL}") from None

    def close(self) -> None:
        self._client.close()

    def _patiently(self, request: Callable[[], T]) -> T:
        for wait in (0.0, *WAITS):
            if self.stopping.wait(wait * random.uniform(0.5, 1)):
                raise TpmError("the fetch was stopped")
            try:
                return request()
            except AzureError as error:
                status = getattr(error, "status_code", None) or 0
                if status == 412:
                    raise _Republished from None
                if 400 <= status < 500 and status not in (408, 429):
                    raise _Refused(status) from None
                cause = f"the service answered {status}" if status >= 400 else _cause(error)
        raise TpmError(f"{cause}, after {len(WAITS) + 1} tries")

    def _page(self, prefix: str, marker: str | None) -> tuple[list[Blob], str | None]:
        pages: Any = self._client.list_blobs(name_starts_with=prefix).by_page(marker)
        blobs = [_blob(str(properties.name), properties) for properties in next(pages)]
        return blobs, pages.continuation_token

    def listing(self, prefix: str) -> Iterator[Blob]:
        """The files whose names start so. Empty blobs stand for folders, and are left out."""
        failed, marker = f"{self.address} could not be listed", None
        seen: set[str | None] = set()
        while marker not in seen:
            seen.add(marker)
            try:
                blobs, marker = self._patiently(partial(self._page, prefix, marker))
            except _Refused as error:
                raise TpmError(f"{failed}: {error}. {_CHECK_URL}") from None
            except TpmError as error:
                raise TpmError(f"{failed}: {error}. Check the connection, or fetch again later.") from None
            except (AttributeError, TypeError, ValueError, _Republished):  # a proxy's sign-in page, say
                raise TpmError(f"{failed}: the answer is not a list of blobs. {_CHECK_URL}") from None
            yield from (blob for blob in blobs if blob.size > 0)
            if not marker:
                return
        raise TpmError(f"{failed}: its pages go round in a circle. Fetch again later.")

    def _chunk(self, blob: Blob, offset: int) -> bytes:
        length = min(CHUNK, blob.size - offset)
        try:
            answer = self._client.download_blob(
                blob.name,
                offset,
                length,
                etag=f'"{blob.etag}"',
                match_condition=MatchConditions.IfNotModified,
                decompress=False,
            )
            data, properties = answer.readall(), answer.properties
            etag, size = properties.etag.strip('"'), int(str(properties.content_range).rpartition("/")[2])
        except (AttributeError, TypeError, ValueError):
            raise AzureError("the answer is not part of a blob") from None
        if (etag, size) != (blob.etag, blob.size):  # a cache on the way may ignore If-Match
            raise _Republished
        if properties.content_settings.content_encoding not in (None, "identity"):
            raise TpmError(
                "it is published with a Content-Encoding, which is not read. Download it with a browser"
            )
        if len(data) != length:
            raise AzureError("the answer is not of the size asked for")
        return data

    def _copy(self, blob: Blob, path: Path) -> bool:
        """Write one version to the path, and say whether it matches its checksum."""
        md5 = hashlib.md5(usedforsecurity=False)
        with path.open("wb") as stream:
            for offset in range(0, blob.size, CHUNK):
                data = self._patiently(partial(self._chunk, blob, offset))
                md5.update(data)
                stream.write(data)
        return blob.md5 in (b"", md5.digest())

    def _newest(self, name: str) -> Blob:
        try:
            return _blob(name, self._client.get_blob_client(name).get_blob_properties())
        except (AttributeError, TypeError, ValueError):
            raise AzureError("the answer is not about a blob") from None

    def download(self, blob: Blob, path: Path) -> Blob:
        """Write a whole version of the file to the path. Returns that version, which may be a newer one."""
        try:
            for _ in range(_FRESH_STARTS):
                try:
                    if self._copy(blob, path):
                        return blob
                    cause = "its bytes do not match its Content-MD5"
                except _Republished:
                    cause = "it keeps changing while it is downloaded"
                    blob = self._patiently(partial(self._newest, blob.name))
                if not blob.size:
                    raise TpmError("it has been emptied since it was listed")
        except _Refused as error:
            if error.status == 404:
                raise TpmError("it has been withdrawn since it was listed") from None
            raise
        raise TpmError(cause)


def _cause(error: AzureError) -> str:
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return "its certificate is not trusted (behind a proxy, set REQUESTS_CA_BUNDLE)"
    return str(error) if type(error) is AzureError else "the connection failed or was cut"
