"""`weir simulate` with pages and blocks."""

import json
import random

import pytest

from harness import weir


def simulate(rows, *flags, header="op,key,size"):
    stdin = "".join(f"{row}\n" for row in [header, *rows])
    return json.loads(weir("simulate", "-", "--json", *flags, stdin=stdin).stdout)


def loads(keys, policies, items, *flags):
    report = simulate((f"r,{key},1024" for key in keys), "--policy", policies,
                      "--capacity", f"{items}KiB", *flags)
    return [result["loads"] for result in report["results"]]


def test_requests_are_cut_into_the_pages_that_they_touch():
    rows = ["r,4095,2", "w,4096,4096", "r,8192,0", "r,disk2:0,1", "r,0,99999"]
    trace = simulate(rows, "--item-size", "4KiB", "--limit", 4)["trace"]
    assert trace.items() >= {"requests": 5, "writes": 1, "keys": 4, "footprint": 16384}.items()


def test_cloudphysics_offsets_count_sectors():
    report = simulate(["1,0,28,4096,8", "1,0,28,512,15", "1,0,28,512,16"], "--item-size", 4096,
                      header="version,time,op,size,lbn")
    assert report["trace"]["keys"] == 2


def test_ops_reads_counts_writes_as_reads():
    [result] = simulate(["w,a,1", "w,a,1"], "--ops", "reads", "--policy", "lru",
                        "--capacity", 9)["results"]
    assert (result["loads"], result["writebacks"]) == (1, 0)


def test_neighbours_share_a_prefix_and_a_plain_number():
    keys = ["row:9", "row:10", "col:9", "row:011", "row:012", "row:", "row:16"]
    flags = ["--block-size", 8, "--block-share", 0.5]
    assert loads(keys, "item-cache,block-cache,iblp,gcm", 1000, *flags) == [7, 6, 6, 6]


def test_iblp_beats_both_plain_caches_on_hot_keys_among_a_scan():
    chance = random.Random(1)
    keys = [key for i in range(20_000) for key in (f"s{i}", 64 * chance.randrange(200))]
    items, blocks, auto = loads(keys, "item-cache,block-cache,iblp", 2000)
    assert auto < min(items, blocks) / 10
    assert loads(keys, "iblp", 2000, "--block-share", 0) == [items]
    assert loads(keys, "iblp", 2000, "--block-share", "100%") == [blocks]


def test_gcm_repeats_from_its_seed():
    keys = random.Random(1).choices(range(500), k=3000)
    runs = [loads(keys, "gcm", 100, "--block-size", 8, "--seed", seed) for seed in (5, 5, 6)]
    assert runs[0] == runs[1] != runs[2]


@pytest.mark.parametrize("flags", [[], ["--write-miss", "load"], ["--max-dirty-age", "20s"]])
def test_an_item_cache_is_lru_with_writes_too(flags):
    chance = random.Random(1)
    rows = [f"{i},{chance.choice('rw')},{chance.randrange(60)}" for i in range(2000)]
    lru, items = simulate(rows, "--policy", "lru,item-cache", "--capacity", "30KiB", *flags,
                          header="time,op,key")["results"]
    assert items == {**lru, "policy": "item-cache"}


def test_a_price_by_size_is_paid_for_the_whole_block():
    [result] = simulate(["r,0,4096"], "--policy", "block-cache", "--capacity", "1MiB",
                        "--block-size", 16, "--prices", "dynamodb")["results"]
    assert result["cost"] == 16 * 0.125


@pytest.mark.parametrize("flag, value", [
    ("--block-size", "0"), ("--block-size", "65537"), ("--block-share", "1.5"),
    ("--block-share", "nan"), ("--block-share", "half"), ("--item-size", "0"),
    ("--item-size", "2GiB"), ("--ops", "writes"), ("--seed", "x")])
def test_a_bad_flag_is_named_before_the_trace_is_read(flag, value):
    assert flag in weir("simulate", "no-such-trace", flag, value, status=2).stderr


@pytest.mark.parametrize("row, cause", [("r,user:ann,1", "offset"), ("r,0,99999999999", "pages")])
def test_a_request_that_cannot_be_cut_is_refused(row, cause):
    done = weir("simulate", "-", "--item-size", 512, stdin=f"op,key,size\n{row}\n", status=2)
    assert "--item-size" in done.stderr and cause in done.stderr
