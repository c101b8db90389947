"""The failure cases of a store, on S3, on a plug-in, and on a plug-in without claims."""

import gzip
import os
import random
import shutil
import subprocess

import grpc
import pytest

from clusters import Cluster
from harness import KIB, MIB, TIMEOUT, fails_with, take_over, wait_until, weir
from sites import ClaimlessSite, ExampleSite, S3Site, ServicerSite
from test_store_failures import flushes, put_until_refused, rejected_keys

pytest_plugins = ["site_fixtures"]

FAILED_PRECONDITION = grpc.StatusCode.FAILED_PRECONDITION
UNAVAILABLE = grpc.StatusCode.UNAVAILABLE
PLUG_INS = {"example": ExampleSite, "claims": ServicerSite, "claimless": ClaimlessSite}


def on(*kinds):
    return pytest.mark.parametrize("kind", kinds)


every_kind = on("s3", "claims", "claimless")


@pytest.fixture
def new_site(kind, request, closing, tmp_path):
    if kind == "s3":
        return lambda: closing(S3Site(request.getfixturevalue("minio")))
    return lambda: closing(PLUG_INS[kind](tmp_path))


@pytest.fixture
def site(new_site):
    return new_site()


@every_kind
def test_cases_8_and_32_a_refused_record_is_kept_and_never_replaces_a_newer_value(serve, site):
    daemon = serve(store=site.settings)
    site.refuse("bad")
    for key, value in {"a": "1", "k": "bad", "m": "bad", "z": "2"}.items():
        daemon.put(key, value)
    with fails_with(FAILED_PRECONDITION, "rejected"):
        daemon.flush()
    assert site.rows() == {b"a": b"1", b"z": b"2"}
    assert (rejected_keys(daemon), daemon.get("k")) == (["k", "m"], b"bad")
    assert "refused" in daemon.cli("rejected", "list").stdout
    daemon.put("k", "good", flush=True)
    site.refuse(None)
    assert daemon.json("rejected", "retry") == {"stored": 1}
    assert site.rows() == {b"a": b"1", b"k": b"good", b"m": b"bad", b"z": b"2"}


@on("s3", "example")
def test_while_the_server_is_dead_hits_are_served_and_all_drains_afterwards(serve, site):
    daemon = serve(store=site.direct, memory={"size": "1MiB"}, limits={"write_wait": "200ms"})
    site.kill()
    try:
        acknowledged, _ = put_until_refused(daemon, 16 * KIB)
        assert len(acknowledged) > 25
        assert {key: daemon.get(key) for key in acknowledged} == acknowledged
        with fails_with(UNAVAILABLE, "failing reads"):
            daemon.get("uncached")
        stats = daemon.stats()
        assert stats.memory_bytes < 1.5 * MIB and stats.journal_bytes < 2 * MIB
    finally:
        site.start()
    wait_until(lambda: flushes(daemon))
    assert acknowledged.items() <= site.rows().items()
    assert daemon.get("uncached") is None


@on("s3", "example")
def test_start_up_waits_for_the_server_and_then_replays_the_journal(serve, site):
    daemon = serve(store=site.direct)
    daemon.put("k", "v")
    daemon.kill()
    site.kill()
    try:
        daemon.launch()
        wait_until(lambda: "start-up waits" in daemon.log)
    finally:
        site.start()
    wait_until(lambda: flushes(daemon))
    assert site.rows() == {b"k": b"v"}


def time_out_a_write(serve, site):
    daemon = serve(store={**site.settings, "timeout": "1s", "max_dirty_age": "0s"})
    site.gate.value = b"first"
    daemon.put("k", "first")
    assert site.gate.reached.wait(TIMEOUT)
    daemon.put("k", "second")
    return daemon


@on("claims")
def test_a_plug_in_with_claims_shuts_out_a_late_write(serve, site):
    time_out_a_write(serve, site)
    wait_until(lambda: site.rows() == {b"k": b"second"})
    site.gate.opened.set()
    assert site.gate.passed.wait(TIMEOUT)
    assert site.rows() == {b"k": b"second"}


@on("s3")
def test_on_s3_a_newer_write_waits_for_a_late_one(serve, site):
    daemon = time_out_a_write(serve, site)
    # Each try of the held key ends with a probe of the store.
    before = len(site.proxy.requests)
    wait_until(lambda: sum("~probe" in request.target
                           for request in site.proxy.requests[before:]) > 1)
    assert site.rows() == {}
    site.gate.opened.set()
    assert site.gate.passed.wait(TIMEOUT)
    wait_until(lambda: flushes(daemon))
    assert site.rows() == {b"k": b"second"}


@every_kind
def test_a_second_writer_refuses_until_the_first_has_stopped(serve, new_daemon, site):
    first = serve(store=site.settings)
    first.put("k", "v")
    for mode in ("write_back", "write_through"):
        second = new_daemon(store={**site.settings, "mode": mode})
        assert "weir take-over" in second.refusal()
    first.stop()
    assert second.start().get("k") == b"v"


@every_kind
def test_journalled_writes_go_to_no_other_place(serve, site, new_site):
    daemon, other = serve(store=site.settings), new_site()
    daemon.put("k", "v")
    daemon.kill()
    daemon.config["stores"] = {"default": other.settings}
    assert "not the store that they were meant for" in daemon.refusal()
    daemon.config["stores"] = {"default": site.settings}
    daemon.start().stop()
    assert (site.rows(), other.rows()) == ({b"k": b"v"}, {})


