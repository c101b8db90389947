"""Acknowledged writes find their way into a store whose claim, names or journal have changed."""

import json
import shutil

import grpc
import pytest

from harness import fails_with, take_over, wait_until, weir


def refused(daemon):
    """`weir serve` and `weir check` both fail, for one reason. Gives that."""
    reason = daemon.refusal().splitlines()[-1].split("cannot start: ")[1]
    assert reason in weir("check", "--config", daemon.config_path, status=1).stdout
    return reason


@pytest.fixture
def crashed(serve):
    daemon = serve()
    daemon.put("k", "acknowledged")
    daemon.kill()
    return daemon


def test_take_over_keeps_the_writes_of_a_claim_that_was_dropped(crashed):
    crashed.sql("DROP TABLE weir_claims")
    assert "weir take-over --config FILE --store default" in refused(crashed)
    assert json.loads(take_over(crashed, "--json").stdout)["adopted"] == 1
    weir("check", "--config", crashed.config_path)
    crashed.start().stop()
    assert crashed.rows() == {b"k": b"acknowledged"}


@pytest.mark.parametrize("claim", [True, "assume"])
@pytest.mark.parametrize("change, setting, query", [
    ("RENAME value TO v", {"value_column": "v"}, "SELECT v FROM kv"),
    ("RENAME key TO id", {"key_column": "id"}, "SELECT value FROM kv"),
    ("RENAME TO other", {"table": "other"}, "SELECT value FROM other")])
def test_adopt_follows_a_rename(serve, claim, change, setting, query):
    daemon = serve(store={"claim": claim})
    daemon.put("k", "acknowledged")
    daemon.kill()
    daemon.sql(f"ALTER TABLE kv {change}")
    daemon.config["stores"]["default"].update(setting)
    assert "--adopt" in refused(daemon)
    take_over(daemon, "--adopt")
    daemon.start().stop()
    assert daemon.sql(query) == [(b"acknowledged",)]


def test_adopt_refuses_a_journal_that_the_store_has_moved_on_from(crashed, new_daemon):
    rival = new_daemon(stores=crashed.config["stores"])
    take_over(rival)
    rival.start().put("k", "newer")
    rival.stop()
    assert "--adopt" not in refused(crashed)
    assert "stale" in take_over(crashed, "--adopt", status=2).stderr
    assert crashed.rows() == {b"k": b"newer"}


def test_check_fails_for_a_journal_that_is_damaged_or_names_another_store(crashed):
    stores = crashed.config["stores"]
    crashed.config["stores"] = {"renamed": stores["default"]}
    assert "not configured" in refused(crashed)
    crashed.config["stores"] = stores
    next((crashed.data_dir / "journal").glob("*.log")).write_bytes(b"x" * 100)
    assert "weir journal repair" in refused(crashed)


def test_a_data_directory_that_is_removed_is_written_again(daemon, new_daemon):
    daemon.put("before", "1")
    shutil.rmtree(daemon.data_dir)
    wait_until(lambda: daemon.rows() == {b"before": b"1"})
    assert "the journal has lost files" in daemon.log
    daemon.put("after", "2")
    assert "locked" in new_daemon(data_dir=str(daemon.data_dir)).refusal()
    daemon.kill()
    assert daemon.start().get("after") == b"2"


def test_a_store_with_a_bad_table_joins_once_that_is_mended(new_daemon):
    daemon = new_daemon(stores={"default": {}, "bad": {}})
    daemon.sql("CREATE TABLE kv(key BLOB, value BLOB)", store="bad")
    assert daemon.start().put("k", "v", flush=True)
    with fails_with(grpc.StatusCode.UNAVAILABLE, '"bad" is not open yet', "UNIQUE"):
        daemon.get("k", store="bad")
    assert daemon.metrics().total("weir_store_up", store="bad") == 0
    daemon.sql("CREATE UNIQUE INDEX by_key ON kv(key)", store="bad")
    wait_until(lambda: '"bad" is now served' in daemon.log)
    assert daemon.put("k", "v", store="bad", flush=True)
