"""Weir's Redis listener beside Redis, with redis-benchmark as the client of both."""

import csv
import functools
import subprocess

from benchmarks import servers
from benchmarks.results import Results, microseconds, per_second
from benchmarks.servers import Figures, Server
from e2e import harness

KEYS = 100_000


def load(server: Server, address: str, command: str, connections: int, depth: int,
         requests: int) -> Figures:
    host, port = address.split(":")
    words = ["redis-benchmark", "-h", host, "-p", port, "--csv", "-t", command, "-r", KEYS, "-d",
             servers.VALUE_BYTES, "-c", connections, "-P", depth, "-n", requests]
    before = server.cpu_seconds()
    with servers.on_core(servers.CLIENT_CORE):
        report = subprocess.check_output([str(word) for word in words], text=True)
    cpu = (server.cpu_seconds() - before) / requests
    row = next(csv.DictReader(report.splitlines()))
    return {"cpu": cpu, "rate": float(row["rps"]), "resident": server.resident_bytes(),
            "p50": float(row["p50_latency_ms"]) / 1000, "p99": float(row["p99_latency_ms"]) / 1000}


def beside_redis(results: Results) -> None:
    address = harness.free_address()
    with (servers.weir(redis={"listen": address}) as weir, servers.redis(durable=True) as redis):
        both = [(weir, address), (redis, str(redis.client[-1]))]
        # The keys are random, so this leaves fewer than one in 100,000 of them unwritten.
        for server, at in both:
            for command in "set", "incr":
                load(server, at, command, 50, 32, 12 * KEYS)

        def measure(work: str, command: str, connections: int, depth: int,
                    requests_a_second: int) -> tuple[Figures, Figures]:
            weir.flush()
            requests = int(requests_a_second * results.seconds)
            medians = results.alternate({
                server.name: functools.partial(load, server, at, command, connections, depth,
                                               requests) for server, at in both})
            results.add_loads(work, medians)
            return medians["Weir"], medians["Redis"]

        for work, figure, connections, depth, pace, target in [
                ("`GET`, 50 connections", "cpu", 50, 1, 50_000, 1.0),
                ("`GET`, one in flight", "p50", 1, 1, 15_000, 1.1),
                ("`GET`, pipelined by 32", "cpu", 50, 32, 500_000, 0.7)]:
            ours, theirs = measure(work, "get", connections, depth, pace)
            results.judge_ratio(work, "server CPU per key" if figure == "cpu" else figure,
                                microseconds, ours[figure], "Redis", theirs[figure], target)
        for command in "set", "incr":
            for how, depth, pace, target in [("pipelined by 32", 32, 250_000, 1.25),
                                             ("50 connections", 1, 25_000, 1.0)]:
                work = f"durable `{command.upper()}`, {how}"
                ours, theirs = measure(work, command, 50, depth, pace)
                results.judge_ratio(work, "commands", per_second, ours["rate"], "Redis",
                                    theirs["rate"], target, at_least=True)
