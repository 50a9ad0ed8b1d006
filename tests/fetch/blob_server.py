"""As much of the Azure blob protocol as a fetch uses, on loopback, with faults to order."""

import base64
import hashlib
import itertools
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, quote, unquote, urlsplit
from xml.sax.saxutils import escape

CONTAINER = "/account/publicdata"


class BlobServer(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}{CONTAINER}"
        self.blobs, self.requests, self.strays = {}, [], []
        self.page_size, self.honours_if_match = 5000, True
        self.fault = lambda kind, name, offset: None
        """Sees each request. May return a status, "cut", "drop", "garble", "html", "gzip" or "circle"."""
        self._versions = itertools.count(1)

    def put(self, name, data=b"content", md5=False):
        checksum = base64.b64encode(hashlib.md5(data).digest()).decode() if md5 else ""
        self.blobs[name] = data, f"0x8D{next(self._versions):013X}", checksum
        return name

    def fail(self, kind, *faults):
        """Answer the next requests of a kind with these."""
        left = list(faults)
        self.fault = lambda this, *_: left.pop(0) if this == kind and left else None

    def asked(self, kind):
        return [(name, offset) for this, name, offset in self.requests if this == kind]

    def handle_error(self, request, client_address):
        """A client that hangs up is no news."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def do_GET(self):
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        first, _, last = self.headers.get("x-ms-range", "bytes=0-0").removeprefix("bytes=").partition("-")
        kind = "list" if query.get("comp") == "list" else self.command.lower()
        name = query.get("prefix", "") if kind == "list" else unquote(url.path).removeprefix(f"{CONTAINER}/")
        self.server.requests.append((kind, name, int(first)))
        self.fault = self.server.fault(kind, name, int(first))
        if self.fault == "drop":
            self.close_connection = True
        elif self.fault == "html":
            self.answer(200, b"<html><body>Sign in</body></html>", {"Content-Type": "text/html"})
        elif isinstance(self.fault, int):
            self.answer(self.fault)
        elif not url.path.startswith(CONTAINER):
            self.answer(404, headers={"x-ms-error-code": "ContainerNotFound"})
        elif kind == "list":
            self.page(name, int(query.get("marker", 0)))
        else:
            self.blob(name, int(first), int(last))

    do_HEAD = do_GET

    def answer(self, status, body=b"", headers=None):
        self.send_response(status)
        for header, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(header, str(value))
        self.end_headers()
        self.close_connection = self.fault == "cut"
        if self.command == "GET":
            self.wfile.write(body[: len(body) // 2] if self.fault == "cut" else body)

    def page(self, prefix, start):
        server, entries = self.server, []
        names = sorted(name for name in server.blobs if name.startswith(prefix) or name in server.strays)
        end = start + server.page_size
        for name in names[start:end]:
            data, etag, md5 = server.blobs[name]
            shown = f"<Name>{escape(name)}" if name.isprintable() else f'<Name Encoded="true">{quote(name)}'
            entries.append(
                f"<Blob>{shown}</Name><Properties><Etag>{etag}</Etag><Content-Length>{len(data)}</Content-Length>"
                f"<Content-MD5>{md5}</Content-MD5><BlobType>BlockBlob</BlobType></Properties></Blob>"
            )
        marker = 1 if self.fault == "circle" else end if end < len(names) else ""
        body = (
            '<?xml version="1.0" encoding="utf-8"?><EnumerationResults ContainerName="publicdata">'
            f"<Blobs>{''.join(entries)}</Blobs><NextMarker>{marker}</NextMarker></EnumerationResults>"
        )
        self.answer(200, body.encode(), {"Content-Type": "application/xml"})

    def blob(self, name, first, last):
        if name not in self.server.blobs:
            return self.answer(404, headers={"x-ms-error-code": "BlobNotFound"})
        data, etag, md5 = self.server.blobs[name]
        headers = {"ETag": f'"{etag}"', "x-ms-blob-type": "BlockBlob"}
        if self.command == "HEAD":
            return self.answer(200, data, headers | ({"Content-MD5": md5} if md5 else {}))
        if self.server.honours_if_match and self.headers["If-Match"] not in (None, f'"{etag}"'):
            return self.answer(412, headers={"x-ms-error-code": "ConditionNotMet"})
        part = data[first : last + 1]
        headers["Content-Range"] = f"bytes {first}-{first + len(part) - 1}/{len(data)}"
        if self.fault == "gzip":
            headers["Content-Encoding"] = "gzip"
        self.answer(206, bytes(len(part)) if self.fault == "garble" else part, headers)
