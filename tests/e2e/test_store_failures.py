"""A store that refuses records, is down, or disappears; and a journal whose disk is full."""

import resource

import grpc
import pytest

from harness import KIB, MIB, fails_with, wait_until

FAILED_PRECONDITION = grpc.StatusCode.FAILED_PRECONDITION
UNAVAILABLE = grpc.StatusCode.UNAVAILABLE


def put_until_refused(daemon, size, **fields):
    """Gives the writes that were acknowledged, and the refusal's message."""
    acknowledged = {}
    for number in range(5000):
        key, value = b"key-%d" % number, (b"%d." % number * size)[:size]
        try:
            daemon.put(key, value, **fields)
        except grpc.RpcError as error:
            assert error.code() == UNAVAILABLE, error.details()
            return acknowledged, error.details()
        acknowledged[key] = value
    pytest.fail("no write was refused")


def flushes(daemon):
    return daemon.cli("flush", status=None).returncode == 0


def rejected_keys(daemon):
    return [record["key"] for record in daemon.json("rejected", "list")["records"]]


@pytest.mark.parametrize("action", ["ABORT", "ROLLBACK"])
def test_a_refused_record_is_kept_across_restarts_until_retried_or_dropped(daemon, action):
    daemon.sql("CREATE TRIGGER short BEFORE INSERT ON kv WHEN length(new.value) > 3 "
               f"BEGIN SELECT RAISE({action}, 'too long'); END")
    for key, value in {"a": "1", "kept": "long one", "dropped": "long two", "z": "2"}.items():
        daemon.put(key, value)
    with fails_with(FAILED_PRECONDITION, "rejected"):
        daemon.flush()
    assert daemon.rows() == {b"a": b"1", b"z": b"2"}
    assert daemon.metrics().total("weir_rejected_items") == 2

    daemon.kill()
    daemon.start()
    assert daemon.terminate() == 2
    daemon.start()
    assert rejected_keys(daemon) == ["dropped", "kept"]
    assert "too long" in daemon.cli("rejected", "list").stdout
    assert daemon.get("kept") == b"long one"
    daemon.cli("rejected", "retry", status=2)
    daemon.cli("rejected", "drop", "dropped")

    daemon.kill()
    daemon.start()
    assert (rejected_keys(daemon), daemon.get("dropped")) == (["kept"], None)
    daemon.sql("DROP TRIGGER short")
    assert daemon.json("rejected", "retry") == {"stored": 1}
    daemon.stop()
    assert daemon.rows() == {b"a": b"1", b"kept": b"long one", b"z": b"2"}


def test_in_an_outage_memory_is_bounded_hits_are_served_and_all_drains_afterwards(serve):
    daemon = serve(memory={"size": "1MiB"}, limits={"write_wait": "200ms"},
                   store={"timeout": "200ms"})
    with daemon.store_locked():
        acknowledged, _ = put_until_refused(daemon, 4 * KIB)
        wait_until(lambda: daemon.metrics().total("weir_store_up") == 0)
        assert len(acknowledged) > 100
        assert {key: daemon.get(key) for key in acknowledged} == acknowledged
        stats = daemon.stats()
        assert stats.memory_bytes < 1.5 * MIB and stats.journal_bytes < 2 * MIB
        assert "locked" in stats.stores[0].trouble and "locked" in daemon.log
        with fails_with(UNAVAILABLE):
            daemon.flush()
        assert daemon.health() == "SERVING"
    wait_until(lambda: flushes(daemon))
    assert acknowledged.items() <= daemon.rows().items()
    assert daemon.put("after", "v") and daemon.stats().stores[0].up


def test_one_stores_outage_leaves_the_other_working(serve):
    daemon = serve(memory={"size": "1MiB"}, limits={"write_wait": "1s"},
                   stores={"default": {}, "down": {"timeout": "50ms", "max_dirty_age": "0s"}})
    with daemon.store_locked("down"):
        daemon.put("first", "v", store="down")
        wait_until(lambda: not daemon.stats("down").stores[0].up)
        put_until_refused(daemon, 4 * KIB, store="down")
        assert daemon.stats("down").stores[0].dirty_bytes < 0.6 * MIB
        for number in range(300):
            daemon.put(str(number), b"v" * 4 * KIB)
        daemon.flush(store="default")
        assert len(daemon.rows()) == 300


def test_writes_are_not_stored_into_a_database_that_has_lost_its_name(serve):
    daemon = serve(limits={"write_wait": "200ms"})
    path, away = daemon.folder / "default.db", daemon.folder / "away"
    path.rename(away)
    daemon.put("k", "v")
    with fails_with(UNAVAILABLE, "deleted or replaced"):
        daemon.flush()
    assert not path.exists() and daemon.stats().dirty_items == 1
    away.rename(path)
    wait_until(lambda: flushes(daemon))
    assert daemon.rows() == {b"k": b"v"}


@pytest.mark.parametrize("then", ["crash", "room"])
def test_a_full_disk_refuses_writes_and_loses_nothing_acknowledged(daemon, then):
    daemon.put("before", "v")
    # Past this limit a write fails part-way, as on a full disk. It applies to each file, so after
    # the first failure it is set below the size of a new one.
    pid, unlimited = daemon.process.pid, resource.RLIM_INFINITY
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (100 * KIB, unlimited))
    acknowledged, message = put_until_refused(daemon, 7000)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (10, unlimited))
    assert "journal" in message and acknowledged
    with fails_with(UNAVAILABLE, "journal"):
        daemon.put("before", "refused")
    assert daemon.get("before") == b"v" and daemon.stats().journal_errors > 0
    if then == "crash":
        daemon.kill()
        daemon.start()
    else:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        wait_until(lambda: not daemon.stats().journal_trouble)
    daemon.put("after", "v")
    daemon.stop()
    assert daemon.rows() == {b"before": b"v", b"after": b"v", **acknowledged}
