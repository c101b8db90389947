"""Deadlines and Scan in a PostgreSQL table."""

import pytest

import test_table_expiry as tables
from harness import wait_until
from postgres import Database
from test_table_expiry import COLUMNS, HOUR, IN_2001, check, expiring, keys_in, scan, ttl

pytest_plugins = ["postgres", "clusters"]


@pytest.fixture
def table(database):
    database.sql(f"CREATE TABLE kv({COLUMNS})")
    return database


test_a_restart = tables.test_a_deadline_outlasts_the_cached_copy_and_the_daemon
test_the_sweep = tables.test_the_sweep_removes_expired_rows_and_never_a_renewed_one
test_existing_rows = tables.test_with_existing_rows_expiry_clears_two_columns_and_keeps_the_row
test_read_only = tables.test_a_read_only_store_hides_expired_rows_and_leaves_them
test_a_scan = tables.test_a_scan_with_a_prefix_joins_the_table_and_the_dirty_keys
test_no_setting = tables.test_a_table_without_the_setting_refuses_a_ttl
test_a_missing_index = tables.test_check_gives_the_index_that_is_missing
test_a_new_table = tables.test_a_new_table_has_the_column_and_its_index
test_the_claim = tables.test_the_column_is_claimed_until_a_stop_or_a_take_over
test_two_stores = tables.test_two_stores_cannot_share_the_column_in_one_file_or_in_two
test_a_rename = tables.test_dirty_deadlines_follow_a_rename_of_the_value_column


@pytest.mark.parametrize("settings, grant", [
    ({"rows": "existing"}, "SELECT (key, value, ends), UPDATE (value) ON kv"),
    ({"rows": "existing"}, "SELECT (key, value), UPDATE (value, ends) ON kv"),
    ({"mode": "read_only"}, "SELECT (key, value) ON kv")])
def test_check_proves_the_grants_on_the_column(new_daemon, table, settings, grant):
    url = table.new_role(grant, "CREATE ON SCHEMA public")
    daemon = new_daemon(store=expiring(table, url=url, **settings))
    table.sql(check(daemon, status=1).split("run: ")[1].splitlines()[0])
    table.sql(f"INSERT INTO kv VALUES ('k', 'v', {4 * IN_2001})")
    assert scan(daemon.start())[b"k"].ttl_ms > HOUR


def test_an_empty_sweep_and_a_page_of_a_scan_read_little_of_a_large_table(serve, table):
    table.sql(f"""INSERT INTO kv SELECT i, 'v', {4 * IN_2001} FROM generate_series(1, 50000) i;
                  CREATE INDEX ON kv(ends); CREATE INDEX ON kv(key COLLATE "C"); ANALYZE kv""")
    daemon = serve(store=expiring(table))
    sweeps = "%SELECT%ORDER BY t.%LIMIT%"
    wait_until(lambda: table.statements(sweeps) >= 5, "some sweeps")
    assert daemon.metrics().total("weir_store_requests_total") == 0
    assert len(scan(daemon, prefix=b"4999", limit=4)) == 11
    assert int(Database(table.server, "postgres").sql(f"""
        SELECT max((shared_blks_hit + shared_blks_read) / calls) FROM pg_stat_statements
        JOIN pg_database ON oid = dbid WHERE datname = '{table.name}' AND query LIKE '{sweeps}'
        """)) < 30


def test_members_share_the_column_and_each_sweeps_its_own_keys(new_cluster, table):
    table.sql(f"INSERT INTO kv SELECT i, 'v', {IN_2001} FROM generate_series(1, 3000) i")
    [router] = new_cluster(store=expiring(table), count=2).start().routers
    for key in "abcdef":
        router.put(key, "v", ttl_ms=HOUR, flush=True)
    router.invalidate()
    assert HOUR / 2 < ttl(router, "a") <= HOUR
    assert sorted(scan(router, limit=2)) == [key.encode() for key in "abcdef"]
    wait_until(lambda: keys_in(table) == list("abcdef"), "the sweep")
