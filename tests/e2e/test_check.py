"""Configuration files, as `weir check` and `weir serve` treat them."""

import json
import re
import shutil

import pytest

from harness import weir
from stubs import ROOT


def check(daemon, status=0):
    return json.loads(weir("check", "-c", daemon.write_config(), "--json", status=status).stdout)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_data_dir_that_cannot_be_written_fails_the_check(new_daemon, tmp_path):
    (tmp_path / "file").touch()
    config = new_daemon(data_dir=str(tmp_path / "file")).write_config()
    assert "data_dir: cannot write" in weir("check", "-c", config, status=2).stderr


@pytest.mark.parametrize("command", ["check", "serve", "take-over"])
def test_a_bad_file_exits_2_with_its_line_and_the_right_spelling(command, tmp_path):
    (tmp_path / "weir.yaml").write_text("memory:\n  size: 1GiB\n  polcy: lru\n")
    done = weir(command, "--config", "weir.yaml", status=2, cwd=tmp_path)
    assert "weir.yaml:3: memory.polcy" in done.stderr and "`policy`" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["weir.yaml"]


@pytest.mark.parametrize("path, phrase", [("missing.yaml", "missing.yaml"), ("", "empty")])
def test_a_file_that_is_not_there_never_means_the_defaults(path, phrase, tmp_path):
    assert phrase in weir("check", "--config", path, status=2, cwd=tmp_path).stderr


def test_a_variable_is_used_and_never_shown(tmp_path):
    (tmp_path / "weir.yaml").write_text("memory: {size: ${WEIR_TEST_SIZE}}\n")

    def run(status, **env):
        return weir("check", "--config", "weir.yaml", status=status, env=env, cwd=tmp_path).stderr

    run(0, WEIR_TEST_SIZE="1GiB")
    assert "WEIR_TEST_SIZE is not set" in run(2)
    error = run(2, WEIR_TEST_SIZE="hunter2")
    assert "${WEIR_TEST_SIZE}" in error and "hunter2" not in error


def test_a_file_saved_on_windows_is_served(new_daemon):
    daemon = new_daemon()
    text = (f"\ufefflisten: {daemon.address}\r\nmetrics: off\r\nmemory:\r\n  size: 3 mib\r\n"
            "stores:\r\n  default:\r\n    max_dirty_age: 1h30m\r\n")
    daemon.config_path.write_bytes(text.encode())
    daemon.write_config = lambda: daemon.config_path
    stats = daemon.start().stats()
    assert (stats.memory_limit, stats.stores[0].max_dirty_age_seconds) == (3 << 20, 5400)
    assert (daemon.folder / "weir-data/store.db").exists()


def test_a_socket_may_be_in_a_data_directory_that_is_yet_to_be_created(new_daemon):
    daemon = new_daemon()
    daemon.config["listen"] = [f"unix:{daemon.data_dir}/weir.sock"]
    assert daemon.start().put("k", "v")


# The others need a server, and are run by the tests of their kind of store, or of partitions.
LOCAL_EXAMPLES = [path for path in sorted((ROOT / "config").glob("*.yaml"))
                  if not re.search(r"kind: *(postgres|s3|grpc)|partitions:", path.read_text())]


@pytest.mark.parametrize("example", LOCAL_EXAMPLES, ids=lambda path: path.name)
def test_each_example_passes_without_a_warning_and_creates_nothing(example, tmp_path):
    done = weir("check", "--config", example, "--json", cwd=tmp_path,
                env={"WEIR_VOLUME": "volume"})
    report = json.loads(done.stdout)
    assert report["ok"] and report["warnings"] == []
    assert {store["claim"]["state"] for store in report["stores"]} == {"none"}
    assert contents(tmp_path) == {}


def test_check_tells_who_holds_a_claim(daemon, new_daemon):
    ours = check(daemon)["stores"][0]["claim"]
    assert (ours["state"], ours["ours"]) == ("held", True)
    other = new_daemon(stores=daemon.config["stores"])
    assert check(other, status=1)["stores"][0]["claim"] == {**ours, "ours": False}
    assert ours["journal"] in weir("check", "--config", other.config_path, status=1).stdout
    daemon.stop()
    assert check(other)["stores"][0]["claim"] == {"state": "released"}


def test_check_changes_nothing_after_a_crash_or_a_clean_stop(daemon):
    daemon.put("k", "v", flush=True)
    for stop in (daemon.kill, daemon.stop):
        stop()
        before = contents(daemon.folder)
        check(daemon)
        after = contents(daemon.folder)
        # SQLite rebuilds its shared-memory index whenever it is the first to open a database.
        assert before.keys() == after.keys()
        assert all(after[path] == before[path] for path in before if path.suffix != ".db-shm")
        daemon.start()


def test_check_exits_1_and_explains_each_store_that_cannot_be_used(new_daemon):
    daemon = new_daemon(stores={
        "good": {}, "locked": {"timeout": "100ms"}, "misshapen": {}, "text": {},
        "missing": {"mode": "read_only"}})
    daemon.config["stores"]["misplaced"] = {"path": str(daemon.config_path / "store.db")}
    daemon.sql("CREATE TABLE kv(key BLOB, value BLOB)", store="misshapen")
    shutil.copy(ROOT / "config/weir.yaml", daemon.folder / "text.db")
    with daemon.store_locked("locked"):
        report = check(daemon, status=1)
        text = weir("check", "--config", daemon.config_path, status=1).stdout
    errors = {store["name"]: store.get("error") for store in report["stores"]}
    assert not report["ok"] and errors.pop("good") is None
    causes = {"locked": "locked", "misshapen": "UNIQUE", "text": "not a database",
              "missing": "No such file", "misplaced": "Not a directory"}
    for name, error in errors.items():
        assert causes[name] in error and error in text
