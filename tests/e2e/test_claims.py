"""One owner for each store, and `weir take-over`."""

import json
import shutil

import grpc
import pytest

from harness import fails_with, take_over, wait_until

FAILED_PRECONDITION = grpc.StatusCode.FAILED_PRECONDITION


@pytest.fixture
def rival(daemon, new_daemon):
    """Not started. It has the store of `daemon`, and a data directory and ports of its own."""
    return new_daemon(store=dict(daemon.config["stores"]["default"]))


def claims(daemon):
    return daemon.sql("SELECT * FROM weir_claims")


@pytest.mark.parametrize("key", ["data_dir", "listen", "metrics"])
def test_a_second_daemon_on_one_directory_or_port_refuses_before_it_touches_its_store(
        daemon, new_daemon, key):
    second = new_daemon(**{key: daemon.config[key]})
    error = second.refusal().splitlines()[-1]
    assert (daemon.address if key == "listen" else daemon.config[key]) in error
    assert not (second.folder / "default.db").exists()
    assert daemon.put("k", "v", flush=True)


@pytest.mark.parametrize("mode", ["write_back", "write_through"])
def test_a_second_writer_of_a_claimed_store_refuses_and_names_the_way_out(daemon, rival, mode):
    before = claims(daemon)
    rival.config["stores"]["default"]["mode"] = mode
    assert "weir take-over" in rival.refusal()
    assert claims(daemon) == before
    daemon.put("k", "v")
    daemon.stop()
    assert rival.start().get("k") == b"v"


def test_daemons_that_share_a_store_refuse_what_needs_a_sole_owner(serve):
    first = serve(store={"mode": "write_through", "refresh_after": "0s"})
    second = serve(stores=first.config["stores"])
    for daemon, other in ((first, second), (second, first)):
        with fails_with(FAILED_PRECONDITION, "claim"):
            daemon.increment("n")
        with fails_with(FAILED_PRECONDITION, "claim"):
            daemon.put("k", "v", if_absent=True)
        daemon.put("k", daemon.address)
        assert other.get("k") == daemon.address.encode()


def test_a_journal_that_was_taken_over_is_never_replayed(daemon, rival):
    daemon.put("k", "stale")
    daemon.kill()
    rival.refusal()
    assert "never reach the store" in take_over(rival).stdout
    rival.start().put("k", "new")
    rival.stop()
    assert "taken over" in daemon.refusal()
    assert daemon.rows() == {b"k": b"new"}


def test_an_old_snapshot_of_a_volume_is_refused(daemon):
    daemon.put("k", "old")
    snapshot = shutil.copytree(daemon.data_dir, daemon.folder / "snapshot")
    daemon.put("k", "new")
    daemon.stop()
    daemon.config["data_dir"] = str(snapshot)
    assert "old copy" in daemon.refusal()
    assert daemon.rows() == {b"k": b"new"}


def test_an_owner_that_is_taken_over_while_running_stops_serving(daemon, rival):
    daemon.put("k", "stale")
    report = json.loads(take_over(rival, "--json").stdout)
    assert report["taken"] and not report["from"]["ours"]
    rival.start().put("k", "new", flush=True)
    wait_until(lambda: daemon.health() == "NOT_SERVING")
    with fails_with(FAILED_PRECONDITION, "claim"):
        daemon.get("k")
    assert daemon.metrics().total("weir_store_claim_lost") == 1
    assert daemon.terminate() == 2
    assert daemon.rows() == {b"k": b"new"}


def test_taking_over_a_store_that_nobody_holds_changes_nothing(new_daemon):
    daemon = new_daemon()
    assert "Nothing was changed" in take_over(daemon).stdout
    assert not (daemon.folder / "default.db").exists()
    daemon.start().stop()
    before = claims(daemon)
    assert not json.loads(take_over(daemon, "--json").stdout)["taken"]
    assert claims(daemon) == before


def test_take_over_needs_a_store_that_is_named_and_reachable(serve):
    daemon = serve(stores={"a": {"timeout": "300ms"}, "b": {}})
    assert "a, b" in take_over(daemon, status=2).stderr
    with daemon.store_locked("a"):
        assert "locked" in take_over(daemon, "--store", "a", status=2).stderr
    assert daemon.put("k", "v", store="a", flush=True)