@every_kind
def test_an_increment_needs_a_sole_owner_and_counts_once(serve, site):
    shared = serve(store={**site.settings, "mode": "write_through"})
    with fails_with(FAILED_PRECONDITION, "claim"):
        shared.increment("n")
    shared.put("n", "10")
    shared.stop()
    daemon = serve(store=site.settings)
    assert daemon.increment("n", request_id=b"once") == 11
    daemon.kill()
    assert daemon.start().increment("n", request_id=b"once") == 11
    daemon.stop()
    assert site.rows() == {b"n": b"11"}


@every_kind
def test_a_take_over_in_mid_write_leaves_the_key_dirty(serve, new_daemon, site, kind):
    old = serve(store={**site.settings, "timeout": f"{TIMEOUT}s", "max_dirty_age": "0s"})
    site.gate.value = b"old"
    old.put("k", "old")
    assert site.gate.reached.wait(TIMEOUT)
    new = new_daemon(store=site.settings)
    take_over(new)
    new.start().put("k", "new", flush=True)
    claim = site.claim()
    site.gate.opened.set()
    assert site.gate.passed.wait(TIMEOUT)
    wait_until(lambda: old.health() == "NOT_SERVING")
    assert old.stats().dirty_items == 1 and "lost its claim" in old.log
    assert old.terminate() == 2
    assert site.claim() == claim
    # This is what best-effort fencing gives up, and `weir check` must say so.
    exact = "best-effort" not in weir("check", "--config", new.write_config()).stdout
    assert exact == (kind == "claims")
    assert site.rows() == {b"k": b"new" if exact else b"old"}


@every_kind
def test_stale_journals_are_refused(serve, new_daemon, site):
    daemon = serve(store=site.settings)
    daemon.put("k", "older")
    snapshot = shutil.copytree(daemon.data_dir, daemon.folder / "snapshot")
    daemon.put("k", "old", flush=True)
    daemon.put("k", "stale")
    daemon.kill()
    assert "old copy" in new_daemon(store=site.settings, data_dir=str(snapshot)).refusal()
    rival = new_daemon(store=site.settings)
    take_over(rival)
    rival.start().put("k", "new")
    rival.stop()
    assert "taken over" in daemon.refusal()
    assert site.rows() == {b"k": b"new"}


@every_kind
def test_a_store_that_goes_back_is_reported(serve, site):
    daemon = serve(store=site.settings)
    earlier = site.claim()
    daemon.put("k", "1", flush=True)
    site.set_claim(earlier)
    daemon.put("k", "2")
    wait_until(lambda: flushes(daemon))
    assert "has lost commits" in daemon.log
    assert site.rows() == {b"k": b"2"}


@every_kind
def test_a_value_comes_back_byte_for_byte_and_a_counter_stays_one(serve, site):
    chance = random.Random(15)
    pieces = [b"", b"\0", b"\xff\xfe", b"\r\n", b"0\r\n\r\n", b" ", b"007", b"\xef\xbb\xbf",
              b"a=%41+b&", gzip.compress(b"text", mtime=0),
              b"<Error><Code>NoSuchKey</Code></Error>"]
    values = pieces + [b"".join(chance.choices(pieces, k=4)) for _ in range(30)]
    values += [chance.randbytes(chance.randrange(1 << bits)) for bits in range(21)]
    daemon = serve(store={**site.direct, "timeout": f"{TIMEOUT}s"})
    for number, value in enumerate(values):
        daemon.put(str(number), value)
    start = chance.randrange(-1 << 62, 0)
    daemon.increment("counter", start)
    daemon.flush()
    daemon.invalidate()
    for number, value in enumerate(values):
        assert daemon.get(str(number)) == value, number
    assert daemon.increment("counter") == start + 1
    assert daemon.stats().loads > len(values)


def last_writes(trace, limit):
    """The size of the last write to each key, or of its first read if it is never written."""
    lines = subprocess.check_output(["zstd", "-dc", trace], text=True).split()[1:limit + 1]
    sizes = {}
    for _, op, key, size in (line.split(",") for line in lines):
        if op == "write" or int(key) not in sizes:
            sizes[int(key)] = int(size)
    return sizes


@on("s3", "example")
@pytest.mark.parametrize("memory", ["1MiB", "4GiB"])
def test_after_a_real_trace_the_store_holds_its_last_writes(serve, site, traces, memory):
    trace, limit = traces / "msr_web_0.csv.zst", int(os.environ.get("WEIR_REPLAY_LIMIT", 1000))
    daemon = serve(store={**site.direct, "timeout": f"{TIMEOUT}s"}, memory={"size": memory},
                   limits={"write_wait": f"{TIMEOUT}s"}, durability="os")
    report = daemon.json("replay", trace, "--store", "default", "--prefix", "t:", "--limit", limit,
                         "--in-flight", 256, timeout=3600)
    print(report, daemon.metrics().total("weir_store_requests_total", op="write"))
    assert report["wrong_values"] == 0
    rows = site.rows()
    assert {int(key[2:]): len(value) for key, value in rows.items()} == last_writes(trace, limit)
    if memory == "4GiB":  # The cache still has each last write, to compare byte for byte.
        loads = daemon.stats().loads
        assert all(daemon.get(key) == value for key, value in rows.items())
        assert daemon.stats().loads == loads


@every_kind
def test_each_partition_has_a_claim_of_its_own(new_daemon, site):
    cluster = Cluster(new_daemon, site.settings, count=2).start()
    router, crashed = cluster.routers[0], cluster.members[1]
    rows = {cluster.key_of(index): b"%d" % index for index in range(2)}
    for key, value in rows.items():
        router.put(key, value)
    crashed.kill()
    assert "another daemon" in cluster.new_member(1).refusal()
    assert "partitions=2" in new_daemon(store=site.settings).refusal()
    crashed.start()
    router.flush()
    assert site.rows().items() >= rows.items()
