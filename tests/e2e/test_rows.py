"""GetRow and UpdateRow, on both kinds of table."""

import json

import grpc
import pytest

from harness import TIMEOUT, fails_with, wait_until, weir
from operations import batch, number_of
from rows import TODAY, read, row, scan, update, update_request
from stubs import pb

pytest_plugins = ["postgres", "rows"]

INVALID = grpc.StatusCode.INVALID_ARGUMENT
REFUSED = grpc.StatusCode.FAILED_PRECONDITION


def test_a_new_row_takes_its_defaults_and_its_changes_are_absorbed(tables):
    daemon = tables.serve("usage")
    assert row(daemon, TODAY) is None
    assert update(daemon, TODAY, add={"cost": "0.10"}) == {"count": "5", "cost": "0.1000"}
    for _ in range(9):
        update(daemon, "042:api_calls:2026-12-25", add={"count": 2, "cost": "0.1"})
    expected = {"count": "23", "cost": "1.0000"}
    assert row(daemon, "+42:api_calls:20261225") == expected
    assert row(daemon, TODAY, columns=["cost"]) == {"cost": "1.0000"}
    daemon.flush()
    assert tables.sql("SELECT tenant_id, metric, day, count FROM usage WHERE cost = 1") == (
        "42|api_calls|2026-12-25|23")
    assert daemon.stats().writebacks == 1
    assert row(daemon.restart(), TODAY) == expected


def test_max_and_min_never_go_the_other_way_and_write_nothing_if_they_change_nothing(tables):
    daemon = tables.serve("users")
    for time in [
            "2026-12-25 10:00:00", "2026-12-25T10:00:00.5Z", "2026-12-25T10:00:00", "2020-01-01"
    ]:
        seen = update(daemon, "7", max={"last_seen_at": time}, min={"login_count": 9})
    assert seen == {
        "email": "ada@example.com",
        "last_seen_at": "2026-12-25T10:00:00.5",
        "login_count": "1"
    }
    daemon.flush()
    assert tables.sql("SELECT last_seen_at FROM users WHERE id = 7") == "2026-12-25 10:00:00.5"
    assert update(daemon, "7", max={"last_seen_at": "2026-01-01"}) == seen
    assert daemon.stats().dirty_items == 0


@pytest.mark.parametrize("table, key, fields, code, phrases",
                         [("usage", "42:api_calls", {
                             "add": {
                                 "count": 1
                             }
                         }, INVALID, ["`day`", "tenant_id:metric:day"]),
                          ("usage", TODAY + ":x", {
                              "add": {
                                  "count": 1
                              }
                          }, INVALID, ["too many parts", "`day`"]),
                          ("usage", "42:a\\b:2026-12-25", {
                              "add": {
                                  "count": 1
                              }
                          }, INVALID, ["backslash"]),
                          ("usage", "42:a:2026-02-30", {
                              "add": {
                                  "count": 1
                              }
                          }, INVALID, ["`day`", "not a date"]),
                          ("usage", TODAY, {
                              "add": {
                                  "count": 1,
                                  "cout": 1
                              }
                          }, INVALID, ['"cout"', "count, cost"]),
                          ("usage", TODAY, {
                              "add": {
                                  "count": "1.5"
                              }
                          }, INVALID, ["`count`", "integer"]),
                          ("usage", TODAY, {
                              "set": {
                                  "cost": "1e8"
                              }
                          }, INVALID, ["`cost`", "10^8"]),
                          ("usage", TODAY, {
                              "set": {
                                  "cost": 1
                              },
                              "add": {
                                  "count": 2**63 - 1
                              }
                          }, REFUSED, ["`count`"]),
                          ("usage", TODAY, {
                              "set": {
                                  "cost": "99999999"
                              },
                              "add": {
                                  "cost": 1
                              }
                          }, REFUSED, ["`cost`"]),
                          ("usage", TODAY, {}, INVALID, ["at least one change"]),
                          ("usage", TODAY, {
                              "add": {
                                  "count": 1
                              },
                              "ttl_ms": 5
                          }, REFUSED, ["`expires_column`"]),
                          ("users", "7", {
                              "add": {
                                  "email": 1
                              }
                          }, INVALID, ["`email`", "needs a number"]),
                          ("users", "7", {
                              "max": {
                                  "email": "z"
                              }
                          }, INVALID, ["`email`", "or a time"]),
                          ("users", "7", {
                              "clear": ["email"]
                          }, INVALID, ["`email`", "NOT NULL"]),
                          ("users", "7", {
                              "set": {
                                  "last_seen_at": "2026-12-25T10:00:00+02"
                              }
                          }, INVALID, ["time zone"]),
                          ("users", "9", {
                              "add": {
                                  "login_count": 1
                              }
                          }, REFUSED, ["no row", "rows: existing"])])
