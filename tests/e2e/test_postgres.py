"""A PostgreSQL store: its types, its statements, and what `weir check` says of it."""

import json
import shutil
import subprocess

import grpc
import pytest

from harness import BINARY, fails_with, wait_until, weir
from operations import batch, put
from postgres import ENVIRONMENT, PASSWORD
from stubs import ROOT, pb

pytest_plugins = ["postgres"]

INVALID_ARGUMENT = grpc.StatusCode.INVALID_ARGUMENT
UUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"


def test_the_conformance_suite_and_the_drivers_own_tests(database):
    subprocess.run([BINARY.parent / "tests/stores/postgres_test", "--gtest_brief=1"], check=True,
                   env={**ENVIRONMENT, "WEIR_TEST_POSTGRES": database.url}, timeout=300)


def test_a_new_table_holds_any_bytes(serve, database):
    daemon = serve(store=database.store(create=True))
    daemon.put(b"\0\xff", b"\xff\0")
    daemon.stop()
    assert database.rows() == {b"\0\xff": b"\xff\0"}
    assert daemon.start().get(b"\0\xff") == b"\xff\0"


@pytest.mark.parametrize("key_type, spellings, wrong", [
    ("integer", ["7", "007", "+7"], ["seven", "2147483648", "7.0"]),
    ("uuid", [UUID, UUID.upper(), "{%s}" % UUID.replace("-", "")], [UUID[1:]])])
def test_spellings_of_a_key_are_one_entry_and_one_row(serve, database, key_type, spellings, wrong):
    database.sql(f"CREATE TABLE kv(key {key_type} PRIMARY KEY, value bigint)")
    daemon = serve(store=database.store())
    assert [daemon.increment(key) for key in spellings] == [1, 2, 3]
    assert daemon.stats().items == 1
    for key in wrong:
        with fails_with(INVALID_ARGUMENT, "`key`", key_type):
            daemon.put(key, "1")
    daemon.stop()
    assert database.rows() == {spellings[0].encode(): b"3"}


@pytest.mark.parametrize("value_type, value, loaded, wrong", [
    ("text", "é", "é", b"\xff"),
    ("short", "ééé", "ééé", "abcd"),
    ("smallint", "007", "7", "32768"),
    ("uuid", UUID.upper(), UUID, "x"),
    ("jsonb", '{"b":1,"a":2}', '{"a": 2, "b": 1}', '"\\u0000"'),
    ("timestamptz", "2030-01-01 01:00:00.50+02", "2029-12-31T23:00:00.5Z", "2030-01-01 01:00:00")])
def test_a_value_is_checked_at_put_and_loaded_in_the_columns_spelling(
        serve, database, value_type, value, loaded, wrong):
    database.sql(f"""CREATE DOMAIN three AS varchar(3); CREATE DOMAIN short AS three;
                     CREATE TABLE kv(key text PRIMARY KEY, value {value_type});
                     ALTER DATABASE {database.name} SET TimeZone = 'Asia/Tokyo';
                     ALTER DATABASE {database.name} SET DateStyle = 'German'""")
    daemon = serve(store=database.store())
    with fails_with(INVALID_ARGUMENT, "`value`, of type", value_type[:4]):
        daemon.put("k", wrong)
    daemon.put("k", value, flush=True)
    daemon.invalidate()
    assert daemon.get("k") == loaded.encode()
    if value_type in ("jsonb", "timestamptz"):
        with pytest.raises(grpc.RpcError, match="if_value"):
            daemon.put("k", value, if_value=value.encode())
    else:
        assert daemon.put("k", value, if_value=value.encode())


def test_a_database_without_an_encoding_counts_bytes(serve, postgres_server):
    database = postgres_server.new_database("TEMPLATE template0 ENCODING SQL_ASCII LOCALE 'C'")
    database.sql("CREATE TABLE kv(key text PRIMARY KEY, value varchar(3))")
    daemon = serve(store=database.store(blocks={"by": "prefix"}))
    with fails_with(INVALID_ARGUMENT, "4 bytes"):
        daemon.put("k", "éé")
    daemon.put("é:1", "é", flush=True)
    assert daemon.restart().get("é:1") == "é".encode()


