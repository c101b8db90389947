"""`weir journal import` brings exported writes into a store."""

import json

import pytest

from clusters import free_template
from harness import weir

WRITES = {b"text": "é\n\"".encode(), b"\xff\0": b"\xfe", b"empty": b""}


def line(key, value="v", **members):
    return json.dumps({"store": "default", "key": key, "value": value, **members}) + "\n"


def run_import(daemon, *args, **options):
    return weir("journal", "import", *args, "--config", daemon.write_config(), **options)


def report(daemon, *args, **options):
    return json.loads(run_import(daemon, *args, "--json", **options).stdout)


def export(daemon, *flags):
    return weir("journal", "export", "--config", daemon.config_path, *flags).stdout


@pytest.mark.parametrize("flags, rewrite", [
    ([], str),
    (["--json"], str),
    ([], lambda text: "\ufeff\r\n" + text.replace("\n", "\r\n\r\n").rstrip()),
    (["--json"], lambda text: json.dumps(json.loads(text), indent=2, ensure_ascii=False)),
    (["--json"], lambda text: json.dumps(json.loads(text)["writes"]))])
def test_an_export_reaches_another_store(daemon, new_daemon, flags, rewrite):
    for key, value in WRITES.items():
        daemon.put(key, value)
    daemon.delete("gone")
    daemon.kill()
    file = daemon.folder / "unstored.jsonl"
    file.write_bytes(rewrite(export(daemon, *flags)).encode())
    target = new_daemon()
    run_import(target, stdin=line("gone") + line("text", "old") + line("kept"))
    assert report(target, file) == {
        "imported": 4, "rejected": 0, "rejected_records": [], "skipped": 0, "left": []}
    assert target.rows() == {**WRITES, b"kept": b"v"}
    assert target.sql("SELECT released FROM weir_claims") == [(1,)]
    assert export(target) == ""


def test_writes_return_after_a_migration_has_dropped_the_claims(daemon):
    daemon.put("k", "acknowledged")
    daemon.kill()
    daemon.sql("DROP TABLE weir_claims")
    saved = export(daemon)
    assert "cannot start" in run_import(daemon, "-", stdin=saved, status=2).stderr
    weir("journal", "discard", "--config", daemon.config_path, "--store", "default")
    assert "Writes imported: 1" in run_import(daemon, "-", stdin=saved).stdout
    assert daemon.start().get("k") == b"acknowledged"


@pytest.mark.parametrize("wrong, phrase", [
    (line("2", "2")[:-5], "not JSON"),
    ("key,value\n", "not JSON"),
    ("[1]\n", "must be an object"),
    (line("2", 2), "must be a string"),
    (line("2", "2", deletion=True), "either a `value`"),
    ('{"key": "2"}', "either a `value`"),
    ('{"key": "2", "value_base64": "!"}', "not base64"),
    ('{"key": "2", "value": "2", "value": "3"}', "twice"),
    (line("2", "2", Store="other"), '"Store"'),
    (line("", "2"), "the key is empty"),
    (line("2" * 70_000, "2"), "at most 1024 bytes"),
    (line("2", "2" * 2000), "limits.max_value"),
    (line("2", "two"), "not a decimal integer"),
    (line("2", "2", store="nowhere"), "unknown store"),
    (line("2", "2", store="catalog"), "read_only")], ids=lambda text: text[:30])
def test_one_fault_is_named_by_its_line_and_nothing_is_changed(new_daemon, wrong, phrase):
    daemon = new_daemon(stores={"default": {}, "catalog": {"mode": "read_only"}},
                        limits={"max_value": "1KiB"})
    for store in daemon.config["stores"]:
        daemon.sql("CREATE TABLE kv(key INTEGER PRIMARY KEY, value INTEGER)", store=store)
    error = run_import(daemon, stdin=line("1", "1") + "\n" + wrong, status=2).stderr
    assert "line 3" in error and phrase in error
    assert daemon.rows() == {} and not daemon.data_dir.exists()


def test_it_is_refused_while_a_daemon_has_the_journal_or_the_store(daemon, new_daemon):
    assert "another weir process" in run_import(daemon, stdin=line("k"), status=2).stderr
    other = new_daemon(stores=daemon.config["stores"])
    assert "take-over" in run_import(other, stdin=line("k"), status=2).stderr
    assert daemon.get("k") is None


def test_more_than_fits_in_memory_or_the_journal_is_stored_in_order(new_daemon):
    daemon = new_daemon(memory={"size": "1MiB"}, journal={"max_size": "4MiB"},
                        limits={"max_value": "8KiB", "max_batch": 500, "request_ids": 100})
    lines = "".join(line(f"key{i % 2000}", f"{i:04000}") for i in range(3000))
    assert report(daemon, stdin=lines)["imported"] == 3000
    assert daemon.rows() == {b"key%d" % (i % 2000): b"%04000d" % i for i in range(3000)}


def test_the_store_flag_selects_writes(new_daemon):
    daemon = new_daemon(stores={"default": {}, "other": {}})
    lines = line("a") + line("b", store="other") + line("c", store="removed")
    found = report(daemon, "--store", "other", stdin=lines)
    assert (found["imported"], found["skipped"]) == (1, 2)
    assert (daemon.rows(), daemon.rows("other")) == ({}, {b"b": b"v"})
    error = run_import(daemon, "--store", "other", stdin=line("a"), status=2).stderr
    assert "no write is for store" in error


@pytest.mark.parametrize("mode", ["write_back", "write_through"])
def test_a_rejected_write_is_named_and_the_rest_are_stored(new_daemon, mode):
    daemon = new_daemon(store={"mode": mode})
    daemon.sql("CREATE TABLE kv(key TEXT PRIMARY KEY, value TEXT CHECK (value <> 'bad'))")
    found = report(daemon, stdin=line("a") + line("b", "bad") + line("c"), status=1)
    [record] = found["rejected_records"]
    assert found["rejected"] == 1 and record["key"] == "b" and "CHECK" in record["reason"]
    assert daemon.rows() == {b"a": b"v", b"c": b"v"}
    assert ('"bad"' in export(daemon)) == (mode == "write_back")


def test_each_member_takes_its_own_keys_and_counts_the_others(new_daemon):
    template = free_template()
    members = [new_daemon(partitions={"count": 2, "index": index, "address": template})
               for index in range(2)]
    for index, member in enumerate(members):
        member.config["listen"] = [template.format(index=index)]
    members[0].sql("CREATE TABLE kv(key INTEGER PRIMARY KEY, value TEXT)")
    members[0].write_config()
    members[1].config["stores"] = members[0].config["stores"]
    lines = "".join(line(f"{key:03}") for key in range(40))
    first = report(members[0], stdin=lines, status=1)
    assert 0 < first["imported"] == len(members[0].rows()) < 40
    assert first["left"] == [{"partition": 1, "writes": 40 - first["imported"]}]
    text = run_import(members[1], stdin=lines, status=1).stdout
    assert f"Left for partition 0: {first['imported']}" in text
    assert len(members[0].rows()) == 40