def test_a_bad_update_names_its_cause_and_changes_nothing(tables, table, key, fields, code,
                                                          phrases):
    daemon = tables.serve(table)
    with fails_with(code, *phrases):
        update(daemon, key, **fields)
    assert daemon.stats().dirty_items == 0


def test_each_kind_of_store_says_which_calls_it_takes(tables, daemon):
    rows = tables.serve("users")
    for call, other in [(rows.get, "GetRow"), (lambda key: rows.put(key, "1"), "UpdateRow"),
                        (rows.increment, "UpdateRow"), (lambda key: row(daemon, key), "use Get"),
                        (lambda key: update(daemon, key, set={"a": 1}), "use Put")]:
        with fails_with(INVALID, other):
            call("7")
    with fails_with(INVALID, '"email" is empty'):
        rows.cache.UpdateRow(pb.UpdateRowRequest(key=b"7", changes=[pb.Change(column="email")]))


def test_a_new_row_needs_each_column_that_has_no_default(tables):
    daemon = tables.serve("users", "--rows", "own")
    with fails_with(REFUSED, "`email`", "NOT NULL"):
        update(daemon, "9", add={"login_count": 1})
    update(daemon, "9", set={"email": "eve@example.com"}, flush=True)
    assert tables.sql("SELECT * FROM users WHERE id = 9") == "9|eve@example.com||"


def test_a_row_that_the_application_inserts_is_found_by_the_next_write(tables):
    daemon = tables.serve("users", blocks={"by": "number"})
    assert row(daemon, "9") is None
    tables.sql("INSERT INTO users VALUES (9, 'eve@example.com', NULL, 3)")
    assert update(daemon, "9", add={"login_count": 1})["login_count"] == "4"


@pytest.mark.parametrize("killed", [False, True])
def test_a_change_in_sql_to_another_column_is_never_overwritten(tables, killed):
    daemon = tables.serve("users")
    update(daemon, "7", set={"email": "weir@example.com"}, flush=True)
    update(daemon, "7", add={"login_count": 1})
    tables.sql("UPDATE users SET email = 'sql@example.com', last_seen_at = '2030-01-01 00:00:00'")
    if killed:
        daemon.kill()
        daemon.start()
    daemon.flush()
    assert tables.sql(
        "SELECT * FROM users WHERE id = 7") == "7|sql@example.com|2030-01-01 00:00:00|2"


def test_a_write_after_a_delete_revives_no_column(tables):
    tables.sql("ALTER TABLE usage ADD note text;"
               "INSERT INTO usage VALUES (42, 'api_calls', '2026-12-25', 9, 9, 'old')")
    daemon = tables.serve("usage", "--columns", "count,cost")
    daemon.delete(TODAY)
    assert row(daemon, TODAY) is None
    assert update(daemon, TODAY, add={"count": 1}) == {"count": "6"}
    daemon.kill()
    daemon.start().flush()
    assert tables.sql("SELECT count, cost, note FROM usage") == "6||"


def test_a_delete_clears_the_columns_of_a_row_that_is_not_weirs(tables):
    daemon = tables.serve("users", "--columns", "last_seen_at,login_count")
    daemon.delete("7")
    daemon.delete("9")
    assert (row(daemon, "7"), row(daemon, "9")) == ({}, None)
    daemon.stop()
    assert tables.sql("SELECT * FROM users WHERE id = 7") == "7|ada@example.com||"
    with fails_with(REFUSED, "`email` is NOT NULL"):
        tables.serve("users").delete("8")


