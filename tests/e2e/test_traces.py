"""Traces as people have them, seen through `weir simulate`."""

import gzip
import json
import struct
import subprocess

import pytest

from harness import weir

ROWS = [("0", "write", "a", "100"), ("0.5", "read", "b b", "200"), ("1.25", "write", "a", "100"),
        ("70", "write", "a", "100"), ("71", "read", "c", "3000"), ("72.5", "read", "b b", "200")]
HEADER = ("time", "op", "key", "size")
SUMMARY = {"requests": 6, "writes": 3, "keys": 3, "footprint": 3300, "seconds": 72.5}


def table(rows=ROWS, header=HEADER, separator=",", end="\n", cell=str):
    return "".join(separator.join(map(cell, row)) + end for row in [header, *rows])


def with_column(column, change):
    return [(*row[:column], change(row[column]), *row[column + 1:]) for row in ROWS]


def iso(pattern):
    return with_column(0, lambda time: pattern.format(int(float(time) // 60), float(time) % 60))


def run(trace, *flags, status=0):
    data = trace.encode() if isinstance(trace, str) else trace
    return weir("simulate", "-", "--policy", "lru", "--capacity", "100%", "--json", *flags,
                stdin=data, text=False, status=status)


def summary(trace, *flags):
    return json.loads(run(trace, *flags).stdout)["trace"]


def zstd(data, *flags):
    return subprocess.run(["zstd", *flags], input=data, capture_output=True, check=True).stdout


PLAIN = table().encode()
SPELLINGS = {
    "plain": PLAIN,
    "bom": b"\xef\xbb\xbf" + PLAIN,
    "crlf": table(end="\r\n"),
    "cr": table(end="\r"),
    "no final newline": PLAIN[:-1],
    "semicolons": table(separator=";"),
    "tabs": table(separator="\t"),
    "spaces": table(separator=" , "),
    "quotes": table(cell='"{}"'.format),
    "awkward keys": table(with_column(2, '"{},""\né"'.format)),
    "upper case": table(cell=str.upper),
    "get and set": table(with_column(1, {"read": "get", "write": "SET"}.get)),
    "column order": table([row[::-1] for row in ROWS], HEADER[::-1]),
    "extra column": table([("x", *row) for row in ROWS], ("client", *HEADER)),
    "blank rows": table(end="\n\n  \n,,,\n"),
    "title": "2024 traffic, exported\n\n" + table(),
    "header as a comment": "# " + table(),
    "header as a comment, op first": "#" + table([row[1:] + row[:1] for row in ROWS],
                                                 HEADER[1:] + HEADER[:1]),
    "quoted header as a comment": "# made by a script\n## " + table(cell='"{}"'.format),
    "comment that names the columns": "# op,key\n# time,op,key\n" + table(),
    "column named #": table([(number, *row) for number, row in enumerate(ROWS)], ("#", *HEADER)),
    "decimal commas": table(with_column(0, lambda time: time.replace(".", ",")), separator=";"),
    "exponents": table(with_column(3, lambda size: f"{int(size):e}")),
    "unix time": table(with_column(0, lambda time: 1_700_000_000 + float(time))),
    "milliseconds": table(with_column(0, lambda s: float(s) * 1000), ("time_ms", *HEADER[1:])),
    "iso": table(iso("2024-02-29T23:{:02}:{:06.3f}Z")),
    "iso with a space": table(iso("2024-02-29 23:{:02}:{:06.3f}")),
    "iso with an offset": table(iso("2024-02-29T23:{:02}:{:06.3f}+05:30")),
    "gzip": gzip.compress(PLAIN),
    "gzip members": gzip.compress(PLAIN[:30]) + gzip.compress(PLAIN[30:]),
    "zstd with the longest window": zstd(PLAIN, "--long=31"),
    "zstd frames": zstd(PLAIN[:30]) + zstd(PLAIN[30:]),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_of_a_csv_trace_gives_the_same_result(name):
    report = json.loads(run(SPELLINGS[name], "--max-dirty-age", "1m").stdout)
    assert report["trace"] == SUMMARY
    assert report["results"] == [
        {"policy": "lru", "capacity": 3300, "loads": 2, "writebacks": 2, "cost": 22}]


def after_one_row(row):
    return f"time,op,key,size\n0,read,a,1\n{row}\n"


FAULTS = {
    "empty": (b"\n", "is empty"),
    "header only": ("time,op,key,size\n", "no requests"),
    "no header": ("0,read,a,1\n", "line 1", "needs a header"),
    "two time columns": ("time,timestamp,op,key\n1,2,read,a\n", "line 1", "mean the same"),
    "unknown op": (after_one_row("1,scan,a,1"), "line 3", '"scan"'),
    "empty key": (after_one_row("1,read,,1"), "line 3", "key is empty"),
    "long key": (after_one_row(f"1,read,{'k' * 70_000},1"), "line 3", "64 KiB"),
    "cut row": (after_one_row("1,read"), "line 3", "2 field"),
    "bare comma": (after_one_row("1,read,a,1,024"), "line 3", "5 field"),
    "open quote": (after_one_row('1,read,"a,1\n2,read,b,1'), "opens on line 3"),
    "negative size": (after_one_row("1,read,a,-1"), "line 3", '"-1"'),
    "huge size": (after_one_row("1,read,a,1e30"), "line 3", "limit"),
    "thousands point": (after_one_row("1,read,a,12.000"), "line 3", "ambiguous"),
    "day or month": (after_one_row("01/02/2024,read,a,1"), "line 3", "ISO"),
    "nan": (after_one_row("nan,read,a,1"), "line 3", '"nan"'),
    "unix milliseconds": (after_one_row("1700000000000,read,a,1"), "line 3", "time_ms"),
    "missing time": (after_one_row(",read,a,1"), "line 3", "no time"),
    "escape codes": (after_one_row("1,\x1b[2J,a,1"), r"\x1b[2J"),
    "text beyond ASCII": (after_one_row("1,écrire\u202e,a,1"), r'"écrire\xe2\x80\xae"'),
    "cut gzip": (gzip.compress(PLAIN)[:-9], "cut short"),
    "cut zstd": (zstd(PLAIN)[:-9], "cut short"),
    "utf-16": (table().encode("utf-16"), "UTF-16"),
    "zeros": (bytes(100_000), "any known format"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_faulty_trace_is_refused_with_its_line_and_cause(name):
    trace, *phrases = FAULTS[name]
    done = run(trace, status=2)
    assert done.stdout == b""
    for phrase in phrases:
        assert phrase in done.stderr.decode()


def test_guessed_sizes_and_disordered_times_are_noted():
    done = run("time,op,key\n5,read,a\n4,read,b\n")
    assert json.loads(done.stdout)["trace"]["footprint"] == 2048
    assert b"no sizes" in done.stderr and b"out of time order" in done.stderr


def test_ignored_columns_are_named():
    assert b'columns 1, "ts"\n' in run(",ts,op,key,size,\n0,5,read,a,1,\n").stderr
    assert run(PLAIN).stderr == run(FORMATS["meta"][0]).stderr == b""


REDIS = r'''OK
1700000000.000001 [0 127.0.0.1:5000] "SET" "a \"b\"" "12\x00\n5" "EX" "60"
1700000000.500000 [0 [::1]:5000] "get" "a \"b\""
1700000001.000000 [0 unix:/run/redis.sock] "PING"
1700000001.000000 [0 lua] "INCRBY" "n" "5"
1700000001.000000 [3 127.0.0.1:5000] "MSET" "n" "1" "m" "22"
1700000002.000001 [3 127.0.0.1:5000] "MGET" "n" "m"
1700000003.000000 [0 127.0.0.1:5000] "SET" "cut'''

# The trace; then its requests, writes, keys, footprint and seconds.
FORMATS = {
    "redis-monitor": (REDIS, 8, 4, 4, 5 + 8 + 1 + 2, 2),
    "msr": ("128166000000000000,h,0,Write,512,4096,9\n128166000015000000,h,1,Read,512,512,9\n",
            2, 1, 2, 4608, 1.5),
    "cloudphysics": ("version,time,op,size,lbn\n1,50,2a,512,7\n1,53,28,512,7\n", 2, 1, 1, 512, 3),
    "twitter": ("0,a,b,3,10,1,set,60\n1,a,b,3,0,2,get,0\n2,c,1,5,2,gets,0", 3, 1, 2, 19, 2),
    "meta": ("op_time,key,key_size,op,op_count,size,cache_hits,ttl,usecase,sub_usecase\n"
             "9,k,4,GET,3,6,3,0,1,1\n10,k,4,DELETE,1,0,0,0,1,1\n", 4, 1, 1, 10, 1),
    "ibm-cos": ("1000 REST.PUT.OBJECT ab 70\n1100 REST.GET.OBJECT ab 70 0 9\n"
                "1250 REST.DELETE.OBJECT ab\n", 3, 2, 1, 70, 0.25),
    "oracle-general": (struct.pack("<IQIqIQIq", 5, 1, 40, 2, 9, 1, 40, -1), 2, 0, 1, 40, 4),
}


@pytest.mark.parametrize("name", FORMATS)
def test_other_formats_are_detected_or_named(name):
    trace, *expected = FORMATS[name]
    assert summary(trace) == summary(trace, "--format", name) == dict(zip(SUMMARY, expected))
    assert name.encode() in run(PLAIN, "--format", name, status=2).stderr


def test_skipped_redis_commands_are_noted():
    assert b'"ping"' in run(REDIS).stderr


def test_a_damaged_first_row_is_not_taken_for_a_title():
    assert b"line 1" in run("0,k,1,5,2,gett,0\n" + FORMATS["twitter"][0], status=2).stderr


@pytest.mark.parametrize("sample, whole", [
    ("msr.csv", "msr_web_0"), ("cloudphysics.csv", "cloudphysics")])
def test_a_public_sample_equals_the_start_of_its_converted_trace(traces, sample, whole):
    flags = ["--capacity", "5%", "--max-dirty-age", "5s", "--limit", "1999", "--json"]
    original = weir("simulate", traces / "formats" / sample, *flags).stdout
    assert original == weir("simulate", traces / f"{whole}.csv.zst", *flags).stdout


@pytest.mark.parametrize("sample, requests, writes", [
    ("twitter.csv", 100, 7), ("ibm_cos.txt", 2000, 110), ("meta_kvcache.csv", 691, 13),
    ("cloudphysics.oracleGeneral.bin", 2000, 0)])
def test_a_public_sample_is_read_whole(traces, sample, requests, writes):
    found = summary((traces / "formats" / sample).read_bytes())
    assert (found["requests"], found["writes"]) == (requests, writes)
