"""weir record, and the RPC behind it."""

import collections
import csv
import json
import signal
import subprocess

import pytest
from grpc import StatusCode

from harness import BINARY, TIMEOUT, fails_with, free_address, wait_until, weir
from operations import batch, get, put
from stubs import pb, pb_grpc


@pytest.fixture
def record():
    """Starts `weir record --json`, and waits until it has begun."""
    processes = []

    def start(daemon, *args):
        command = [BINARY, "record", "--json", "--address", daemon.address, *args]
        processes.append(
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        assert processes[-1].stderr.readline().startswith("Recording")
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


def report_of(process, status=0):
    printed, errors = process.communicate(timeout=TIMEOUT)
    assert process.returncode == status, errors
    return json.loads(printed)


def rows_of(path):
    text = subprocess.run(["zstd", "-dcf", path], capture_output=True, text=True).stdout
    return list(csv.DictReader(text.splitlines()))


def begin(admin, **fields):
    parts = admin.Record(pb.RecordRequest(**fields), timeout=TIMEOUT)
    next(parts)
    return parts


@pytest.mark.parametrize("name", ["traffic.csv", "traffic.csv.zst"])
def test_ctrl_c_leaves_a_trace_that_replays(daemon, record, tmp_path, name):
    path = tmp_path / name
    process = record(daemon, path)
    daemon.put("secret", "value")
    daemon.get("secret")
    daemon.put("secret", "no", if_absent=True)
    daemon.increment("counter", 100)
    daemon.delete("secret")
    wait_until(lambda: len(rows_of(path)) == 6)
    process.send_signal(signal.SIGINT)
    assert report_of(process) == {"requests": 6, "dropped": 0}

    rows = rows_of(path)
    names = {rows[0]["key"]: "secret", rows[3]["key"]: "counter"}
    assert [(row["op"], names[row["key"]], row["size"]) for row in rows] == [
        ("write", "secret", "5"), ("read", "secret", "5"), ("read", "secret", "2"),
        ("read", "counter", "3"), ("write", "counter", "3"), ("write", "secret", "0")]
    assert all(key.isdigit() for key in names)
    times = [float(row["time"]) for row in rows]
    assert times == sorted(times) and 0 < times[0] < times[-1]
    assert path.read_bytes().startswith(b"time,") != name.endswith(".zst")
    assert daemon.json("replay", path, "--store", "default")["requests"] == 6


def test_a_recording_keeps_ttls_and_simulate_uses_them(daemon, record, tmp_path):
    path = tmp_path / "t.csv"
    process = record(daemon, path)
    daemon.put("session", "v", ttl_ms=600_000)
    daemon.put("session", "w", keep_ttl=True)
    daemon.cache.Expire(pb.ExpireRequest(key=b"session", ttl_ms=900_000), timeout=TIMEOUT)
    daemon.cache.Expire(pb.ExpireRequest(key=b"session", persist=True), timeout=TIMEOUT)
    daemon.increment("window", ttl_ms=50)
    wait_until(lambda: daemon.get("window") is None)
    daemon.stop()
    report_of(process, status=2)

    assert path.read_text().startswith("time,op,key,size,ttl_ms,keep_ttl\n")
    assert [(row["op"], row["ttl_ms"], row["keep_ttl"]) for row in rows_of(path)[:9]] == [
        ("write", "600000", ""), ("read", "", ""), ("write", "", "1"), ("read", "", ""),
        ("write", "900000", ""), ("read", "", ""), ("write", "", ""), ("read", "", ""),
        ("write", "50", "1")]
    with path.open("a") as file:
        file.write("1000,read,later,1\n")
    done = weir("simulate", path, "--policy", "lru", "--capacity", "1KiB", "--json")
    [result] = json.loads(done.stdout)["results"]
    assert (result["expired_keys"], result["writes_saved_by_expiry"], done.stderr) == (1, 1, "")


def test_a_recording_ends_after_its_duration(daemon):
    done = daemon.cli("record", "--duration", "100ms", "-")
    assert done.stdout == "time,op,key,size\n"
    assert "Recorded 0 requests" in done.stderr


def test_shutdown_ends_a_recording_and_what_came_before_is_kept(daemon, record, tmp_path):
    process = record(daemon, tmp_path / "t.csv")
    daemon.put("k", "v")
    daemon.stop()
    assert report_of(process, status=2)["requests"] == len(rows_of(tmp_path / "t.csv")) == 1


def test_a_sample_has_every_request_for_some_keys_of_one_store(serve, record, tmp_path):
    daemon = serve(stores={"default": {}, "other": {}})
    process = record(daemon, "--sample", "25%", "--store", "other", tmp_path / "t.csv")
    for store, size in [("other", 1), ("default", 2), ("other", 1)]:
        puts = [put(b"%d" % key, bytes(size)) for key in range(4000)]
        daemon.cache.Batch(batch(*puts, store=store))
    daemon.stop()
    report_of(process, status=2)
    rows = rows_of(tmp_path / "t.csv")
    requests = collections.Counter(row["key"] for row in rows)
    assert 800 < len(requests) < 1200  # Seven standard deviations.
    assert set(requests.values()) == {2} and {row["size"] for row in rows} == {"1"}


def test_each_recording_hashes_keys_differently(daemon):
    recordings = [begin(daemon.admin) for _ in range(2)]
    daemon.get("k")
    assert len({next(parts).accesses[0].key_hash for parts in recordings}) == 2


def test_a_reader_that_falls_behind_holds_up_nothing_and_is_told_what_it_missed(daemon):
    daemon.put("k", "v")
    with daemon.connect(options=[("grpc.http2.bdp_probe", 0)]) as channel:
        parts = begin(pb_grpc.AdminServiceStub(channel))
        hits = batch(*[get(b"k")] * 10_000)
        for _ in range(50):
            daemon.cache.Batch(hits, timeout=TIMEOUT)
        received = dropped = 0
        while received + dropped < 500_000:
            part = next(parts)
            received, dropped = received + len(part.accesses), part.dropped
    assert dropped > 0 and received + dropped == 500_000


def test_a_cancelled_recording_frees_its_place(daemon):
    recordings = [begin(daemon.admin) for _ in range(4)]
    with fails_with(StatusCode.UNAVAILABLE, "4 recordings"):
        begin(daemon.admin)
    recordings[0].cancel()
    wait_until(lambda: daemon.cli("record", "--duration", "1ms", "-", status=None).returncode == 0)


@pytest.mark.parametrize("args, phrase", [
    (["--sample", "5"], "--sample"), (["--sample", "0%"], "--sample"),
    (["--duration", "10"], "--duration"), (["--store", "nope"], "nope")])
def test_a_bad_flag_leaves_an_earlier_recording_alone(daemon, tmp_path, args, phrase):
    (tmp_path / "t.csv").write_text("earlier")
    assert phrase in daemon.cli("record", tmp_path / "t.csv", *args, status=2).stderr
    assert (tmp_path / "t.csv").read_text() == "earlier"


def test_a_missing_daemon_or_folder_is_an_error(daemon, tmp_path):
    done = weir("record", tmp_path / "t.csv", "--address", free_address(), status=2)
    assert "cannot reach" in done.stderr and not (tmp_path / "t.csv").exists()
    assert "cannot create" in daemon.cli("record", tmp_path / "no/t.csv", status=2).stderr
