"""Row stores beside PostgreSQL itself: its types, its arithmetic, and its statements."""

import json
import random

import grpc
import pytest

from clusters import Cluster
from harness import fails_with
from operations import batch
from rows import USAGE, changes, row, scan, update, update_request
from stubs import pb

pytest_plugins = ["postgres", "rows"]

# Each column has texts that it takes, and some that it does not.
COLUMNS = {
    "small":
    ("smallint DEFAULT 7", ["1", "-3", "+12", "007", "30000", "-30000", "40000", "1.5", "x"]),
    "big":
    ("bigint NOT NULL DEFAULT -1", ["1", "-2", "9223372036854775807", "-9223372036854775807", ""]),
    "money": ("numeric(8,2) DEFAULT 1.005", [
        "0.005", "-0.005", "1e2", "-.994", "999999.99", "999999.995", "12.", "-0", "1e"
    ]),
    "exact": ("numeric", [
        "0.10", "-1e-30", "123456789012345678901234567890", "5E+3", "-0.000", "NaN", "1,5"
    ]),
    "wide": ("double precision", [
        "0.1", "1e15", "-1e-5", "123456789012345", "1.7e308", "1e999", "-0", "Infinity", "nan"
    ]),
    "narrow": ("real", ["0.1", "1234567", "100000", "3e38", "1e39", "-1e-4"]),
    "flag": ("boolean DEFAULT false", ["t", "OFF", "yes", "0", "maybe"]),
    "day": ("date", ["2026-12-25", "2024-02-29", "2025-02-29", "0999-1-1", "infinity",
                     "-infinity"]),
    "local": ("timestamp(3)", [
        "2026-12-25 10:00:00", "2026-12-25T10:00:00.0005", "1999-12-31T23:59:59.9995", "2026-12-25",
        "soon"
    ]),
    "moment": ("timestamptz", [
        "2026-12-25T10:00:00Z", "2026-12-25 12:00:00.25+02", "infinity", "2026-13-01T00:00:00Z"
    ]),
    "word": ("varchar(4) DEFAULT 'it''s'", ["", "żółw", "a\\b", "NULL", "fives"]),
    "mood": ("mood DEFAULT 'ok'", ["sad", "ok", "Ok"]),
    "address": ("inet", [
        "10.0.0.1", "10.0.0.1/32", "10.1.2.3/8", "::FFFF:1.2.3.4", "2001:db8:0:0:1:0:0:1/64",
        "10.0.0.256"
    ]),
    "document": ("json", ['{"b":1,  "a":[]}', "null", "{"]),
    "bytes": ("bytea", ["\\x", "\\x00FF", "\\x0"]),
}
NUMBERS = ["small", "big", "money", "exact", "wide", "narrow"]
TIMES = ["day", "local", "moment"]
SHOWN = {
    "local": "to_json(local) #>> '{}'",
    "flag": "flag::text",
    "moment": "regexp_replace(to_json(moment AT TIME ZONE 'UTC') #>> '{}', '(?<=[0-9])$', 'Z')"
}


def random_change(rng):
    column = rng.choice(list(COLUMNS))
    kinds = ["set", "set", "clear"
             ] + ["max", "min"] * (column in NUMBERS + TIMES) + ["add"] * 3 * (column in NUMBERS)
    return rng.choice(kinds), column, rng.choice(COLUMNS[column][1])


def as_sql(key, made):
    """One block, which gives the row as JSON, or "failed"."""
    if not made:
        return f"DELETE FROM straight WHERE id = {key}; SELECT 'null';"
    steps = [f"INSERT INTO straight(id) VALUES ({key}) ON CONFLICT DO NOTHING"]
    for kind, column, text in made:
        # The operand of a sum need not fit the column, but that of the other changes must.
        given = f"'{text}'::int8" if column == "small" and kind == "add" else f"'{text}'"
        fitted = f"{given}::{COLUMNS[column][0].split(' DEFAULT')[0].split(' NOT')[0]}"
        value = {
            "set": given,
            "clear": "NULL",
            "add": f"coalesce({column}, '0') + {given}",
            "max": f"greatest({column}, {fitted})",
            "min": f"least({column}, {fitted})"
        }[kind]
        steps.append(f"UPDATE straight SET {column} = {value} WHERE id = {key}")
    return f"SELECT attempt($${'; '.join(steps)}$$, {key});"


def shown(table):
    cells = ", ".join(
        f"'{name}', CASE WHEN {name} IS NOT NULL THEN concat({SHOWN.get(name, name)}) END"
        for name in COLUMNS)
    return f"SELECT json_strip_nulls(json_build_object({cells}))::text FROM {table}"


