"""Weir in front of PostgreSQL, beside PostgreSQL alone."""

import re
import tempfile
import time
from pathlib import Path
from typing import Any, Callable

from benchmarks import servers
from benchmarks.results import (Format, Results, markdown, mebibytes, microseconds, per_second,
                                significant)
from benchmarks.servers import CLIENT_CORE, ITEMS, Figures, Server, Weir

# Prints the table as statements of 1,000 rows, in the order of its index.
AS_UPSERTS = """
  SELECT 'INSERT INTO kv VALUES ' || string_agg(pair, ',' ORDER BY n)
         || ' ON CONFLICT (key) DO UPDATE SET value = excluded.value;'
  FROM (SELECT format('(%L,%L)', encode(key, 'escape'), encode(value, 'escape')) AS pair,
               row_number() OVER (ORDER BY key) - 1 AS n FROM kv) numbered
  GROUP BY n / 1000 ORDER BY n / 1000"""

OVERWRITES: Any = {"keys": 10_000, "zipf": 0.99, "reads": "0%", "requests": 100_000}
OVERWRITE_COLUMNS: dict[str, tuple[str, Format]] = {
    "rate": ("writes", per_second), "p50": ("p50", microseconds), "p99": ("p99", microseconds),
    "statements": ("statements", significant), "rows": ("rows written", significant),
    "wal": ("WAL", mebibytes), "journal": ("Weir's own disk writes", mebibytes)}


def filling_rate(database: Any, fill: Callable[[], object]) -> Figures:
    database.sql("TRUNCATE kv; CHECKPOINT")
    start = time.monotonic()
    fill()
    seconds = time.monotonic() - start
    assert int(database.sql("SELECT count(*) FROM kv")) == ITEMS
    return {"rate": ITEMS / seconds}


def drain(results: Results) -> None:
    """PostgreSQL has the server's core, and Weir or psql the other."""
    with (servers.database(shared_preload_libraries="", autovacuum="off") as database,
          servers.weir(core=CLIENT_CORE, store=database.store()) as weir,
          tempfile.TemporaryDirectory(prefix="weir-bench-") as folder):
        upserts = Path(folder, "upserts.sql")

        def by_weir() -> Figures:
            weir.prepare()
            assert weir.daemon.stats().dirty_items == ITEMS
            return filling_rate(database, weir.flush)

        def by_psql() -> Figures:
            if not upserts.exists():
                database.sql(f"\\o {upserts}\n{AS_UPSERTS}")
            with servers.on_core(CLIENT_CORE):
                return filling_rate(database, lambda: database.sql(f"\\i {upserts}"))

        medians = results.alternate({"Weir": by_weir, "psql": by_psql})
    results.judge_ratio("draining one million dirty items to PostgreSQL", "rows", per_second,
                        medians["Weir"]["rate"], "`psql`", medians["psql"]["rate"], 0.8,
                        at_least=True)


def with_database_work(database: Any, trial: Callable[[], Figures]) -> Figures:
    database.sql("VACUUM kv; CHECKPOINT; SELECT pg_stat_statements_reset()")
    before = database.sql("SELECT pg_current_wal_insert_lsn()")
    figures = trial()
    counts = database.sql(f"SELECT sum(calls), pg_current_wal_insert_lsn() - '{before}' "
                          "FROM pg_stat_statements")
    return {**figures, **dict(zip(["statements", "wal"], map(float, counts.split("|"))))}


def written_to_disk(server: Server) -> int:
    return int(re.findall(r"\nwrite_bytes: (\d+)", Path(f"/proc/{server.pid}/io").read_text())[0])


def overwrite_through(weir: Weir) -> Figures:
    """The flush at the end is in every figure but the latencies."""
    rows, journal = weir.daemon.stats().writebacks, written_to_disk(weir)
    figures = weir.measure(**OVERWRITES)
    start = time.monotonic()
    weir.flush()
    seconds = OVERWRITES["requests"] / figures["rate"] + time.monotonic() - start
    return {**figures, "rate": OVERWRITES["requests"] / seconds,
            "rows": weir.daemon.stats().writebacks - rows,
            "journal": written_to_disk(weir) - journal}


def overwrite_directly(database: Any) -> Figures:
    server = Server("PostgreSQL", database.server.process.pid,
                    [servers.PROGRAMS / "peer_load", "postgres", database.url])
    return {**server.measure(connections=32, **OVERWRITES), "rows": OVERWRITES["requests"],
            "journal": 0}


def overwrites(results: Results) -> None:
    """Weir shares the server's core with PostgreSQL."""
    with servers.database() as database, servers.weir(store=database.store()) as weir:
        database.sql("CREATE EXTENSION pg_stat_statements")
        weir.prepare(keys=OVERWRITES["keys"])
        weir.flush()
        medians = results.alternate({
            "straight to PostgreSQL":
                lambda: with_database_work(database, lambda: overwrite_directly(database)),
            "through Weir": lambda: with_database_work(database, lambda: overwrite_through(weir))})
    results.others.append(markdown(
        ["overwrites", *(head for head, _ in OVERWRITE_COLUMNS.values())],
        [[way, *(show(figures[figure]) for figure, (_, show) in OVERWRITE_COLUMNS.items())]
         for way, figures in medians.items()]))
