"""Prefetch from real stores. With -s, the tests print the figures of docs/blocks.md."""

import random

import pytest

from harness import TIMEOUT, weir
from stubs import pb

pytest_plugins = ["postgres"]

ROWS = 1_000_000
BLOCKS = {"by": "number", "size": 64}


@pytest.fixture(scope="module")
def table(postgres_server):
    """A database of numbered rows with 100-byte values."""
    database = postgres_server.new_database()
    database.sql(f"""CREATE UNLOGGED TABLE kv(key bigint PRIMARY KEY, value text);
        INSERT INTO kv SELECT n, lpad(n::text, 100) FROM generate_series(0, {ROWS - 1}) n;
        ANALYZE kv""")
    return database


def read(serve, table, numbers, blocks=BLOCKS, **memory):
    """Reads the rows from cold, one at a time. Gives the store's statistics."""
    store = table.store(mode="read_only", **({"blocks": blocks} if blocks else {}))
    daemon = serve(unix=True, store=store, memory=memory)
    for number in numbers:
        answer = daemon.cache.Get(pb.GetRequest(key=b"%d" % number), timeout=TIMEOUT)
        assert answer.value == b"%100d" % number
    stats = daemon.stats().stores[0]
    daemon.stop()
    return stats


def test_a_scan_takes_one_query_a_block(serve, table):
    before = table.statements()
    stats = read(serve, table, range(64_000))
    queries = table.statements() - before
    print(f"scan: {queries} statements, {stats.loads} loads")
    assert 1000 <= stats.loads <= queries <= 1100
    assert stats.block_hits == 64_000 - stats.loads


def test_auto_beats_both_extremes_when_hot_keys_are_mixed_with_a_scan(serve, table):
    choose = random.Random(1)
    hot = choose.sample(range(ROWS), 500)
    numbers = [number for row in range(6000) for number in (row, choose.choice(hot))]
    loads = {share: read(serve, table, numbers, size="512KiB", block_share=share).loads
             for share in ("auto", "0%", "100%")}
    print("mixed:", loads)
    assert loads["auto"] < min(loads["0%"], loads["100%"])


def test_random_reads_fetch_little_more_than_they_need(serve, table):
    numbers = random.Random(1).choices(range(ROWS), k=10_000)
    fetched = read(serve, table, numbers, size="1MiB").loaded_bytes
    needed = 100 * len(set(numbers))  # No cache could fetch less.
    print(f"random: {fetched} bytes for {needed}")
    assert needed <= fetched <= 1.5 * needed


def test_blocks_by_prefix_on_sqlite_follow_writes(serve):
    daemon = serve(store={"blocks": {"by": "prefix", "delimiter": "/"}})
    daemon.sql("""WITH RECURSIVE n(i) AS (SELECT 0 UNION SELECT i + 1 FROM n WHERE i < 499)
                  INSERT INTO kv SELECT CAST((i / 10) || '/' || i AS BLOB), 'old' FROM n""")
    assert {daemon.get(f"{i // 10}/{i}") for i in range(491)} == {b"old"}
    metrics = daemon.metrics()
    assert metrics.total("weir_store_loads_total") < 60
    assert metrics.total("weir_hits_total", tier="block") > 430
    assert metrics.total("weir_block_share") > 0
    daemon.sql("UPDATE kv SET value = 'new'")
    assert daemon.get("49/495") == b"old"
    daemon.invalidate("49/496")
    assert daemon.get("49/496") == b"new"
    assert "Prefetched" in daemon.cli("stats").stdout


@pytest.mark.parametrize("settings, words", [
    ("stores: {a: {blocks: {by: numbr}}}", "did you mean `number`"),
    ("stores: {a: {blocks: {size: 1}}}", "stores.a.blocks.size"),
    ("stores: {a: {blocks: {delimiter: /}}}", "it goes with `by: prefix`"),
    ("memory: {block_share: 120%}", "from 0% to 100%")])
def test_bad_settings_are_explained(tmp_path, settings, words):
    (tmp_path / "weir.yaml").write_text(settings)
    assert words in weir("check", "--config", "weir.yaml", cwd=tmp_path, status=2).stderr
