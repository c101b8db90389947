"""weir replay."""

import random
import signal
import subprocess

import pytest

from harness import BINARY, TIMEOUT, wait_until

HEADER = "time,op,key,size\n"


def replay(daemon, *args, rows=None, **options):
    """With `rows`, the trace is those on standard input."""
    trace = [] if rows is None else ["-"]
    stdin = None if rows is None else HEADER + "".join(f",{row}\n" for row in rows)
    return daemon.json("replay", *trace, *args, "--store", "default", stdin=stdin, **options)


def sizes(daemon):
    return {key.decode(): len(value) for key, value in daemon.rows().items()}


def test_the_cost_counts_the_final_flush_and_not_the_creation_of_keys(daemon):
    rows = ["read,a,5", "read,a,5", "write,b,7", "write,b,9", "read,b,9"]
    for _ in range(2):
        report = replay(daemon, "--in-flight", 1, rows=rows)
        assert report.items() >= {
            "requests": 5, "reads": 3, "writes": 2, "keys": 2, "wrong_values": 0, "hits": 2,
            "misses": 1, "loads": 1, "writebacks": 1, "cost": 11, "uncached_cost": 23}.items()
    assert sizes(daemon) == {"weir-replay:a": 5, "weir-replay:b": 9}


def test_no_other_key_is_written_flushed_or_invalidated(daemon):
    daemon.put("clean", "v", flush=True)
    daemon.put("dirty", "v")
    replay(daemon, "--prefix", "t/", rows=["write,clean,3", "write,dirty,3"])
    assert sizes(daemon) == {"clean": 1, "t/clean": 3, "t/dirty": 3}
    assert (daemon.get("clean"), daemon.get("dirty"), daemon.stats().loads) == (b"v", b"v", 0)


def test_numbered_keys_get_one_length(daemon):
    rows = ["read,7,1", "write,1234,2", "read,0,3", "read,99999,4"]
    replay(daemon, "--prefix", "p", "--value-size", "1KiB", "--limit", 3, rows=rows)
    assert sizes(daemon) == {"p0007": 1024, "p1234": 1024, "p0000": 1024}


def test_pages_are_sent_as_keys_with_plain_numbers(daemon):
    report = replay(daemon, "--prefix", "p", "--item-size", 100, rows=["write,950,100", "read,0,1"])
    assert (report["writes"], report["reads"]) == (2, 1)
    assert sizes(daemon) == {"p9": 100, "p10": 100, "p0": 100}


def test_keys_stay_apart_whatever_their_spelling_or_length(daemon):
    replay(daemon, rows=["write,7,1", "write,007,1"])
    replay(daemon, rows=[f"write,{'k' * 2000}{end},1" for end in "ab"])
    assert len(daemon.rows()) == 4


@pytest.mark.parametrize("in_flight", [1, 1024])
def test_every_value_is_right_with_any_number_in_flight(serve, in_flight):
    daemon = serve(memory={"size": "16KiB"}, durability="os")
    chance = random.Random(2)
    rows = [f"{chance.choice(['read', 'read', 'write'])},{chance.randrange(80)},"
            f"{chance.randrange(600)}" for _ in range(2000)]
    report = replay(daemon, "--in-flight", in_flight, rows=rows)
    assert (report["requests"], report["wrong_values"]) == (2000, 0)
    assert report["loads"] > 0


def test_a_wrong_value_exits_1(daemon):
    daemon.sql("CREATE TRIGGER rot AFTER INSERT ON kv WHEN CAST(NEW.key AS TEXT) LIKE '%bad' BEGIN "
               "UPDATE kv SET value = zeroblob(8) WHERE key = NEW.key; END")
    done = daemon.cli("replay", "-", "--store", "default", status=1,
                      stdin=HEADER + ",read,good,8\n,read,bad,8\n")
    assert "Wrong values  1\n" in done.stdout
    assert 'request 2 read "weir-replay:bad"' in done.stderr


@pytest.mark.parametrize("args, rows, phrase", [
    ([], ",write,a,1\n", "--store"),
    (["--store", "nope"], ",write,a,1\n", "nope"),
    (["--store", "default"], ",write,a,1\n,write,b,lots\n", "3"),
    (["--store", "default"], ",write,a,1\n,write,b,9999999999\n", "--value-size"),
    (["--store", "default", "--value-size", "17MiB"], ",write,a,1\n", "limits.max_value"),
    (["--store", "default", "--prefix", ""], ",write,a,1\n", "--prefix"),
    (["--store", "default", "--limit", "-1"], ",write,a,1\n", "--limit"),
    (["--store", "default", "--in-flight", "0"], ",write,a,1\n", "--in-flight")])
def test_a_bad_trace_or_flag_writes_nothing(daemon, args, rows, phrase):
    assert phrase in daemon.cli("replay", "-", *args, stdin=HEADER + rows, status=2).stderr
    assert daemon.stats().items == 0


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP], ids=["dies", "hangs"])
def test_a_daemon_that_stops_answering_ends_the_replay(daemon, tmp_path, fate):
    trace = tmp_path / "long.csv"
    trace.write_text(HEADER + ",read,k,1\n" * 1_000_000)
    command = [BINARY, "replay", trace, "--store", "default", "--address", daemon.address]
    with subprocess.Popen([*command, "--timeout", "2s"], stderr=subprocess.PIPE, text=True) as run:
        wait_until(lambda: daemon.stats().hits)
        daemon.process.send_signal(fate)
        assert daemon.address in run.communicate(timeout=TIMEOUT)[1]
    assert run.returncode == 2


@pytest.mark.parametrize("name, memory", [("msr_web_0", "2MiB"), ("mem_gcc", "64KiB")])
def test_a_real_trace_reads_no_wrong_value(serve, traces, name, memory):
    """test_postgres_replay.py has the one replay of a whole trace on SQLite."""
    daemon = serve(memory={"size": memory}, durability="os")
    report = replay(daemon, traces / f"{name}.csv.zst", "--in-flight", 256, "--limit", 3000,
                    timeout=300)
    assert report["wrong_values"] == 0
    assert 0 < report["cost"] < report["uncached_cost"]
    assert len(daemon.rows()) == report["keys"]


def test_wall_costs_less_than_lru_where_mem_gcc_rewrites_its_keys(serve, traces):
    # The whole trace takes minutes one request at a time, and in its first 50,000 the two tie.
    lines = subprocess.check_output(["zstd", "-dc", traces / "mem_gcc.csv.zst"], text=True).split()
    rows = [line.removeprefix(",") for line in lines[175_000:190_000]]
    costs = {}
    for policy in ("lru", "wall"):
        memory = {"size": "146KiB", "shards": 1, "policy": policy}
        daemon = serve(memory=memory, durability="none", unix=True)
        report = replay(daemon, "--in-flight", 1, "--value-size", 4000, rows=rows, timeout=300)
        assert 30 <= report["items"] <= 36  # About 1% of the trace's 3,367 keys.
        costs[policy] = report["cost"]
    assert costs["wall"] <= 0.85 * costs["lru"], costs