@pytest.mark.parametrize("seed", range(3))
def test_random_operations_do_what_they_would_in_sql(postgres_tables, seed):
    columns = ", ".join(f"{name} {declared}" for name, (declared, _) in COLUMNS.items())
    postgres_tables.sql(f"""
      CREATE TYPE mood AS ENUM ('sad', 'ok');
      CREATE TABLE cached(id integer PRIMARY KEY, {columns});
      CREATE TABLE straight(LIKE cached INCLUDING ALL);
      CREATE FUNCTION attempt(steps text, key integer) RETURNS text LANGUAGE plpgsql AS $$
        BEGIN EXECUTE steps; RETURN ({shown('straight')} WHERE id = key);
        EXCEPTION WHEN data_exception OR not_null_violation THEN RETURN '"failed"'; END $$""")
    rng = random.Random(seed)
    steps = [(rng.randrange(150 if seed else 5), [
        random_change(rng) for _ in range(rng.choice([0] + [1, 2, 3] * 5))
    ]) for _ in range(1500)]
    expected = postgres_tables.sql("".join(as_sql(*step) for step in steps)).splitlines()
    daemon = postgres_tables.serve("cached", "--rows", "own",
                                   max_dirty_age="10ms" if seed < 2 else "never")
    for (key, made), answer in zip(steps, expected, strict=True):
        if rng.random() < 0.003:
            daemon.kill()
            daemon.start()
        request = pb.UpdateRowRequest(
            key=b"%d" % key,
            changes=[changes(**{kind: {
                column: text
            }})[0] for kind, column, text in made])
        try:
            ours = dict(daemon.cache.UpdateRow(request).columns) if made else daemon.delete(
                request.key)
        except grpc.RpcError:
            ours = "failed"
        assert ours == json.loads(answer), (key, made)
    daemon.flush()
    assert postgres_tables.sql(shown("cached") + " ORDER BY id") == postgres_tables.sql(
        shown("straight") + " ORDER BY id")
    stored = postgres_tables.sql(shown("straight") + " ORDER BY id").splitlines()
    loaded = scan(daemon.restart())
    assert [loaded[key] for key in sorted(loaded, key=int)] == list(map(json.loads, stored))


@pytest.mark.parametrize("declared, given, loaded, wrong",
                         [("interval", "90 minutes", "01:30:00", "long"),
                          ("integer[]", "{1, 2}", "{1,2}", "{x}"), ("char(3)", "a", "a  ", "abcd"),
                          ("bit(3)", "101", "101", "1"), ("point", "(1.0,2)", "(1,2)", "1")])
def test_the_database_judges_any_other_type(postgres_tables, declared, given, loaded, wrong):
    postgres_tables.sql(f"CREATE TABLE t(id integer PRIMARY KEY, v {declared})")
    daemon = postgres_tables.serve("t", columns=None, value_column="v")
    daemon.put("1", given)
    daemon.put("2", wrong)
    with fails_with(grpc.StatusCode.FAILED_PRECONDITION, "rejected"):
        daemon.flush()
    daemon.invalidate()
    assert daemon.get("1") == loaded.encode()
    assert [record["key"] for record in daemon.json("rejected", "list")["records"]] == ["2"]


def test_a_single_value_may_be_a_numeric_under_a_key_with_an_enum(postgres_tables):
    postgres_tables.sql("""CREATE TYPE plan AS ENUM ('free', 'paid'); CREATE DOMAIN tier AS plan;
           CREATE TABLE t(tier tier, n integer, v numeric(6,2), PRIMARY KEY (tier, n))""")
    daemon = postgres_tables.serve("t", columns=None, value_column="v", blocks={"by": "number"})
    assert [daemon.increment("paid:1", 5),
            daemon.increment("paid:1"),
            daemon.increment("paid:2")] == [5, 6, 1]
    assert daemon.restart().get("paid:1") == b"6.00"
    assert daemon.put("paid:2", "1.235", if_value=b"1")
    assert daemon.get("paid:2") == b"1.24"
    assert [daemon.get(f"free:{n}") for n in range(9)] == [None] * 9 and daemon.stats().loads < 6
    assert sorted(scan(daemon, "paid:", limit=1)) == ["paid:1", "paid:2"]
    with fails_with(grpc.StatusCode.INVALID_ARGUMENT, "`tier`", "free, paid"):
        daemon.get("gold:1")