@pytest.mark.parametrize("owner, after", [("own", None), ("existing", {})])
def test_an_expired_row_is_a_deleted_one(tables, owner, after):
    tables.sql("ALTER TABLE usage ADD ends timestamp; INSERT INTO usage VALUES "
               "(42, 'api_calls', '2026-12-25', 9, 9, NULL),"
               "(1, 'a:b', '2026-01-01', 1, 1, '2020-01-01 00:00:00')")
    daemon = tables.serve("usage", "--columns", "count,cost", rows=owner, expires_column="ends",
                          sweep_interval="20ms")
    wait_until(lambda: tables.sql("SELECT count FROM usage WHERE tenant_id = 1") == "", "the sweep")
    update(daemon, TODAY, add={"count": 1}, ttl_ms=3_600_000)
    update(daemon, TODAY, add={"count": 1})
    assert read(daemon.restart(), TODAY).ttl_ms > 3_000_000
    assert daemon.cache.Expire(pb.ExpireRequest(key=TODAY.encode(), ttl_ms=1)).found
    wait_until(lambda: row(daemon, TODAY) == after)
    update(daemon, TODAY, set={"count": 3}, flush=True)
    assert tables.sql("SELECT count, cost, ends FROM usage WHERE tenant_id = 42") == "3||"


def test_versions_and_request_ids(tables):
    daemon = tables.serve("usage")
    version = read(daemon, TODAY).version
    assert update(daemon, TODAY, add={"count": 1}, if_version=version, request_id="a") == {
        "count": "6"
    }
    assert update(daemon, TODAY, add={"count": 1}, if_version=version, request_id="b") is None
    daemon.kill()
    assert update(daemon.start(), TODAY, add={"count": 1}, request_id="a") == {"count": "6"}
    assert update(daemon, TODAY, add={"count": 1}, request_id="b") is None


def test_rows_in_pipelines_and_atomic_batches(tables):
    daemon = tables.serve("users")

    def add(key, delta, **fields):
        return pb.Operation(update_row=update_request(key, add={"login_count": delta}, **fields))

    def counts(*operations):
        results = daemon.cache.Batch(batch(*operations, atomic=True)).results
        return [
            result.update_row.columns.get("login_count") or result.error.code for result in results
        ]

    for _ in range(2):
        assert counts(add("7", 10, request_id="t"), add("8", -10)) == ["11", "-8"]
    assert counts(add("7", 1), add("9",
                                   1)) == [number_of(grpc.StatusCode.ABORTED),
                                           number_of(REFUSED)]
    messages = [pb.PipelineRequest(batch=batch(add("7", 1), pb.Operation(get_row={"key": b"7"})))
                ] * 50
    answers = daemon.cache.Pipeline(iter(messages), timeout=TIMEOUT)
    assert [int(answer.batch.results[1].get_row.columns["login_count"])
            for answer in answers] == list(range(12, 62))


def fill_usage(tables):
    """Gives the rows by their keys."""
    keys = [(tenant, metric, f"2026-12-{day:02}") for tenant in (4, 42, 420)
            for metric in ("a", "a:b", "c\\") for day in range(1, 8)]
    tables.sql("INSERT INTO usage VALUES " + ",".join(f"({t}, '{m}', '{d}', {t}, NULL)"
                                                      for t, m, d in keys))
    return {
        "{}:{}:{}".format(t,
                          m.replace("\\", "\\\\").replace(":", "\\:"), d): {
                              "count": str(t)
                          }
        for t, m, d in keys
    }


def test_a_scan_takes_leading_columns(tables):
    expected = fill_usage(tables)
    daemon = tables.serve("usage")
    expected["42:new:2027-01-01"] = update(daemon, "42:new:2027-01-01", set={"count": 1})
    daemon.delete("42:a:2026-12-01")
    del expected["42:a:2026-12-01"]
    for prefix, spelled in [("", ""), ("042:", "42:"), ("42", "42"), ("42:a", "42:a"), ("x:", "x:"),
                            ("42:a\\:b:", "42:a\\:b:"), ("4:c\\\\:2026-12-0", "4:c\\\\:")]:
        assert scan(daemon, prefix,
                    limit=5) == {k: v
                                 for k, v in expected.items() if k.startswith(spelled)}


@pytest.mark.parametrize("blocks, loads", [({}, 3), ({"columns": 2}, 9)])
def test_a_block_by_prefix_loads_a_tenants_rows(tables, blocks, loads):
    expected = fill_usage(tables)
    daemon = tables.serve("usage", blocks={
        "by": "prefix",
        **blocks
    }, config={"memory": {
        "block_share": "50%"
    }})
    assert {key: row(daemon, key) for key in expected} == expected
    assert row(daemon, "42:a:2030-01-01") is None
    assert loads <= daemon.stats().loads <= loads + 2  # It starts with single loads.


