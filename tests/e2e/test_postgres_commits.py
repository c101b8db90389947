"""A PostgreSQL server that cannot confirm a commit, or will make none."""

import contextlib

import pytest

from harness import wait_until, weir
from postgres import Database, running_server
from test_store_failures import flushes, rejected_keys

pytest_plugins = ["postgres"]

AWAITS_STANDBY = "wait_event = 'SyncRep'"


@contextlib.contextmanager
def standby_missing(database):
    def require(names):
        database.sql(f"ALTER SYSTEM SET synchronous_standby_names = '{names}';"
                     "SELECT pg_reload_conf()")
        wait_until(lambda: database.sql("SHOW synchronous_standby_names") == names)

    require("missing")
    try:
        database.sql("CHECKPOINT")  # It is the checkpointer that tells the sessions.
        yield
    finally:
        require("")


def cancel_a_commit(database):
    wait_until(lambda: "t" in database.sql(
        f"SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE {AWAITS_STANDBY}"))


@pytest.mark.parametrize("claim", [True, "assume"])
def test_a_commit_that_no_standby_has_confirmed_is_not_stored(serve, database, store, claim):
    database.sql(f"""INSERT INTO kv VALUES ('k', 'v');
                     ALTER DATABASE {database.name} SET client_min_messages = error""")
    daemon = serve(store={**store, "claim": claim, "max_dirty_age": "0s", "timeout": "30s"})
    with standby_missing(database):
        daemon.delete("k")
        # The later commits renew the claim, or else find nothing left to delete.
        for _ in range(3):
            cancel_a_commit(database)
        wait_until(lambda: database.sessions(AWAITS_STANDBY))
        assert database.rows() == {} and daemon.stats().dirty_items == 1
        assert "synchronous standby" in daemon.log
    wait_until(lambda: flushes(daemon))


@pytest.mark.parametrize("claim", [True, "assume"])
def test_retries_do_not_pile_up_behind_a_missing_standby(serve, database, store, claim):
    daemon = serve(store={**store, "claim": claim, "max_dirty_age": "0s", "timeout": "200ms"})
    with standby_missing(database):
        daemon.put("k", "v")
        wait_until(lambda: daemon.metrics().total("weir_store_errors_total") >= 4)
        assert database.sessions(AWAITS_STANDBY) == 1
    wait_until(lambda: flushes(daemon))


def test_check_fails_while_no_standby_can_confirm_a_commit(new_daemon, database, store):
    with standby_missing(database):
        checked = weir("check", "-c", new_daemon(store=store).write_config(), status=1)
    assert "`synchronous_standby_names` and no standby" in checked.stdout


def test_the_stop_before_a_wraparound_is_an_outage(serve, postgres_server):
    with running_server(postgres_server.programs, wal_level="logical") as server:
        database = Database(server, "postgres")
        daemon = serve(store=database.store(create=True, claim="assume"))
        # The slot keeps every vacuum from ending the stop.
        database.sql("SELECT pg_create_logical_replication_slot('old', 'pgoutput')")
        server.stop()
        transaction = 2**31 - 2**19
        server.run("pg_resetwal", f"--next-transaction-id={transaction}", server.data)
        server.run("/usr/bin/truncate", "--size=256K", server.data / "pg_xact/07FF")
        server.start(wal_level="logical")
        daemon.put("k", "v")
        wait_until(lambda: not flushes(daemon) and "wraparound" in daemon.log)
        assert rejected_keys(daemon) == [] and daemon.stats().dirty_items == 1
