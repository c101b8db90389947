"""A SQLite store in front of a table that a user already has."""

import resource

import grpc
import pytest

from harness import fails_with, weir

INVALID_ARGUMENT = grpc.StatusCode.INVALID_ARGUMENT
USERS = """CREATE TABLE "Us""ers {}"(id INTEGER PRIMARY KEY, name TEXT NOT NULL, calls INT,
                                     seen DATETIME)"""


@pytest.fixture
def users(new_daemon):
    """Not started. Its stores "default" and "seen" are two columns of one table."""
    daemon = new_daemon()
    table = {"path": str(daemon.folder / "app.db"), "table": 'main.us"ers {}', "key_column": "ID",
             "rows": "existing"}
    daemon.config["stores"] = {"default": {**table, "value_column": "calls"},
                               "seen": {**table, "value_column": "seen"}}
    daemon.sql(USERS)
    daemon.sql("""INSERT INTO "Us""ers {}" VALUES (7, 'ada', 40, NULL), (8, 'bob', 5, NULL)""")
    return daemon


def test_two_stores_update_two_columns_of_existing_rows(users):
    users.start()
    assert [users.increment(key) for key in ("7", "007")] == [41, 42]
    users.put("7", "2030-01-01 00:00:00", store="seen")
    users.delete("8")
    users.delete("9")
    users.put("10", "1")
    with fails_with(grpc.StatusCode.FAILED_PRECONDITION, "rejected"):
        users.flush()
    users.flush(store="seen")
    assert users.sql('SELECT * FROM "Us""ers {}"') == [
        (7, "ada", 42, "2030-01-01 00:00:00"), (8, "bob", None, None)]
    [rejected] = users.json("rejected", "list")["records"]
    assert rejected["key"] == "10" and "no row has this key" in rejected["reason"]


def test_what_a_column_would_change_or_cannot_compare_is_refused_at_once(users):
    users.start()
    for key, value in (("7.0", "1"), ("7", "1e3")):
        with fails_with(INVALID_ARGUMENT, "not a decimal integer"):
            users.put(key, value)
    with pytest.raises(grpc.RpcError, match="if_value"):
        users.put("7", "2", if_value=b"1.0", store="seen")


def test_own_rows_are_inserted_and_deleted_with_the_columns_types(new_daemon):
    daemon = new_daemon(store={"table": "t", "rows": "own"})
    daemon.sql("CREATE TABLE t(key INTEGER PRIMARY KEY, value INT, note TEXT DEFAULT 'new') STRICT")
    daemon.sql("INSERT INTO t VALUES (1, 1, 'old')")
    daemon.start().put("+2", "007")
    daemon.delete("1")
    daemon.stop()
    assert daemon.sql("SELECT * FROM t") == [(2, 7, "new")]


def test_the_default_table_may_have_other_columns_without_rows_being_stated(new_daemon):
    daemon = new_daemon()
    daemon.sql("CREATE TABLE kv(key BLOB PRIMARY KEY, value BLOB, note TEXT)")
    daemon.start().put("k", "v", flush=True)
    assert daemon.rows() == {b"k": b"v"}


@pytest.mark.parametrize("changes, status, phrase", [
    ({"rows": None}, 1, "`rows` must be stated"),
    ({"rows": "own"}, 1, "cannot take an insert: its column `name`"),
    ({"table": "missing"}, 1, "there is no table missing"),
    ({"value_column": "cals"}, 1, "one of `id`, `name`, `calls`, `seen`"),
    ({"key_column": "name"}, 1, "not a unique key"),
    ({"blocks": {"by": "prefix"}}, 1, "`by: number`"),
    ({"table": "other.users"}, 2, "only the schema `main`"),
    ({"value_column": "SEEN"}, 2, "same place")])
def test_check_explains_a_table_or_setting_that_cannot_be_used(users, changes, status, phrase):
    store = {**users.config["stores"]["default"], **changes}
    users.config["stores"]["default"] = {key: value for key, value in store.items() if value}
    done = weir("check", "--config", users.write_config(), status=status)
    assert phrase in done.stdout + done.stderr


@pytest.mark.parametrize("schema, phrase", [
    ("TABLE kv(key TEXT, value, day, PRIMARY KEY (day, key))", "one of several columns"),
    ("TABLE kv(key TEXT COLLATE NOCASE UNIQUE, value)", "collation"),
    ("VIEW kv AS SELECT 'k' AS key, 'v' AS value", "A view")])
def test_check_prescribes_no_index_that_would_fail_or_do_harm(new_daemon, schema, phrase):
    daemon = new_daemon()
    daemon.sql(f"CREATE {schema}")
    report = weir("check", "--config", daemon.write_config(), status=1).stdout
    assert phrase in report and "CREATE" not in report


def test_the_index_that_check_prescribes_mends_the_table(new_daemon):
    daemon = new_daemon()
    daemon.sql("CREATE TABLE kv(key TEXT COLLATE NOCASE, value)")
    report = weir("check", "--config", daemon.write_config(), status=1).stdout
    daemon.sql(report.split("run: ")[1].splitlines()[0])
    assert daemon.start().put("k", "v", flush=True)


def test_an_io_error_names_its_cause(serve):
    daemon = serve(limits={"write_wait": "200ms"})
    daemon.put("k", bytes(500_000))
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (100_000, resource.RLIM_INFINITY))
    with pytest.raises(grpc.RpcError, match="disk I/O error: File too large"):
        daemon.flush()


def test_without_create_no_file_is_made(new_daemon):
    daemon = new_daemon(store={"create": False})
    assert "No such file" in daemon.refusal()
    assert not (daemon.folder / "default.db").exists()


@pytest.mark.parametrize("claim", [True, "assume"])
def test_a_journal_is_not_replayed_under_another_key_column(new_daemon, claim):
    store = {"table": "t", "key_column": "id", "rows": "existing", "claim": claim}
    daemon = new_daemon(store=store)
    daemon.sql("CREATE TABLE t(id INTEGER PRIMARY KEY, badge INTEGER UNIQUE, value TEXT)")
    daemon.sql("INSERT INTO t VALUES (1, 2, 'a'), (2, 1, 'b')")
    daemon.start().put("1", "new")
    daemon.kill()
    daemon.config["stores"]["default"]["key_column"] = "badge"
    assert "`key_column`" in daemon.refusal()
    daemon.config["stores"]["default"]["key_column"] = "id"
    daemon.start().stop()
    assert daemon.sql("SELECT id, value FROM t ORDER BY id") == [(1, "new"), (2, "b")]
    daemon.config["stores"]["default"]["key_column"] = "badge"
    assert daemon.start().get("1") == b"b"
