"""What `weir check` advises for a PostgreSQL key column that is not unique."""

import json

from harness import weir

pytest_plugins = ["postgres"]

SCHEMA = """
    CREATE TABLE plain(key text, value text, id int, UNIQUE (id) INCLUDE (key));
    CREATE VIEW seen AS SELECT key, value FROM plain;
    CREATE TABLE pair(tenant int, key text, value text, PRIMARY KEY (tenant, key));
    CREATE TABLE daily(day date, key text, value text) PARTITION BY RANGE (day);
    CREATE TABLE deferred(key text UNIQUE DEFERRABLE, value text);
    CREATE TABLE partial(key text, value text);
    CREATE UNIQUE INDEX ON partial(key) WHERE value IS NOT NULL"""
ADVICE = {"plain": "run: CREATE UNIQUE INDEX", "seen": "A view", "pair": "one of several columns",
          "daily": "partitioned", "deferred": "DEFERRABLE", "partial": "is partial"}


def test_check_prescribes_no_index_that_would_fail_or_do_harm(new_daemon, database):
    database.sql(SCHEMA)
    daemon = new_daemon(stores={table: database.store(table=table) for table in ADVICE})
    report = json.loads(weir("check", "--config", daemon.write_config(), "--json", status=1).stdout)
    errors = {store["name"]: store["error"] for store in report["stores"]}
    for table, advice in ADVICE.items():
        assert advice in errors[table]
        assert ("CREATE" in errors[table]) == (table == "plain")
