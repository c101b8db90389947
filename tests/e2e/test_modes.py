"""What the store sees, and when, in each mode."""

import grpc
import pytest

from harness import fails_with, wait_until

FAILED_PRECONDITION = grpc.StatusCode.FAILED_PRECONDITION
UNAVAILABLE = grpc.StatusCode.UNAVAILABLE


def test_write_back_stores_only_the_last_of_many_writes(daemon):
    daemon.put("k", "1")
    daemon.delete("k")
    daemon.put("k", "3")
    assert (daemon.get("k"), daemon.rows()) == (b"3", {})
    daemon.flush()
    assert (daemon.rows(), daemon.stats().writebacks) == ({b"k": b"3"}, 1)


def test_write_through_stores_each_write_before_it_answers(serve):
    daemon = serve(store={"mode": "write_through"})
    daemon.put("k", "1")
    assert daemon.rows() == {b"k": b"1"}
    assert (daemon.get("k"), daemon.stats().loads) == (b"1", 0)
    daemon.delete("k")
    assert (daemon.rows(), daemon.stats().dirty_items) == ({}, 0)


def test_a_failed_write_through_leaves_no_value_that_differs_from_the_stores(serve):
    daemon = serve(store={"mode": "write_through", "timeout": "300ms"})
    daemon.put("k", "1")
    with daemon.store_locked(), fails_with(UNAVAILABLE, "locked"):
        daemon.put("k", "2")
    assert daemon.get("k") == daemon.rows()[b"k"] == b"1"


def test_read_only_serves_a_database_and_leaves_it_as_it_was(new_daemon):
    daemon = new_daemon(store={"mode": "read_only"})
    daemon.sql("CREATE TABLE kv(key BLOB PRIMARY KEY, value BLOB)")
    daemon.sql("INSERT INTO kv VALUES ('k', 'v')")
    before = (daemon.folder / "default.db").read_bytes()
    assert daemon.start().get("k") == b"v"
    with fails_with(FAILED_PRECONDITION, "read_only"):
        daemon.delete("k")
    daemon.stop()
    assert (daemon.folder / "default.db").read_bytes() == before


def test_a_change_of_mode_drains_the_journal_first(daemon):
    daemon.put("k", "v")
    daemon.kill()
    daemon.config["stores"]["default"]["mode"] = "read_only"
    assert daemon.start().rows() == {b"k": b"v"}


def test_refresh_after_shows_another_writers_change(serve):
    daemon = serve(stores={"default": {"mode": "write_through", "refresh_after": "100ms"},
                           "trusting": {"mode": "write_through"}})
    for store in ("trusting", "default"):
        assert daemon.get("k", store) is None
        daemon.sql("INSERT INTO kv VALUES ('k', 'new')", store=store)
    wait_until(lambda: daemon.get("k") == b"new")
    assert daemon.get("k", "trusting") is None


def test_refresh_after_never_drops_a_dirty_value(serve):
    daemon = serve(store={"refresh_after": "0s", "max_dirty_age": "never"})
    daemon.put("k", "v")
    assert (daemon.get("k"), daemon.rows()) == (b"v", {})


def test_max_dirty_age_stores_a_key_that_is_rewritten_without_end(serve):
    daemon = serve(store={"max_dirty_age": "100ms"})
    seen = set()

    def rewrite():
        daemon.increment("k")
        seen.update(daemon.rows().values())
        return len(seen) >= 3

    wait_until(rewrite, "three writebacks")
    assert daemon.stats().stores[0].writebacks_by_reason["age"] >= 2


@pytest.mark.parametrize("durability", ["fsync", "os", "none"])
def test_more_data_than_memory_reads_back_whole(serve, durability):
    daemon = serve(memory={"size": "256KiB"}, durability=durability)
    values = {b"%d" % number: b"%04d" % number * 1000 for number in range(200)}
    for key, value in values.items():
        daemon.put(key, value)
    assert {key: daemon.get(key) for key in values} == values
    assert daemon.stats().stores[0].writebacks_by_reason["eviction"] > 0
    daemon.stop()
    assert daemon.rows() == values


def test_stores_keep_one_key_apart_and_flush_alone(serve):
    daemon = serve(stores={"a": {}, "b": {}})
    daemon.put("k", "of a", store="a")
    daemon.put("k", "of b", store="b")
    daemon.flush(store="a")
    assert (daemon.rows("a"), daemon.rows("b")) == ({b"k": b"of a"}, {})
    assert daemon.get("k", "b") == b"of b"
    with fails_with(grpc.StatusCode.INVALID_ARGUMENT, "default"):
        daemon.get("k")


def test_a_row_inserted_as_text_is_found_and_stays_one_row(daemon):
    daemon.sql("INSERT INTO kv VALUES ('visits', 41), ('gone', 'v'), ('empty', '')")
    assert (daemon.increment("visits"), daemon.get("empty")) == (42, b"")
    daemon.delete("gone")
    daemon.delete("empty")
    daemon.flush()
    assert daemon.sql("SELECT key, value FROM kv") == [("visits", b"42")]
