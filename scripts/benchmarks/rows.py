"""Rows of several columns: beside the same updates in PostgreSQL, and beside single values."""

import time
from functools import partial
from typing import Any

from benchmarks import servers
from benchmarks.database import OVERWRITES, with_database_work
from benchmarks.results import Results, per_second, significant
from benchmarks.servers import Figures, Server, Weir
from e2e import harness

# The load's keys are the numbers from 0 on, with leading zeros.
TABLE = f"""CREATE EXTENSION pg_stat_statements; DROP TABLE kv;
  CREATE TABLE kv(key bigint PRIMARY KEY, count bigint, cost numeric(12,4), seen timestamptz);
  INSERT INTO kv SELECT n, 0, 0 FROM generate_series(0, {OVERWRITES["keys"] - 1}) n"""
LOAD: Any = {**OVERWRITES, "prefix": "0"}
ROWS = 200_000
WAYS = {"one to a call": "weir-rows", "in a pipeline": "weir-rows-pipeline"}


def update_through(weir: Weir, kind: str) -> Figures:
    """It starts with nothing cached, and ends with a flush."""
    weir.daemon.invalidate()
    before = weir.daemon.stats().stores[0]
    loader = Server("Weir", weir.pid,
                    [servers.PROGRAMS / "peer_load", kind, weir.daemon.address])
    rate = loader.measure(**LOAD)["rate"]
    start = time.monotonic()
    weir.flush()
    after = weir.daemon.stats().stores[0]
    return {
        "rate": LOAD["requests"] / (LOAD["requests"] / rate + time.monotonic() - start),
        "loads": after.read_requests - before.read_requests,
        "writes": after.write_requests - before.write_requests
    }


def updates(results: Results) -> None:
    """Weir shares the server's core with PostgreSQL."""
    with servers.database() as database:
        database.sql(TABLE)
        straight = Server("PostgreSQL", database.server.process.pid,
                          [servers.PROGRAMS / "peer_load", "postgres-rows", database.url])
        for how, more in [("", {}), (", blocks of 1,000", {
                "blocks": {
                    "by": "number",
                    "size": 1000
                }
        })]:
            with servers.weir(
                    store=database.store(columns=["count", "cost", "seen"], **more)) as weir:
                trials = {"straight": partial(straight.measure, connections=32, **LOAD)}
                trials |= {way: partial(update_through, weir, kind) for way, kind in WAYS.items()}
                medians = results.alternate({
                    name: partial(with_database_work, database, trial)
                    for name, trial in trials.items()
                })
                weir.daemon.stop()
            for way in WAYS:
                ours, work = medians[way], f"updates of three columns, {way}{how}"
                results.judge_ratio(work, "writes", per_second, ours["rate"], "PostgreSQL",
                                    medians["straight"]["rate"], 3, at_least=True)
                results.judge(
                    work, "statements on the table",
                    f"{significant(ours['writes'])} to write, {significant(ours['loads'])} to load",
                    f"PostgreSQL: {significant(medians['straight']['statements'])}", "≤ 50",
                    ours["writes"] + ours["loads"] <= 50)
        runs = 2 * (1 + len(WAYS)) * results.rounds
        assert int(database.sql("SELECT sum(count) FROM kv")) == runs * LOAD["requests"]


def bytes_per_entry(database: Any, kind: str, **settings: object) -> float:
    """Of entries that are loaded, by the daemon's own account."""
    with servers.weir(store=database.store(table="small", mode="read_only", **settings)) as weir:
        for first in range(0, ROWS, 5000):
            reads = [{kind: {"key": b"%d" % n}} for n in range(first, first + 5000)]
            weir.daemon.cache.Batch(harness.pb.BatchRequest(operations=reads))
        stats = weir.daemon.stats()
        assert stats.items == ROWS
        return float(stats.memory_bytes / ROWS)


def memory(results: Results) -> None:
    with servers.database() as database:
        database.sql(
            f"""CREATE TABLE small AS SELECT n AS key, n % 1000 AS a, n AS b, n % 2 = 0 AS c,
                           md5(n::text)::varchar(8) AS d
                           FROM generate_series(0, {ROWS}) n;
                         ALTER TABLE small ADD PRIMARY KEY (key), ADD value text;
                         UPDATE small SET value = a::text || b || c || d""")
        results.judge_ratio("a row of four small columns", "bytes", significant,
                            bytes_per_entry(database, "get_row", columns=list("abcd")),
                            "a value of the same bytes", bytes_per_entry(database, "get"), 1.3)