def test_two_stores_update_two_columns_of_existing_rows_with_the_least_grants(serve, database):
    database.sql('''
        CREATE SCHEMA "my.app";
        CREATE TABLE "my.app"."Us""ers; {}"(
          id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name text NOT NULL, "order" bigint,
          n text);
        INSERT INTO "my.app"."Us""ers; {}"(name, "order") VALUES ('ada', 40), ('bob', 5)''')
    table = '"my.app"."Us""ers; {}"'
    url = database.new_role("CREATE ON SCHEMA public", 'USAGE ON SCHEMA "my.app"',
                            f'SELECT (id, "order", n), UPDATE ("order", n) ON {table}')
    shared = database.store(url=url, table=table, key_column="id", rows="existing",
                            claim_table="public.weir_claims")
    daemon = serve(stores={"default": {**shared, "value_column": "order"},
                           "notes": {**shared, "value_column": "n"}})
    assert daemon.increment("1", 2) == 42 and daemon.get("1", store="notes") is None
    daemon.put("1", "hello", store="notes")
    daemon.delete("2")
    daemon.delete("3")
    daemon.put("4", "1")
    with fails_with(grpc.StatusCode.FAILED_PRECONDITION, "rejected"):
        daemon.flush()
    daemon.flush(store="notes")
    assert database.sql(f"SELECT * FROM {table} ORDER BY id") == "1|ada|42|hello\n2|bob||"
    [rejected] = daemon.json("rejected", "list")["records"]
    assert rejected["key"] == "4" and "no row has this key" in rejected["reason"]


def test_a_batch_of_loads_or_writes_is_one_statement(serve, database):
    daemon = serve(store=database.store(create=True))
    keys = [b"%d" % number for number in range(200)]
    daemon.cache.Batch(batch(*(put(key, b"v") for key in keys)))
    daemon.delete("0")
    before = database.statements("%kv%")
    daemon.flush()
    assert database.statements("%kv%") == before + 1
    daemon.invalidate()
    daemon.cache.BatchGet(pb.BatchGetRequest(keys=keys))
    loads = daemon.metrics().total("weir_store_requests_total", op="read")
    assert database.statements("%kv%") == before + 1 + loads and loads < 50
    begun = database.statements("BEGIN%")
    daemon.get("missing")
    assert database.statements("BEGIN%") == begun


@pytest.mark.parametrize("key_type, index, blocks, key", [
    ("bigint", "", {"by": "number"}, "i"),
    ("text", "", {"by": "number"}, "'row:' || i"),
    ("text", 'CREATE INDEX ON kv(key COLLATE "C")', {"by": "prefix"}, "i / 64 || ':' || i % 64"),
    ("text", "CREATE INDEX ON kv(key text_pattern_ops)", {"by": "prefix"},
     "i / 64 || ':' || i % 64")])
def test_a_block_is_one_statement_that_uses_an_index(serve, database, key_type, index, blocks, key):
    database.sql(f"""CREATE TABLE kv(key {key_type} PRIMARY KEY, value text);
                     INSERT INTO kv SELECT {key}, i FROM generate_series(0, 49999) i; {index};
                     ANALYZE kv; SELECT pg_stat_force_next_flush(); SELECT pg_stat_reset()""")
    daemon = serve(store=database.store(blocks=blocks), memory={"block_share": "50%"})
    before = database.statements("%kv%")
    keys = database.sql(f"SELECT {key} FROM generate_series(640, 767) i").split()
    assert [int(daemon.get(key)) for key in keys] == list(range(640, 768))
    # The first keys are loaded alone, until prefetching is seen to pay.
    assert database.statements("%kv%") - before == daemon.stats().loads < 16
    daemon.stop()
    scans = "SELECT seq_tup_read, idx_tup_fetch FROM pg_stat_user_tables WHERE relname = 'kv'"
    wait_until(lambda: database.sql(scans) != "0|0")
    assert database.sql(scans).startswith("0|")