def test_a_batch_with_different_changes_is_one_statement(postgres_tables):
    postgres_tables.sql(
        USAGE + "; INSERT INTO usage SELECT 1, n, '2026-01-01' FROM generate_series(0, 499) n")
    daemon = postgres_tables.serve("usage")
    forms = [{"add": {"count": 1}}, {"add": {"cost": 1}}, {"add": {"count": 1, "cost": 1}}]
    daemon.cache.Batch(
        batch(*(pb.Operation(delete={"key": b"1:%d:2026-01-01" % n}) for n in range(100))))
    daemon.cache.Batch(
        batch(*(pb.Operation(update_row=update_request(f"1:{n}:2026-01-01", **forms[n % 3]))
                for n in range(50, 950))))
    daemon.flush()
    assert daemon.stats().stores[0].write_requests == 1
    assert postgres_tables.sql(
        "SELECT count(*), sum(count), sum(cost) FROM usage") == "900|5100|600.0000"


def test_a_row_with_no_partition_is_rejected_alone(postgres_tables):
    postgres_tables.sql(
        USAGE + " PARTITION BY RANGE (day);"
        "CREATE TABLE old PARTITION OF usage FOR VALUES FROM (MINVALUE) TO ('2027-01-01')")
    daemon = postgres_tables.serve("usage")
    for year in (2026, 2027):
        update(daemon, f"1:a:{year}-01-01", add={"count": 1})
    with fails_with(grpc.StatusCode.FAILED_PRECONDITION, "rejected"):
        daemon.flush()
    postgres_tables.sql("CREATE TABLE new PARTITION OF usage DEFAULT")
    assert daemon.json("rejected", "retry") == {"stored": 1}
    assert postgres_tables.sql("SELECT sum(count) FROM usage") == "12"


def test_a_table_of_many_partitions_gets_few_sets_of_columns_in_a_statement(postgres_tables):
    postgres_tables.sql(
        "CREATE TABLE t(id integer PRIMARY KEY, a int, b int, c int) PARTITION BY LIST (id);" +
        "".join(f"CREATE TABLE t{n} PARTITION OF t FOR VALUES IN ({n});" for n in range(365)))
    daemon = postgres_tables.serve("t", "--rows", "own")
    for n in range(1, 8):
        update(daemon, str(n), add={name: 1 for bit, name in enumerate("abc") if n >> bit & 1})
    before = postgres_tables.database.statements("%weir_batch0%")
    daemon.flush()
    assert postgres_tables.database.statements("%weir_batch0%") - before == 4
    assert postgres_tables.sql("SELECT count(*), sum(a), sum(b), sum(c) FROM t") == "7|4|4|4"


def test_claims_on_a_table_and_on_its_partitions_exclude_each_other(postgres_tables):
    postgres_tables.sql(USAGE + """ PARTITION BY RANGE (day);
      CREATE TABLE old PARTITION OF usage FOR VALUES FROM (MINVALUE) TO ('2027-01-01');
      CREATE TABLE new PARTITION OF usage DEFAULT PARTITION BY LIST (metric);
      CREATE TABLE leaf PARTITION OF new DEFAULT""")
    whole = postgres_tables.serve("usage", "--columns", "count")
    assert "public.usage.count is claimed" in postgres_tables.daemon("leaf").refusal()
    postgres_tables.serve("leaf", "--columns", "cost").stop()
    whole.stop()
    old, leaf = postgres_tables.serve("old"), postgres_tables.serve("leaf")
    old.stop()
    assert "public.leaf.count is claimed" in whole.refusal()
    leaf.stop()
    whole.start()


def test_rows_through_a_router(postgres_tables, new_daemon):
    postgres_tables.sql(USAGE)
    cluster = Cluster(new_daemon, postgres_tables.store("usage", blocks={"by": "prefix"})).start()
    router = cluster.routers[0]
    for tenant in range(12):
        operations = [
            pb.Operation(
                update_row=update_request(f"0{tenant}:{metric}:2026-1-1", add={"count": tenant}))
            for metric in "ab"
        ]
        results = router.cache.Batch(batch(*operations, atomic=True)).results
        assert [dict(result.update_row.columns) for result in results] == [{
            "count": str(5 + tenant)
        }] * 2
    assert all(member.stats().dirty_items for member in cluster.members)
    assert row(cluster.members[0], "11:b:2026-01-01", columns=["count"]) == {"count": "16"}
    assert scan(router, "03:") == {f"3:{metric}:2026-01-01": {"count": "8"} for metric in "ab"}
    with fails_with(grpc.StatusCode.INVALID_ARGUMENT, "`count`"):
        update(router, "1:a:2026-01-01", add={"count": "x"})
    router.flush()
    assert postgres_tables.sql("SELECT count(*) FROM usage") == "24"