def test_a_composite_key_also_serves_a_single_value(tables):
    daemon = tables.serve("usage", columns=None, value_column="count")
    assert daemon.increment("1:a\\:b:2026-1-5", 3) == 3
    assert daemon.restart().get("01:a\\:b:2026-01-05") == b"3"
    assert tables.sql("SELECT * FROM usage") == "1|a:b|2026-01-05|3|"


def test_keys_may_be_times_and_booleans(tables):
    tables.sql("CREATE TABLE t(live boolean, hour timestamp, n integer, PRIMARY KEY (live, hour));"
               "CREATE TABLE days(day date PRIMARY KEY, n integer)")
    daemon = tables.serve("t")
    for key in ["true:2026-12-25T00\\:00\\:00", "T:2026-12-25 00:00:00Z", "1:2026-12-25"]:
        update(daemon, key, add={"n": 1})
    assert scan(daemon.restart(), "yes:") == {"true:2026-12-25T00\\:00\\:00": {"n": "3"}}
    assert tables.sql("SELECT hour FROM t WHERE live") == "2026-12-25 00:00:00"
    days = tables.serve("days")
    for day in ["2026-12-1", "2026-12-01", "2027-01-01"]:
        update(days, day, add={"n": 1})
    assert scan(days.restart(), "2026-", limit=1) == {"2026-12-01": {"n": "2"}}


@pytest.mark.parametrize(
    "declared, own, other",
    [("datetime", "'2026-01-02 03:04:05'", "'2026-01-02T03:04:05'"),
     ("datetime", "'2026-01-02 03:04:05'", "'2026-01-02 03:04:05.000000'"),
     ("timestamptz", "'2026-01-02 03:04:05.12'", "'2026-01-02 03:04:05Z'"),
     ("datetime", "'2026-01-02 03:04:05'", "1767225600"), ("date", "'2026-01-02'", "'2026-1-2'"),
     ("boolean", "1", "'t'"),
     ("uuid", "'0a1b2c3d-0000-4000-8000-000000000001'", "'0a1b2c3d000040008000000000000001'")])
def test_sqlite_keys_in_another_spelling_are_refused(sqlite_tables, declared, own, other):
    sqlite_tables.sql(
        f"""CREATE TABLE t(id integer, at {declared}, n integer, PRIMARY KEY (id, at));
      WITH RECURSIVE ids(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM ids WHERE id < 3000)
      INSERT INTO t SELECT id, {own}, 1 FROM ids""")
    daemon = sqlite_tables.serve("t")
    daemon.stop()
    sqlite_tables.sql(f"INSERT INTO t VALUES (9999, {other}, 1)")
    refusal = daemon.refusal()
    assert "key column `at`" in refusal and other.strip("'") in refusal


def erase_while_dirty(tables, **settings):
    daemon = tables.serve("users", **settings)
    for key in ("7", "8"):
        daemon.increment(key, 10) if "value_column" in settings else update(
            daemon, key, add={"login_count": 10})
    tables.sql("DELETE FROM users WHERE id = 7")
    return daemon


@pytest.mark.parametrize("settings", [{}, {
    "rows": "own"
}, {
    "columns": None,
    "value_column": "login_count"
}])
def test_a_write_whose_row_has_gone_can_be_dropped(tables, settings):
    daemon = erase_while_dirty(tables, missing_row="drop", **settings)
    daemon.flush()
    assert tables.sql("SELECT id, login_count FROM users") == "8|12"
    assert list(scan(daemon)) == ["8"]
    assert daemon.metrics().total("weir_writes_dropped_total") == 1
    wait_until(lambda: 'no row has the key: "7"' in daemon.log)
    daemon.kill()
    assert daemon.start().stats().dirty_items == 0


@pytest.mark.parametrize("settings", [{}, {"rows": "own", "missing_row": "reject"}])
def test_a_write_whose_row_has_gone_is_otherwise_kept_as_rejected(tables, settings):
    daemon = erase_while_dirty(tables, **settings)
    with fails_with(REFUSED, "rejected"):
        daemon.flush()
    daemon.kill()
    with fails_with(REFUSED, "rejected"):
        daemon.start().flush()
    [record] = daemon.json("rejected", "list", "--values")["records"]
    assert (record["key"], record["columns"]["login_count"]) == ("7", "11")


def test_a_store_that_owns_its_rows_inserts_the_whole_row_again_by_default(tables):
    erase_while_dirty(tables, rows="own").flush()
    assert tables.sql("SELECT * FROM users WHERE id = 7") == "7|ada@example.com||11"


