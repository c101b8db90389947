"""A real trace, replayed on each kind of table."""

import csv
import subprocess

import pytest

pytest_plugins = ["postgres"]


@pytest.mark.parametrize("kind", ["postgres", "sqlite"])
def test_after_msr_web_0_the_table_holds_each_keys_last_write(serve, traces, request, kind):
    # Each write of a key is made one byte longer than the one before, so a size names a write.
    lines = subprocess.check_output(["zstd", "-dc", traces / "msr_web_0.csv.zst"], text=True)
    sizes, trace = {}, ["time,op,key,size"]
    for row in csv.DictReader(lines.splitlines()):
        key = int(row["key"])
        sizes[key] = sizes.get(key, 16) + (row["op"] == "write")
        trace.append(f",{row['op']},{key},{sizes[key]}")
    database = request.getfixturevalue("database") if kind == "postgres" else None
    daemon = serve(store=database.store(create=True) if database else {}, memory={"size": "2MiB"},
                   durability="os")
    report = daemon.json("replay", "-", "--store", "default", "--prefix", "k", "--in-flight", 256,
                         stdin="\n".join(trace), timeout=300)
    assert (report["requests"], report["wrong_values"]) == (len(trace) - 1, 0)
    assert report["loads"] > 0 and 0 < report["writebacks"] < report["writes"]
    assert {int(key[1:]): len(value) for key, value in (database or daemon).rows().items()} == sizes
