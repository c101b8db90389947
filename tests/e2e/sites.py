"""An empty place for each kind of remote store, and the means to make trouble there.

As a program, it serves them to the conformance suite, which sends it one command a line.
"""

import contextlib
import itertools
import os
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from harness import TIMEOUT, free_address, wait_until
from http_mock import Mock, error, forward
from minio import BUCKET, KEY, PROGRAM, SECRET, Minio
from plug_ins import EXAMPLE, Claimless, Example, start_server
from stubs import FOLDER

EXPIRY_HEADER = "x-amz-meta-weir-expires-ms"

_numbers = itertools.count()


class Gate:
    """Holds up each write of one value until it is opened."""

    def __init__(self):
        self.value = None
        self.reached, self.opened, self.passed = (threading.Event() for _ in range(3))

    @contextlib.contextmanager
    def around(self, values):
        held = self.value in values
        if held:
            self.reached.set()
            self.opened.wait(TIMEOUT)
        try:
            yield
        finally:
            if held:
                self.passed.set()


class S3Site:
    """A new prefix of MinIO's bucket. `settings` go through a proxy, which makes the trouble."""

    def __init__(self, minio):
        self.minio, self.prefix = minio, f"site-{next(_numbers)}/"
        self.claim_name = self.prefix[:-1] + ".weir-claim"
        self.refused, self.gate, self.unblocked = None, Gate(), threading.Event()
        self.unblocked.set()
        self.fault = lambda request: None  # May give an answer in MinIO's place.
        self.proxy = Mock(self._answer)
        self.address = self.proxy.address
        self.place = {"kind": "s3", "bucket": BUCKET, "prefix": self.prefix,
                      "endpoint": f"http://{minio.address}"}
        self.direct = {**self.place, "access_key_id": KEY, "secret_access_key": SECRET}
        self.settings = {**self.direct, "endpoint": self.proxy.url}
        self.kill, self.start = minio.kill, minio.start

    def _answer(self, request):
        if request.method not in ("GET", "HEAD"):
            self.unblocked.wait(TIMEOUT)
        if request.body == self.refused:
            return error(400, "EntityTooLarge", "refused")
        with self.gate.around([request.body]):
            return self.fault(request) or forward(request, self.minio.address)

    def close(self):
        self.unblock()
        self.gate.opened.set()
        self.proxy.server_close()

    def refuse(self, value):
        self.refused = value and value.encode()

    def answer(self, key, status):
        """Every request for that key gets this HTTP status."""
        self.fault = lambda request: (
            (int(status), {}, b"") if request.target.endswith("/" + key) else None)

    def block(self):
        self.unblocked.clear()

    def unblock(self):
        self.unblocked.set()

    def rows(self):
        return {name.removeprefix(self.prefix).encode(): self.minio.get(name)
                for name in self.minio.names(self.prefix)}

    def keys(self):
        return {name.removeprefix(self.prefix).encode() for name in self.minio.names(self.prefix)}

    def deadlines(self):
        headers = {key: self.minio.headers(self.prefix + key.decode()) for key in self.keys()}
        return {key: int(its[EXPIRY_HEADER]) for key, its in headers.items()
                if EXPIRY_HEADER in its}

    def plant(self, key, value, deadline):
        """Writes a key behind Weir's back. `deadline` is in milliseconds since 1970, or None."""
        self.minio.put(self.prefix + key, value, {EXPIRY_HEADER: str(deadline)} if deadline else {})

    def claim(self):
        return self.minio.get(self.claim_name)

    def set_claim(self, text):
        self.minio.put(self.claim_name, text)


class ExampleSite:
    """examples/store.py, run as a user would run it."""

    def __init__(self, folder):
        self.path, self.address = Path(folder, f"site-{next(_numbers)}.db"), free_address()
        self.settings = self.direct = {"kind": "grpc", "address": self.address}
        self.start()
        self.db = sqlite3.connect(self.path, timeout=TIMEOUT, isolation_level=None)

    def start(self):
        self.process = subprocess.Popen(
            [sys.executable, EXAMPLE, self.address, self.path], stdin=subprocess.DEVNULL,
            stdout=sys.stderr, env={**os.environ, "PYTHONPATH": str(FOLDER)})
        wait_until(self._listens, "the plug-in to start")

    def _listens(self):
        assert self.process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", int(self.address.split(":")[1]))) == 0

    def kill(self):
        self.process.kill()
        self.process.wait()

    def close(self):
        self.db.close()
        self.kill()

    def refuse(self, value):
        self.db.execute("DROP TRIGGER IF EXISTS refuse")
        if value:
            self.db.execute(
                "CREATE TRIGGER refuse BEFORE INSERT ON kv "
                f"WHEN new.value = x'{value.encode().hex()}' "
                "BEGIN SELECT RAISE(ABORT, 'refused'); END")

    def block(self):
        self.db.execute("BEGIN IMMEDIATE")

    def unblock(self):
        self.db.rollback()

    def rows(self):
        return dict(self.db.execute("SELECT * FROM kv WHERE key != ?", [b".weir-claim"]))

    def keys(self):
        return set(self.rows())

    def deadlines(self):
        return dict(self.db.execute("SELECT * FROM deadlines"))

    def plant(self, key, value, deadline):
        with self.db:
            self.db.execute("BEGIN IMMEDIATE")
            self.db.execute("INSERT INTO kv VALUES (?, ?)", [key.encode(), value])
            if deadline:
                self.db.execute("INSERT INTO deadlines VALUES (?, ?)", [key.encode(), deadline])

    def claim(self):
        return (self.db.execute("SELECT claim FROM claims WHERE id = 0").fetchone() or [b""])[0]

    def set_claim(self, text):
        self.db.execute("REPLACE INTO claims VALUES (0, ?)", [text])


class ServicerSite(ExampleSite):
    """The example or a variant of it, in this process and behind a gate."""

    def __init__(self, folder, servicer=Example, **options):
        self.servicer, self.options, self.gate = servicer, options, Gate()
        super().__init__(folder)

    def start(self):
        servicer = self.servicer(self.path)
        write = servicer.Write

        def gated(request, context):
            with self.gate.around([item.value for item in request.items]):
                return write(request, context)

        servicer.Write = gated
        self.server = start_server(servicer, self.address, **self.options)

    def kill(self):
        self.gate.opened.set()
        self.server.stop(None).wait()


class ClaimlessSite(ServicerSite):
    def __init__(self, folder):
        super().__init__(folder, Claimless)

    def claim(self):
        return self.db.execute("SELECT value FROM kv WHERE key = ?", [b".weir-claim"]).fetchone()[0]

    def set_claim(self, text):
        self.db.execute("REPLACE INTO kv VALUES (?, ?)", [b".weir-claim", text])


def serve_commands(folder, servers, current):
    makers = {"example": lambda: ExampleSite(folder), "claimless": lambda: ClaimlessSite(folder)}
    if PROGRAM:
        minio = Minio(folder)
        servers.callback(minio.kill)
        makers["s3"] = lambda: S3Site(minio)
    for command, *words in map(str.split, sys.stdin):
        answer = ""
        if command == "new" and words[0] in makers:
            current.close()
            site = current.enter_context(contextlib.closing(makers[words[0]]()))
            answer = site.address
        elif command == "prefix":
            answer = site.prefix
        elif command != "new":
            getattr(site, command)(*words)
        print(answer, flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="weir-") as _folder:
        with contextlib.ExitStack() as _servers, contextlib.ExitStack() as _current:
            serve_commands(_folder, _servers, _current)