def test_a_write_through_store_of_rows(tables):
    daemon = tables.serve("usage", mode="write_through", claim=True, max_dirty_age=None)
    update(daemon, TODAY, add={"count": 1})
    update(daemon, TODAY, add={"count": 1}, request_id="r")
    tables.sql("UPDATE usage SET count = count + 100")
    update(daemon, TODAY, set={"cost": 2})
    assert tables.sql("SELECT count FROM usage WHERE cost = 2") == "107"


def test_each_column_is_claimed(tables):
    first = tables.serve("users", "--columns", "last_seen_at,login_count")
    tables.serve("users", "--columns", "email").stop()
    for settings in [{
            "columns": None,
            "value_column": "login_count"
    }, {
            "columns": ["email", "last_seen_at"]
    }]:
        assert "claimed by another daemon" in tables.daemon("users", **settings).refusal()
    update(first, "7", add={"login_count": 1})
    second = tables.daemon("users", columns=None, value_column="login_count")
    weir("take-over", "--config", second.write_config())
    assert second.start().increment("7", 100) == 101
    second.stop()
    with fails_with(REFUSED):
        first.flush()
    first.kill()
    assert "unstored writes" in first.refusal()
    assert tables.sql("SELECT login_count FROM users WHERE id = 7") == "101"


def test_the_commands(tables):
    daemon = tables.serve("usage")
    printed = daemon.cli("row", "update", TODAY, "--set", "count=1", "--add", "count=2", "--add",
                         "cost=-0.5", "--max", "count=2", "--add", "count=4").stdout
    assert printed == daemon.cli("row", "get", TODAY).stdout == "cost=-0.5000\ncount=7\n"
    assert daemon.json("row", "get", TODAY, "count") == {"found": True, "columns": {"count": "7"}}
    version = daemon.json("row", "get", TODAY, "--with-version")["version"]
    for status in (0, 1):
        daemon.cli("row", "update", TODAY, "--clear", "cost", "--if-version", version,
                   status=status)
    assert daemon.cli("scan", "42:").stdout == f'"{TODAY}"  count="7"\n'
    assert daemon.json("scan") == {"key": TODAY, "columns": {"count": "7"}}
    daemon.cli("row", "get", "1:a:2026-01-01", status=1)
    assert "COLUMN=TEXT" in daemon.cli("row", "update", TODAY, "--add", "count", status=2).stderr


def test_rows_are_exported_and_imported_as_their_changes(tables):
    tables.sql(
        "INSERT INTO usage VALUES (1, 'a', '2026-01-01', 1, 1), (2, 'a', '2026-01-01', 2, 2)")
    daemon = tables.serve("usage")
    update(daemon, "1:a:2026-01-01", clear=["cost"])
    daemon.delete("2:a:2026-01-01")
    update(daemon, "2:a:2026-01-01", set={"count": 20})
    daemon.kill()
    config = ["--config", daemon.config_path]
    exported = weir("journal", "export", *config).stdout
    writes = sorted(map(json.loads, exported.splitlines()), key=lambda write: write["key"])
    assert [(write["columns"], write.get("replaces")) for write in writes] == [({
        "cost": None
    }, None), ({
        "count": "20"
    }, True)]
    weir("journal", "discard", *config, "--store", "default")
    weir("journal", "import", *config, "-", stdin=exported)
    assert tables.sql("SELECT count, cost FROM usage ORDER BY 1") == "1|\n20|"


def test_names_and_values_stay_text(tables):
    odd = "a\"'; {0} [[$1]] ${x} --"
    name = '"' + odd.replace('"', '""')
    tables.sql(
        f'CREATE TABLE {name}"({name}k" text, n integer, {name}" text DEFAULT \'{{}}\', x text,'
        f'PRIMARY KEY ({name}k", n))')
    daemon = tables.serve(name + '"', columns=[name.replace("${", "$${") + '"', "x"])
    tables.sql(weir("guard", "--config", daemon.config_path).stdout)
    assert update(daemon, f"{odd}:1", set={"x": odd}) == {odd: "{}", "x": odd}
    update(daemon, f"{odd}:1", set={odd: odd})
    assert scan(daemon.restart(), f"{odd}:") == {f"{odd}:1": {odd: odd, "x": odd}}
    assert "Weir owns" in tables.refusal(f'DELETE FROM {name}"')
