"""What deadlines cost in memory, and what a session workload costs the store."""

import random
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks import database as postgres
from benchmarks import memory, servers
from benchmarks.results import Results, markdown, mebibytes, significant
from benchmarks.servers import ITEMS, VALUE_BYTES, Figures, Weir
from e2e import harness, pb

BATCH = 5000
SESSIONS = 1000
REQUESTS = 20_000
SESSION_MS = 30 * 60 * 1000


def fill(weir: Weir, deadline: float | None) -> None:
    for first in range(0, ITEMS, BATCH):
        ttl_ms = 0 if deadline is None else int((deadline - time.time()) * 1000)
        puts = [{"put": {"key": b"benchmark:%06d" % n, "value": bytes(VALUE_BYTES),
                         "ttl_ms": ttl_ms}} for n in range(first, first + BATCH)]
        weir.daemon.cache.Batch(pb.BatchRequest(operations=puts))
    weir.flush()


def deadlines(results: Results) -> None:
    """The keys are clean when they expire, and the sweep goes on after their memory is back."""
    start = time.time()
    with servers.weir() as weir:
        idle = weir.resident_bytes()
        fill(weir, None)
        plain = memory.overhead(weir, idle)
    with servers.weir() as weir:
        idle = weir.resident_bytes()
        deadline = time.time() + 2 * (time.time() - start)
        fill(weir, deadline)
        extra = memory.overhead(weir, idle) - plain
        full = weir.resident_bytes() - idle
        assert time.time() < deadline, "the keys expired before they were measured"
        harness.wait_until(lambda: weir.resident_bytes() - idle < full / 10, timeout=600)
        took = time.time() - deadline
    results.judge("a deadline", "more bytes per item", f"{extra:.1f}", "", "≤ 16", extra <= 16)
    results.judge("a million keys expire in one second", "until 90% of their memory is back",
                  f"{took:.1f} s", "", "≤ 5 s", took <= 5)


def session_requests() -> list[tuple[int, bool]]:
    """Each has its session, and whether it changes that. The first of a session does."""
    chance = random.Random(1)
    seen: set[int] = set()
    requests = []
    for _ in range(REQUESTS):
        session = chance.randrange(SESSIONS)
        requests.append((session, session not in seen or chance.random() < 0.1))
        seen.add(session)
    return requests


def sessions_directly(database: Any) -> Figures:
    expires = f"now() + interval '{SESSION_MS} ms'"
    with tempfile.TemporaryDirectory(prefix="weir-bench-") as folder:
        script = Path(folder, "requests.sql")
        script.write_text("".join(
            f"SELECT value FROM kv WHERE key = '{session}' AND expires > now();\n"
            + (f"INSERT INTO kv VALUES ('{session}', '{'v' * VALUE_BYTES}', {expires}) ON CONFLICT "
               "(key) DO UPDATE SET value = excluded.value, expires = excluded.expires;\n"
               if changes else f"UPDATE kv SET expires = {expires} WHERE key = '{session}';\n")
            for session, changes in session_requests()))
        database.sql(f"\\i {script}")
    return {"rows": REQUESTS}


def sessions_through(weir: Weir) -> Figures:
    for session, changes in session_requests():
        key = b"%d" % session
        weir.daemon.get(key)
        if changes:
            weir.daemon.put(key, b"v" * VALUE_BYTES, ttl_ms=SESSION_MS)
        else:
            assert weir.daemon.cache.Expire(pb.ExpireRequest(key=key, ttl_ms=SESSION_MS)).found
    weir.flush()
    return {"rows": weir.daemon.stats().writebacks}


def sessions(results: Results) -> None:
    """Each request reads its session, and then saves or touches it. The counts hardly vary."""
    with servers.database() as database:
        database.sql("CREATE EXTENSION pg_stat_statements; ALTER TABLE kv ADD expires timestamptz;"
                     "CREATE INDEX ON kv(expires)")
        ways = {"straight to PostgreSQL":
                postgres.with_database_work(database, lambda: sessions_directly(database))}
        database.sql("TRUNCATE kv")
        with servers.weir(store=database.store(expires_column="expires")) as weir:
            ways["through Weir"] = postgres.with_database_work(database,
                                                               lambda: sessions_through(weir))
    results.others.append(markdown(
        ["sessions", "statements", "rows written", "WAL"],
        [[way, significant(figures["statements"]), significant(figures["rows"]),
          mebibytes(figures["wal"])] for way, figures in ways.items()]))
