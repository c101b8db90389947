"""Hits and durable writes, beside the peers."""

import contextlib
import functools
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, Iterator, Sequence

from benchmarks import servers
from benchmarks.results import Results, microseconds, per_second
from benchmarks.servers import Figures, Server
from e2e import harness

EMPTY = "empty gRPC server"
CPU = "server CPU per key"


@contextlib.contextmanager
def filled_servers() -> Iterator[list[Server]]:
    with (servers.weir() as weir, servers.empty_server() as empty, servers.redis() as redis,
          servers.memcached() as memcached):
        everyone = [weir, empty, redis, memcached]
        for server in everyone:
            server.prepare()
        weir.flush()
        yield everyone


def hits(results: Results, everyone: Sequence[Server], work: str,
         **flags: Any) -> dict[str, Figures]:
    flags = {"reads": "100%", "duration": f"{results.seconds}s", **flags}
    medians = results.alternate(
        {server.name: functools.partial(server.measure, **flags) for server in everyone})
    assert medians["Weir"]["miss_share"] == 0
    results.add_loads(work, medians)
    return medians


def pipeline_hits(results: Results, everyone: Sequence[Server]) -> None:
    work = "hits, `Pipeline`, 128 keys a message"
    medians = hits(results, everyone, work, pipeline=True, batch=128)
    best = min(["Redis", "memcached"], key=lambda peer: medians[peer]["cpu"])
    results.judge_ratio(work, CPU, microseconds, medians["Weir"]["cpu"], best,
                        medians[best]["cpu"], 0.9)


def batch_hits(results: Results, everyone: Sequence[Server]) -> None:
    work = "hits, `BatchGet` of 32"
    medians = hits(results, everyone, work, batch=32)
    results.judge_ratio(work, CPU, microseconds, medians["Weir"]["cpu"], EMPTY,
                        medians[EMPTY]["cpu"], 1.25)


def unary_hits(results: Results, everyone: Sequence[Server]) -> None:
    for work, in_flight, measure, figure in [
            ("hits, unary `Get`, 32 in flight", 32, CPU, "cpu"),
            ("hits, unary `Get`, one in flight", 1, "p50", "p50")]:
        medians = hits(results, everyone, work, in_flight=in_flight)
        results.judge_ratio(work, measure, microseconds, medians["Weir"][figure], EMPTY,
                            medians[EMPTY][figure], 1.1)
        results.compare(work, measure, medians["Weir"][figure], "Redis `GET`",
                        medians["Redis"][figure])


def durable_writes(results: Results) -> None:
    with servers.weir() as weir, servers.redis(durable=True) as redis:
        weir.prepare()
        redis.prepare()
        for batch, target in [(128, 1.25), (32, 1.0)]:
            work = f"durable writes, `Pipeline`, {batch} a message"
            flags: Any = {"pipeline": True, "reads": "0%", "batch": batch,
                          "duration": f"{results.seconds}s"}
            # Redis syncs after reading 16 KiB of each connection, so it does best with many.
            medians = results.alternate({"Weir": lambda: weir.measure(**flags),
                                         "Redis": lambda: redis.measure(connections=32, **flags)})
            results.add_loads(work, medians)
            results.judge_ratio(work, "keys", per_second, medians["Weir"]["rate"], "Redis",
                                medians["Redis"]["rate"], target, at_least=True)


def recovery(results: Results) -> None:
    """Each server is killed with a million items in its log, and timed until it has them all."""
    with (servers.weir() as weir, tempfile.TemporaryDirectory(prefix="weir-bench-") as folder):
        weir.prepare()
        with servers.redis(durable=True, folder=folder) as redis:
            redis.prepare()

        def restart_weir() -> Figures:
            weir.daemon.kill()
            start = time.monotonic()
            with servers.on_core(servers.SERVER_CORE):
                weir.daemon.launch()
            harness.wait_until(lambda: " serving\n" in weir.daemon.log)
            took = time.monotonic() - start
            assert f"recovered {servers.ITEMS:,} unstored writes" in weir.daemon.log
            return {"seconds": took}

        def restart_redis() -> Figures:
            start = time.monotonic()
            with servers.redis(durable=True, folder=folder):
                log = Path(folder, "log")
                harness.wait_until(lambda: "Ready to accept" in log.read_text())
                took = time.monotonic() - start
            assert "DB loaded from append only file" in log.read_text()
            log.unlink()
            return {"seconds": took}

        Path(folder, "log").unlink()
        medians = results.alternate({"Weir": restart_weir, "Redis": restart_redis})
    results.judge_ratio("recovery of a million dirty items", "time", microseconds,
                        medians["Weir"]["seconds"], "Redis", medians["Redis"]["seconds"], 1.0)


def hits_beside_misses(results: Results) -> None:
    """The store stands for another machine, so it runs only while the daemon does not."""
    work = "hits while the store takes 100 ms a call"
    address = harness.free_address()
    store = {"kind": "grpc", "address": address, "claim": "assume"}
    flags: Any = {"reads": "100%", "rate": 5000, "in_flight": 1000,
                  "duration": f"{results.seconds}s"}
    with (servers.running(address, "chrt", "--idle", 0, "env",
                          f"PYTHONPATH={Path(__file__).parent.parent}", sys.executable, "-m",
                          "benchmarks.slow_store", address),
          servers.weir(store=store) as weir):
        weir.prepare()
        medians = results.alternate({"a tenth miss": lambda: weir.measure(misses="10%", **flags),
                                     "none miss": lambda: weir.measure(**flags)})
    results.add_loads(work, {f"Weir, {name}": figures for name, figures in medians.items()})
    results.judge_ratio(f"{work} and a tenth of requests miss", "p99 of the hits", microseconds,
                        medians["a tenth miss"]["p99"], "no misses", medians["none miss"]["p99"], 3)