def check(daemon, status):
    """The report of each store, by name."""
    daemon.write_config()
    text = weir("check", "--config", daemon.config_path, status=status)
    stores = json.loads(weir("check", "-c", daemon.config_path, "--json", status=status).stdout)
    assert PASSWORD not in text.stdout + text.stderr + str(stores)
    for store in stores["stores"]:
        assert all(line in text.stdout for line in [store.get("error", ""), *store["caveats"]])
    return {store["name"]: store for store in stores["stores"]}


PLAIN = "key text PRIMARY KEY, value text"
UNFIT = {
    "misnamed": ("key text PRIMARY KEY, data text", {}, "`value_column` to one of `key`, `data`"),
    "loose": ("key text, value text", {}, "CREATE UNIQUE INDEX ON"),
    "pair": ("key text, value text, PRIMARY KEY (key, value)", {}, "not a unique key"),
    "deferred": ("key text PRIMARY KEY DEFERRABLE, value text", {}, "DEFERRABLE"),
    "unstated": (PLAIN + ", name text", {}, "`rows` must be stated"),
    "needy": (PLAIN + ", name text NOT NULL", {"rows": "own"}, "cannot take an insert"),
    "identity": ("key int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, value text", {}, "generated"),
    "computed": (PLAIN + " GENERATED ALWAYS AS (key) STORED", {}, "is generated"),
    "padded": ("key char(8) PRIMARY KEY, value text", {}, "the type character(8)"),
    "caseless": ("key citext PRIMARY KEY, value text", {}, "the type citext"),
    "collated": ("key text COLLATE folding PRIMARY KEY, value text", {}, "nondeterministic"),
    "document": ("key jsonb PRIMARY KEY, value text", {}, "the type jsonb"),
    "decimal": ("key numeric PRIMARY KEY, value text", {}, "the type numeric"),
    "unordered": (PLAIN, {"blocks": {"by": "prefix"}}, '("key" COLLATE "C")'),
    "numbered": ("key int PRIMARY KEY, value text", {"blocks": {"by": "prefix"}}, "`by: number`")}


def test_check_explains_each_table_that_cannot_be_used(new_daemon, database):
    database.sql("""CREATE EXTENSION citext; CREATE COLLATION folding
                    (provider = icu, locale = 'und-u-ks-level2', deterministic = false);"""
                 + "".join(f"CREATE TABLE {name}({case[0]});" for name, case in UNFIT.items()))
    stores = {name: database.store(table=name, **case[1]) for name, case in UNFIT.items()}
    daemon = new_daemon(stores={**stores, "missing": database.store(),
                                "new": database.store(table="new", create=True)})
    report = check(daemon, status=1)
    for name, (_, _, phrase) in UNFIT.items():
        assert phrase in report[name]["error"]
    assert "`create: true`" in report["missing"]["error"] and report["new"]["ok"]
    assert database.sql("SELECT to_regclass('new'), to_regclass('weir_claims')") == "|"
    daemon.config["stores"] = {"missing": database.store()}
    assert "there is no table kv" in daemon.refusal()


def test_the_statements_that_check_suggests_mend_each_fault_in_turn(new_daemon, database):
    database.sql("CREATE SCHEMA app; CREATE TABLE app.kv(key text, value text, number serial)")
    store = database.store(table="app.kv", rows="own", blocks={"by": "prefix"})
    new_daemon(store=database.store(table="app.other", create=True)).start().stop()
    daemon = new_daemon(store={**store, "url": database.new_role()})
    for fault in ["SCHEMA", "UNIQUE", 'ON "app"."kv" TO', "SEQUENCE", "weir_claims", "COLLATE"]:
        mending = check(daemon, status=1)["default"]["error"].split("un: ")[1]
        assert fault in mending
        database.sql(mending)
    caveats = check(daemon, status=0)["default"]["caveats"]
    assert "a Delete removes the whole row, with `number`" in caveats
    assert daemon.start().put("k", "v", flush=True)


