"""A real S3 server, and a client for it that shares no code with Weir's."""

import base64
import contextlib
import hashlib
import hmac
import http.client
import json
import os
import shutil
import subprocess
import time
from pathlib import Path
from urllib.parse import quote, unquote_plus, urlencode
from xml.etree import ElementTree

from harness import TIMEOUT, free_address, wait_until

PROGRAM = shutil.which("minio")
KEY, SECRET = "testkey", "testsecret123"
BUCKET = "weir"
KMS_KEY = "test-key"


def signature(secret, scope, method, path, query, headers, digest):
    """Signature Version 4. `headers` are the signed ones, with names in lower case."""
    names = sorted(headers)
    request = "\n".join([
        method, path, query, *(f"{name}:{headers[name]}" for name in names), "", ";".join(names),
        digest])
    text = "\n".join([
        "AWS4-HMAC-SHA256", headers["x-amz-date"], scope,
        hashlib.sha256(request.encode()).hexdigest()])
    key = f"AWS4{secret}".encode()
    for part in [*scope.split("/"), text]:
        key = hmac.digest(key, part.encode(), "sha256")
    return key.hex()


def send(address, method, target, body, headers):
    """Gives the status, the headers and the body."""
    with contextlib.closing(http.client.HTTPConnection(address, timeout=TIMEOUT)) as connection:
        connection.request(method, target, body, headers)
        response = connection.getresponse()
        return response.status, dict(response.getheaders()), response.read()


class Minio:
    """MinIO on loopback, with the bucket BUCKET."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.address = free_address()
        self.start()
        assert self.call("PUT", f"/{BUCKET}")[0] == 200

    def start(self):
        env = {
            "HOME": str(self.folder), "PATH": os.defpath, "MINIO_ROOT_USER": KEY,
            "MINIO_ROOT_PASSWORD": SECRET, "MINIO_UPDATE": "off", "MINIO_BROWSER": "off",
            "MINIO_CALLHOME_ENABLE": "off",
            "MINIO_KMS_SECRET_KEY": f"{KMS_KEY}:{base64.b64encode(bytes(range(32))).decode()}"}
        with (self.folder / "minio.log").open("ab") as log:
            self.process = subprocess.Popen(
                [PROGRAM, "server", "--address", self.address, self.folder / "data"], env=env,
                stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        wait_until(self._ready, "MinIO to start")

    def _ready(self):
        assert self.process.poll() is None, (self.folder / "minio.log").read_text()
        with contextlib.suppress(OSError):
            return self.call("GET", "/")[0] == 200

    def kill(self):
        self.process.kill()
        self.process.wait()

    def call(self, method, path, body=b"", query=(), service="s3", headers=()):
        """Gives the status and the body."""
        status, _, answer = self._exchange(method, path, body, query, service, headers)
        return status, answer

    def _exchange(self, method, path, body=b"", query=(), service="s3", headers=()):
        path, query = quote(path), urlencode(sorted(dict(query).items()), quote_via=quote)
        now = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        digest = hashlib.sha256(body).hexdigest()
        scope = f"{now[:8]}/us-east-1/{service}/aws4_request"
        headers = {"host": self.address, "x-amz-content-sha256": digest, "x-amz-date": now,
                   **dict(headers)}
        headers["authorization"] = (
            f"AWS4-HMAC-SHA256 Credential={KEY}/{scope}, "
            f"SignedHeaders={';'.join(sorted(headers))}, "
            f"Signature={signature(SECRET, scope, method, path, query, headers, digest)}")
        return send(self.address, method, f"{path}?{query}", body, headers)

    def put(self, name, value, headers=()):
        assert self.call("PUT", f"/{BUCKET}/{name}", value, headers=headers)[0] == 200

    def get(self, name):
        status, body = self.call("GET", f"/{BUCKET}/{name}")
        assert status in (200, 404), body
        return body if status == 200 else None

    def headers(self, name):
        """Those of an object that exists, with names in lower case."""
        status, headers, _ = self._exchange("HEAD", f"/{BUCKET}/{name}")
        assert status == 200
        return {header.lower(): value for header, value in headers.items()}

    def names(self, prefix=""):
        found, query = [], {"list-type": "2", "prefix": prefix, "encoding-type": "url"}
        while True:
            page = ElementTree.fromstring(self.call("GET", f"/{BUCKET}", query=query)[1])
            found += [unquote_plus(key.text) for key in page.iterfind("{*}Contents/{*}Key")]
            query["continuation-token"] = page.findtext("{*}NextContinuationToken")
            if not query["continuation-token"]:
                return found

    def temporary_keys(self, *statements):
        """A session's AccessKeyId, SecretAccessKey and SessionToken; limited to any statements."""
        form = {"Action": "AssumeRole", "Version": "2011-06-15"}
        if statements:
            form["Policy"] = json.dumps({"Version": "2012-10-17", "Statement": statements})
        status, body = self.call("POST", "/", urlencode(form).encode(), service="sts",
                                 headers={"content-type": "application/x-www-form-urlencoded"})
        assert status == 200, body
        found = ElementTree.fromstring(body)
        return {name: found.findtext(f".//{{*}}{name}")
                for name in ("AccessKeyId", "SecretAccessKey", "SessionToken")}
