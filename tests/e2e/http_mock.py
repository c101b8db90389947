"""An HTTP server on loopback that a test scripts, and S3's answers for it to give."""

import contextlib
import hashlib
import http.server
import re
import socketserver
import threading
from collections import namedtuple
from urllib.parse import unquote, urlsplit

from minio import SECRET, send, signature

# `peer` tells connections apart. The names of `headers` are in lower case.
Request = namedtuple("Request", "method target headers body peer")

HANG_UP = object()  # This answer closes the connection without a word.


class _Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with contextlib.suppress(OSError):
            super().handle()

    def respond(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = Request(self.command, self.path, headers, body, self.client_address)
        self.server.requests.append(request)
        if (answer := self.server.answer(request)) is HANG_UP:
            self.close_connection = True
            return
        status, headers, body = answer
        self.send_response_only(status)
        if self.command == "HEAD":
            headers, body = {"Content-Length": len(body), **headers}, b""
        else:
            headers = {**headers, "Content-Length": len(body)}
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = respond


class Mock(socketserver.ThreadingTCPServer):
    """`answer(request)` gives the status, the headers and the body. `tls` is an SSLContext."""

    daemon_threads = True
    request_queue_size = 128

    def __init__(self, answer, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.answer, self.requests = answer, []
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.url = f"{'https' if tls else 'http'}://{self.address}"
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def server_close(self):
        self.shutdown()
        super().server_close()


def error(status, code, message="", **headers):
    body = f"<Error><Code>{code}</Code><Message>{message}</Message></Error>"
    return status, headers, body.encode()


def forward(request, address):
    headers = {name: value for name, value in request.headers.items() if name != "expect"}
    return send(address, request.method, request.target, request.body, headers)


class Objects(dict):
    """Answers as S3 does where MinIO differs: it takes any name. Its keys are HOST/PATH.

    It keeps no metadata, and lists nothing.
    """

    def __call__(self, request):
        path = urlsplit(request.target).path
        name, headers = request.headers["host"] + unquote(path), request.headers
        scope, signed, given = re.search(
            r"=\w+/(\S+), ?SignedHeaders=(\S+), ?Signature=(\w+)",
            headers["authorization"]).groups()
        digest = headers["x-amz-content-sha256"]
        if given != signature(SECRET, scope, request.method, path, "",
                              {header: headers[header] for header in signed.split(";")}, digest):
            return error(403, "SignatureDoesNotMatch")
        if digest != hashlib.sha256(request.body).hexdigest():
            return error(400, "XAmzContentSHA256Mismatch")
        if request.method == "PUT":
            if not self._conditions_hold(name, headers):
                return error(412, "PreconditionFailed")
            self[name] = request.body
            return 200, {}, b""
        if name not in self:
            return error(404, "NoSuchKey")
        if request.method == "DELETE":
            del self[name]
            return 204, {}, b""
        return 200, {"ETag": f'"{self._etag(name)}"'}, self[name]

    def _etag(self, name):
        return hashlib.md5(self[name]).hexdigest() if name in self else None

    def _conditions_hold(self, name, headers):
        if "if-match" in headers:
            return headers["if-match"].strip('"') == self._etag(name)
        return "if-none-match" not in headers or name not in self