def test_only_a_store_that_is_claimed_needs_a_claim_table(new_daemon, database):
    database.sql(f"CREATE TABLE kv({PLAIN})")
    daemon = new_daemon(store=database.store(url=database.new_role("ALL ON kv")))
    assert "`claim_table` public.weir_claims is missing" in check(daemon, 1)["default"]["error"]
    daemon.config["stores"]["default"].update(mode="write_through", refresh_after="1s")
    daemon.start().put("k", "v")
    new_daemon(store=database.store()).start()
    url = database.new_role("SELECT ON kv")
    reader = new_daemon(store=database.store(url=url, mode="read_only"))
    assert check(reader, status=0)["default"]["claim"] == {"state": "unknown"}
    assert reader.start().get("k") == b"v"


def test_a_bad_login_is_explained_and_the_password_never_shown(new_daemon, database):
    url = database.new_role()
    causes = {"wrong": (url.replace(PASSWORD, PASSWORD + "x"), "password authentication failed"),
              "none": (url.replace(":" + PASSWORD, ""), "no password supplied"),
              "database": (url + "x", "does not exist")}
    daemon = new_daemon(
        stores={name: database.store(url=case[0], table=name) for name, case in causes.items()})
    for name, store in check(daemon, status=1).items():
        assert causes[name][1] in store["error"]
    assert "cannot log in" in daemon.refusal() and PASSWORD not in daemon.log


def test_check_notes_what_may_surprise(new_daemon, database):
    database.sql("CREATE UNLOGGED TABLE kv(key text PRIMARY KEY, value jsonb NOT NULL)")
    caveats = check(new_daemon(store=database.store(rows="existing")), 0)["default"]["caveats"]
    for caveat, word in zip(caveats, ["UNLOGGED", "fsync", "NOT NULL", "rewrites"], strict=True):
        assert word in caveat


@pytest.mark.parametrize("settings, phrase", [
    ({"url": f"mysql://u:{PASSWORD}@127.0.0.1:PORT/d"}, "url: expected postgresql://"),
    ({"url": f"postgresql://u:{PASSWORD}%zz@127.0.0.1:PORT/d"}, "%25"),
    ({"url": f"postgresql://u:x@{PASSWORD}@127.0.0.1:PORT/d?hostaddr=127.0.0.1"}, "%40"),
    ({"url": f"postgresql://u:1/{PASSWORD}@127.0.0.1:PORT/d?hostaddr=127.0.0.1&port=PORT"}, "%2F"),
    ({"table": "a.b.c"}, "SCHEMA.TABLE"),
    ({"table": '"open'}, "SCHEMA.TABLE"),
    ({"table": "weir_claims"}, "that is the `claim_table`"),
    ({"key_column": "k" * 64}, "1 to 63 bytes"),
    ({"key_column": "value"}, "a column each"),
    ({"rows": "exists"}, "own, existing"),
    ({"rows": "existing", "create": True}, "no rows")])
def test_a_bad_setting_is_a_fault_of_the_file(new_daemon, postgres_server, settings, phrase):
    store = {"kind": "postgres", "url": postgres_server.url(), **settings}
    store["url"] = store["url"].replace("PORT", str(postgres_server.port))
    error = weir("check", "--config", new_daemon(store=store).write_config(), status=2).stderr
    assert phrase in error and PASSWORD not in error


def test_two_spellings_of_one_column_are_one_place(new_daemon, database):
    other = f"host=127.0.0.1 port={database.server.port} dbname={database.name} user=other"
    daemon = new_daemon(stores={"a": database.store(),
                                "b": database.store(url=other, table="public.kv")})
    assert "same place" in weir("check", "--config", daemon.write_config(), status=2).stderr


def test_a_claim_in_format_1_and_its_journal_open_whole(new_daemon, database):
    """The fixture was written by the first release with this store. It must never be changed."""
    fixture = ROOT / "tests/fixtures/postgres-1"
    database.sql((fixture / "store.sql").read_text())
    assert "weir take-over" in new_daemon(store=database.store()).refusal()
    daemon = new_daemon(store=database.store())
    shutil.copytree(fixture / "journal", daemon.data_dir / "journal")
    daemon.start().stop()
    assert database.rows() == {b"stored": b"in the store", b"dirty": b"in the journal"}
