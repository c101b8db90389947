"""Starts each server on the server's core, and loads it from the client's."""

import contextlib
import ctypes
import dataclasses
import json
import os
import re
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, Iterator, Sequence

from e2e import harness, postgres

MIB = 1 << 20
ITEMS = 1_000_000
KEY_BYTES = 16
VALUE_BYTES = 100
# The prefix and six digits make a key.
DATA = {"prefix": "benchmark:", "keys": ITEMS, "value_size": VALUE_BYTES}
# Every server has room for all the items, dirty or not.
ROOM_MIB = 1024

PROGRAMS = harness.BINARY.parent / "tests/benchmarks"
CORES = sorted(os.sched_getaffinity(0))
SERVER_CORE, CLIENT_CORE = CORES[-1], CORES[0]

Figures = dict[str, float]


@contextlib.contextmanager
def on_core(core: int) -> Iterator[None]:
    """Pins the processes that are started meanwhile."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core})
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


@dataclasses.dataclass
class Server:
    name: str
    pid: int
    client: Sequence[object]  # The command that loads it, before the flags of `weir bench`.
    speaks_grpc: bool = False

    def cpu_seconds(self) -> float:
        """Of all its threads, in the kernel too."""
        clock = ctypes.c_int()
        if error := ctypes.CDLL(None).clock_getcpuclockid(self.pid, ctypes.byref(clock)):
            raise OSError(error, f"{self.name} has gone")
        return time.clock_gettime(clock.value)

    def resident_bytes(self, field: str = "VmRSS") -> int:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(re.findall(rf"{field}:\s+(\d+) kB", status)[0]) * 1024

    def run_client(self, pipeline: bool = False, **flags: object) -> Any:
        """Gives its report. A wrong value or a failed request is an error."""
        command = [*self.client, *(["--pipeline"] if pipeline and self.speaks_grpc else [])]
        for name, value in {**DATA, **flags}.items():
            command += ["--" + name.replace("_", "-"), value]
        with on_core(CLIENT_CORE):
            return json.loads(subprocess.check_output([str(word) for word in command]))

    def prepare(self, how: str = "write", **flags: object) -> None:
        """Writes or reads every key."""
        self.run_client(pipeline=True, prepare=how, requests=0, **flags)

    def measure(self, pipeline: bool = False, **flags: object) -> Figures:
        before = self.cpu_seconds()
        report = self.run_client(pipeline, prepare="none", **flags)
        keys = report["reads"] + report["writes"]
        return {"cpu": (self.cpu_seconds() - before) / keys, "rate": report["keys_per_second"],
                "resident": self.resident_bytes(), **report["latency_seconds"],
                "miss_share": report.get("store", {}).get("misses", 0) / keys}


def is_listening(address: str) -> bool:
    host, port = address.split(":")
    with socket.socket() as probe:
        return probe.connect_ex((host, int(port))) == 0


@contextlib.contextmanager
def running(address: str, *command: object) -> Iterator[int]:
    """Gives the process's id. It runs in a temporary folder."""
    with tempfile.TemporaryDirectory(prefix="weir-bench-") as folder:
        with on_core(SERVER_CORE):
            process = subprocess.Popen([str(word) for word in command], cwd=folder,
                                       stdout=subprocess.DEVNULL)
        try:
            harness.wait_until(lambda: is_listening(address), f"{command} to listen")
            yield process.pid
        finally:
            process.kill()
            process.wait()


def weir_client(address: str) -> list[object]:
    return [harness.BINARY, "bench", "--address", address, "--store", "default", "--json"]


class Weir(Server):
    def __init__(self, daemon: Any) -> None:
        super().__init__("Weir", daemon.process.pid, weir_client(daemon.address), speaks_grpc=True)
        self.daemon = daemon

    def flush(self) -> None:
        self.daemon.flush(timeout=600)


@contextlib.contextmanager
def weir(core: int = SERVER_CORE, memory_mib: int = ROOM_MIB, **config: object) -> Iterator[Weir]:
    with tempfile.TemporaryDirectory(prefix="weir-bench-") as folder:
        daemon = harness.Daemon(folder, memory={"size": memory_mib * MIB}, **config)
        try:
            with on_core(core):
                daemon.start()
            yield Weir(daemon)
        finally:
            daemon.disconnect()
            daemon.kill()


@contextlib.contextmanager
def empty_server() -> Iterator[Server]:
    address = harness.free_address()
    with running(address, PROGRAMS / "empty_server", address) as pid:
        yield Server("empty gRPC server", pid, weir_client(address), speaks_grpc=True)


@contextlib.contextmanager
def redis(durable: bool = False, huge_pages: bool = True, folder: str = ".") -> Iterator[Server]:
    """It takes no snapshots, and never rewrites its log. Huge pages make it faster and larger."""
    address = harness.free_address()
    host, port = address.split(":")
    with running(address, "env", f"MALLOC_CONF=thp:{'always' if huge_pages else 'never'}",
                 "redis-server", "--bind", host, "--port", port, "--save", "",
                 "--disable-thp", "no", "--appendonly", "yes" if durable else "no",
                 "--appendfsync", "always", "--auto-aof-rewrite-percentage", 0,
                 "--latency-tracking", "no", "--dir", folder, "--logfile", "log") as pid:
        yield Server("Redis", pid, [PROGRAMS / "peer_load", "redis", address])


@contextlib.contextmanager
def memcached() -> Iterator[Server]:
    address = harness.free_address()
    host, port = address.split(":")
    with running(address, "memcached", "--listen", host, "--port", port, "--user", "nobody",
                 "--threads", 1, "--memory-limit", ROOM_MIB, "--disable-cas",
                 "--max-reqs-per-event", 1000) as pid:
        yield Server("memcached", pid, [PROGRAMS / "peer_load", "memcached", address])


@contextlib.contextmanager
def database(**settings: str) -> Iterator[Any]:
    """A Database with an empty table `kv`, in a PostgreSQL whose commits are durable."""
    with tempfile.TemporaryDirectory(prefix="weir-bench-") as folder:
        with on_core(SERVER_CORE):
            server = postgres.Server(postgres.find_programs(), folder).start(
                fsync="on", shared_buffers="512MB", max_wal_size="4GB", **settings)
        try:
            made = postgres.Database(server, "postgres")
            made.sql("CREATE TABLE kv(key bytea PRIMARY KEY, value bytea)")
            yield made
        finally:
            server.stop(crash=True)
