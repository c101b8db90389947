"""`weir init`, and an ordinary schema that is served from its output alone."""

import concurrent.futures
import itertools
import re

import grpc
import pytest
import yaml

from harness import wait_until, weir
from postgres import PASSWORD
from rows import USAGE, USERS, row, update
from test_postgres_pgbouncer import pooled  # noqa: F401

pytest_plugins = ["postgres", "rows"]

DEVICE = "0a1b2c3d-0000-4000-8000-000000000001"
SCHEMA = USERS + USAGE + """ PARTITION BY RANGE (day);
  CREATE TABLE usage_2026 PARTITION OF usage FOR VALUES FROM ('2026-01-01') TO ('2027-01-01');
  CREATE TABLE usage_2027 PARTITION OF usage FOR VALUES FROM ('2027-01-01') TO ('2028-01-01');
  ALTER TABLE usage ADD FOREIGN KEY (tenant_id) REFERENCES users;
  CREATE TABLE device_state(device_id uuid PRIMARY KEY, battery numeric, online boolean,
                            address inet, payload jsonb, updated_at timestamptz DEFAULT now());
  CREATE TABLE audit(id bigint);
  CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
    AS 'BEGIN INSERT INTO audit VALUES (NEW.id); RETURN NULL; END';
  CREATE TRIGGER audit AFTER UPDATE OF email ON users FOR EACH ROW EXECUTE FUNCTION audit();"""


def test_it_reads_the_key_and_the_columns_and_changes_nothing(tables):
    users, usage = tables.store("users"), tables.store("usage")
    assert (users["key_columns"], users["columns"], users["rows"]) == (["id"], [
        "email", "last_seen_at", "login_count"
    ], "existing")
    assert (usage["key_columns"], usage["columns"], usage["rows"]) == ([
        "tenant_id", "metric", "day"
    ], ["count", "cost"], "own")
    assert "weir_claims" in tables.refusal("SELECT * FROM weir_claims")


@pytest.mark.parametrize("table, flags, cause",
                         [("nothing", [], "no table"), ("heap", [], "no primary key"),
                          ("bare", [], "no column beside"), ("reals", [], "`id`"),
                          ("users", ["--columns", "login_count", "--rows", "own"], "email"),
                          ("users", ["--columns", "mail"], "no column `mail`")])
def test_it_says_why_a_table_cannot_be_served(tables, table, flags, cause):
    tables.sql("""CREATE TABLE heap(a integer); CREATE TABLE bare(id integer PRIMARY KEY);
                  CREATE TABLE reals(id real PRIMARY KEY, n integer)""")
    done = weir("init", tables.url, table, *flags, status=2)
    assert cause in done.stderr and done.stdout == ""


def test_it_creates_no_file_and_prints_no_password(tmp_path, database):
    assert "SQLite file" in weir("init", tmp_path / "none.db", "t", status=2).stderr
    assert not list(tmp_path.iterdir())
    database.sql(USERS)
    printed = weir("init", database.new_role("SELECT ON users"), "users").stdout
    assert PASSWORD not in printed and "PGPASSWORD" in printed


def test_the_grants_that_it_prints_are_enough(new_daemon, database):
    database.sql(USERS)
    printed = weir("init", database.new_role("SELECT ON users"), "users").stdout
    grants = re.search(r"# GRANT.*TO .*?;", printed, re.DOTALL)[0]
    database.sql(re.sub(r"^# ", "", grants, flags=re.MULTILINE))
    daemon = new_daemon(**yaml.safe_load(printed), env={"PGPASSWORD": PASSWORD}).start()
    assert update(daemon, "7", add={"login_count": 1}, flush=True)["login_count"] == "2"


def test_the_grants_cover_the_sequences_of_new_rows(new_daemon, database):
    database.sql("CREATE TABLE t(name text PRIMARY KEY, number serial, n integer)")
    printed = weir("init", database.new_role("SELECT ON t"), "t").stdout
    grants = re.search(r"# GRANT.*TO .*?;", printed, re.DOTALL)[0]
    database.sql(re.sub(r"^# ", "", grants, flags=re.MULTILINE))
    daemon = new_daemon(**yaml.safe_load(printed), env={"PGPASSWORD": PASSWORD}).start()
    update(daemon, "a", add={"n": 2}, flush=True)
    assert database.sql("TABLE t") == "a|1|2"


@pytest.mark.parametrize("key, cause", [("GENERATED ALWAYS AS IDENTITY PRIMARY KEY", "`id`"),
                                        ("PRIMARY KEY DEFERRABLE", "is DEFERRABLE")])
def test_it_says_why_a_key_cannot_be_inserted(database, key, cause):
    database.sql(f"CREATE TABLE t(id integer {key}, n integer)")
    done = weir("init", database.url, "t", "--rows", "own", status=2)
    assert cause in done.stderr and done.stdout == ""


def test_an_ordinary_schema_through_pgbouncer_and_kills(new_daemon, database, pooled):  # noqa: F811
    database.sql(SCHEMA + "GRANT ALL ON users, usage, device_state TO PUBLIC")
    stores = {}
    for table in ("users", "usage", "device_state"):
        printed = weir("init", pooled.url, table, "--store", table).stdout
        stores[table] = {
            **yaml.safe_load(printed)["stores"][table], "max_dirty_age": "30ms",
            "connections": 1
        }
    daemon = new_daemon(stores=stores, env={"PGPASSWORD": PASSWORD})
    database.sql(weir("guard", "--config", daemon.write_config(), env=daemon.env).stdout)
    daemon.start()
    made, stopped = [0], []

    def work():
        for n in itertools.count(1):
            time = f"2026-12-25T10:00:00.{n:06}"
            writes = [("users", "7", {
                "add": {
                    "login_count": 1
                },
                "max": {
                    "last_seen_at": time
                }
            }), ("usage", f"7:api:{2026 + n % 2}-06-01", {
                "add": {
                    "count": 1,
                    "cost": "0.0001"
                }
            }),
                      ("device_state", DEVICE, {
                          "add": {
                              "battery": "-0.01"
                          },
                          "set": {
                              "online": "t",
                              "address": "2001:DB8:0::1",
                              "payload": f'{{"n": {n}}}'
                          }
                      })]
            for store, key, fields in writes:
                wait_until(lambda: succeeds(store, key, fields, n), "the daemon to come back")
            made[0] = n
            if stopped:
                return

    def succeeds(store, key, fields, n):
        try:
            return update(daemon, key, store=store, request_id=str(n), **fields)
        except (grpc.RpcError, ValueError):  # The channel has been closed.
            return False

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        working = pool.submit(work)
        try:
            for goal in range(60, 360, 60):
                wait_until(lambda: made[0] >= goal)
                daemon.kill()
                daemon.start()
        finally:
            stopped.append(True)
        working.result()
    daemon.flush()
    n = made[0]
    assert database.sql("SELECT login_count, to_char(last_seen_at, 'US') FROM users WHERE id = 7"
                        ) == f"{n + 1}|{n:06}"
    assert database.sql("SELECT sum(count), sum(cost) * 10000 FROM usage") == f"{n + 10}|{n}.0000"
    assert database.sql("SELECT battery * 100, online, address, payload -> 'n' FROM device_state"
                        ) == f"-{n}.00|t|2001:db8::1|{n}"
    assert database.sql("SELECT count(*) FROM audit") == "0"
    assert "updated_at" in row(daemon, DEVICE, store="device_state")
