"""Changes to a table's columns while there is dirty data, as docs/rows.md tells them."""

import re

import grpc
import pytest

from harness import fails_with, weir
from rows import TODAY, row, update
from stubs import ROOT

pytest_plugins = ["postgres", "rows"]


def statement(start):
    """The page's statement that starts so."""
    return re.search(rf"{start}.*?;", (ROOT / "docs/rows.md").read_text())[0]


@pytest.fixture
def dirty(tables):
    """A serving Daemon whose store lacks a change to `count`."""
    tables.sql("INSERT INTO usage VALUES (42, 'api_calls', '2026-12-25', 1, 2)")
    daemon = tables.serve("usage", config={"drain_timeout": "200ms"})
    update(daemon, TODAY, add={"count": 10})
    return daemon


def restart(daemon, **settings):
    daemon.config["stores"]["default"].update(settings)
    return daemon.start()


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_adding_a_column(tables, dirty, end):
    tables.sql(statement("ALTER TABLE usage ADD") + "UPDATE usage SET errors = 3")
    update(dirty, TODAY, add={"count": 10})
    dirty.flush() if end == "stop" else None
    getattr(dirty, end)()
    restart(dirty, columns=["errors", "cost", "count"])
    assert update(dirty, TODAY, add={"errors": 1}, flush=True) == {
        "count": "21",
        "cost": "2.0000",
        "errors": "4"
    }
    assert tables.sql("SELECT count, errors FROM usage") == "21|4"


def test_renaming_a_column(tables, dirty):
    tables.sql(statement("ALTER TABLE usage RENAME"))
    update(dirty, TODAY, add={"count": 10})
    with fails_with(grpc.StatusCode.UNAVAILABLE):
        dirty.flush()
    assert dirty.terminate() != 0
    dirty.config["stores"]["default"]["columns"] = ["calls", "cost"]
    assert "`renamed_columns`" in weir("check", "--config", dirty.write_config(), status=1).stdout
    assert '"count"' in dirty.refusal()
    restart(dirty, renamed_columns={"count": "calls"})
    update(dirty, TODAY, add={"cost": 1})
    dirty.kill()
    assert row(dirty.start(), TODAY) == {"calls": "21", "cost": "3.0000"}
    dirty.flush()
    assert tables.sql("SELECT calls FROM usage WHERE cost = 3") == "21"


def test_renaming_the_only_column(tables):
    daemon = tables.serve("users", "--columns", "login_count")
    update(daemon, "7", add={"login_count": 1})
    daemon.kill()
    tables.sql("ALTER TABLE users RENAME login_count TO logins")
    daemon.config["stores"]["default"].update(columns=["logins"],
                                              renamed_columns={"login_count": "logins"})
    weir("take-over", "--config", daemon.write_config())
    daemon.start().flush()
    assert tables.sql("SELECT logins FROM users WHERE id = 7") == "2"


def test_retyping_a_column(postgres_tables):
    postgres_tables.sql("CREATE TABLE usage(id integer PRIMARY KEY, count integer)")
    daemon = postgres_tables.serve("usage")
    update(daemon, "1", add={"count": 2**31 - 1})
    postgres_tables.sql(statement("ALTER TABLE usage ALTER"))
    update(daemon, "2", add={"count": 1}, flush=True)
    with fails_with(grpc.StatusCode.FAILED_PRECONDITION, "`count`"):
        update(daemon, "1", add={"count": 1})
    daemon.kill()
    update(daemon.start(), "1", add={"count": "1.5"}, flush=True)
    assert postgres_tables.sql("SELECT count FROM usage ORDER BY id") == "2147483648.50\n1.00"


def test_a_column_may_leave_unless_the_store_lacks_a_change_to_it(tables, dirty):
    dirty.kill()
    dirty.config["stores"]["default"]["columns"] = ["cost"]
    assert '"count"' in dirty.refusal()
    del dirty.config["stores"]["default"]["columns"]
    dirty.config["stores"]["default"]["value_column"] = "count"
    assert "unstored row" in dirty.refusal()
    del dirty.config["stores"]["default"]["value_column"]
    assert row(restart(dirty, columns=["count"]), TODAY) == {"count": "11"}
