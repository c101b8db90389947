"""The model that `weir simulate` counts by, on traces small enough to work out."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from harness import BINARY, KIB, MIB, weir


def trace(requests):
    """From words like "Wa" and "Rb:200", a second apart. The size is 100 unless given."""
    rows = [(word[0], *(word[1:] + ":100").split(":")[:2]) for word in requests.split()]
    return "time,op,key,size\n" + "".join(f"{i},{','.join(row)}\n" for i, row in enumerate(rows))


def results(requests, *flags):
    done = weir("simulate", *flags, "-", "--json", stdin=trace(requests))
    return json.loads(done.stdout)["results"]


def counts(requests, *flags, policy="lru", capacity=200):
    [result] = results(requests, "--policy", policy, "--capacity", capacity, *flags)
    return result["loads"], result["writebacks"]


def test_overwrites_are_absorbed_and_the_final_flush_is_paid():
    assert counts("Wa Wa Ra Wa") == (0, 1)


def test_a_write_miss_loads_only_in_the_papers_model():
    assert counts("Wa Wa Wb", "--write-miss", "load") == (2, 2)


def test_wall_keeps_a_dirty_entry_that_lru_evicts():
    assert counts("Wa Rb Rc Wa") == (2, 2)
    assert counts("Wa Rb Rc Wa", policy="wall") == (2, 1)


def test_the_age_limit_counts_from_the_oldest_unstored_write():
    assert counts("Wa " * 9 + "Ra", "--max-dirty-age", "2.5s") == (0, 3)
    assert counts("Wa " * 9 + "Ra", "--max-dirty-age", "0") == (0, 9)


def test_an_entry_larger_than_the_cache_passes_through_and_evicts_nothing():
    assert counts("Ra Rb:201 Wb:201 Wb:201 Rb:201 Ra") == (3, 2)


def test_an_entry_that_grows_evicts_unless_sizes_are_fixed():
    assert counts("Ra Wb Wb:150 Ra") == (2, 1)
    assert counts("Ra Wb Wb:150 Ra", "--fixed-sizes") == (1, 1)


def test_loops_repeat_the_limited_trace_without_emptying_the_cache():
    assert counts("Ra Wb Rc", "--limit", "2", "--loops", "5") == (1, 1)
    assert counts("Wa Rb Rb", "--loops", "5", "--max-dirty-age", "1s") == (1, 5)


def test_each_capacity_is_run_with_each_policy():
    found = results("Ra:60 Rb:40", "--policy", "wall,bound", "--capacity", "29%,1KiB")
    assert [(result["capacity"], result["policy"]) for result in found] == [
        (29, "wall"), (29, "bound"), (1024, "wall"), (1024, "bound")]


@pytest.mark.parametrize("flags, cost", [
    (["--read-cost", "0.5", "--write-cost", "3"], 3.5),
    (["--prices", "s3"], 5.4),
    (["--prices", "dynamodb"], 2 * 0.125 + 3 * 0.625)])
def test_cost_follows_the_prices(flags, cost):
    [result] = results("Ra:4097 Wb:2049", "--policy", "lru", "--capacity", "100%", *flags)
    assert result["cost"] == pytest.approx(cost)


def test_the_table_compares_each_policy_with_the_first():
    done = weir("simulate", "-", "--policy", "lru,wall", "--capacity", "200",
                stdin=trace("Wa Rb Rc Wa"))
    assert done.stdout.splitlines()[-1].split() == ["wall", "200", "B", "2", "1", "12", "54.5%"]


@pytest.mark.parametrize("flag, value", [
    ("--policy", "lru,mru"), ("--capacity", "0"), ("--capacity", "lots"), ("--capacity", "-5%"),
    ("--read-cost", "-1"), ("--write-cost", "nan"), ("--prices", "gcs"), ("--max-dirty-age", "10"),
    ("--write-miss", "fetch"), ("--loops", "0"), ("--limit", "-1"), ("--format", "xml")])
def test_a_bad_flag_is_refused_before_the_trace_is_read(flag, value):
    message = weir("simulate", "-", f"{flag}={value}", status=2).stderr
    assert flag.lstrip("-") in message and value.split(",")[-1] in message


def test_an_age_limit_needs_times():
    done = weir("simulate", "-", "--max-dirty-age", "1m", stdin="op,key\nwrite,a\n", status=2)
    assert "no times" in done.stderr


def test_offline_algorithms_refuse_what_would_not_fit_in_memory():
    done = weir("simulate", "-", "--policy", "bound", "--loops", 10**9, stdin=trace("Ra"), status=2)
    assert "--limit" in done.stderr


def test_memory_does_not_grow_with_the_requests_of_a_pipe():
    million = b"".join(b"read,%d,100\n" % key for key in range(1000)) * 1000
    command = [BINARY, "simulate", "-", "--policy", "wall", "--capacity", "50%", "--json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        run.stdin.write(b"op,key,size\n")
        peaks = []
        for _ in range(6):
            run.stdin.write(million)
            status = Path(f"/proc/{run.pid}/status").read_text()
            peaks.append(int(re.search(r"VmHWM:\s+(\d+)", status)[1]) * KIB)
        report = json.loads(run.communicate()[0])
    assert report["results"][0]["loads"] == 6_000_000
    assert peaks[-1] - peaks[1] < 4 * MIB  # Under a byte for each further request.
