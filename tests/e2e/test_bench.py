"""weir bench."""

import json
import signal
import subprocess

import pytest

from harness import BINARY, TIMEOUT, wait_until

CALLS = pytest.mark.parametrize("calls", [[], ["--pipeline"]], ids=["unary", "pipeline"])


def bench(daemon, *args, **options):
    return daemon.json("bench", "--store", "default", *args, **options)


def start_bench(daemon, *args):
    command = [BINARY, "bench", "--store", "default", "--address", daemon.address, "--json", *args]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@pytest.mark.parametrize("flags, ops", [
    ([], {"get", "put"}), (["--batch", 2], {"batch_get", "batch"}),
    (["--batch", 2, "--pipeline"], {"pipeline"})])
def test_the_daemon_sees_the_calls_that_are_reported(daemon, flags, ops):
    report = bench(daemon, "--keys", 20, "--requests", 500, "--reads", "75%", "--connections", 3,
                   *flags)
    keys = 1000 if flags else 500
    assert (report["requests"], report["reads"] + report["writes"]) == (500, keys)
    assert report["reads"] == report["store"]["hits"] == pytest.approx(0.75 * keys, rel=0.15)
    assert report["keys_per_second"] == pytest.approx(keys / report["seconds"])
    latencies = list(report["latency_seconds"].values())
    assert 0 < latencies[0] and latencies == sorted(latencies) and latencies[-1] < report["seconds"]
    metrics = daemon.metrics()
    counts = [metrics.total("weir_requests_total", op=op) for op in ops]
    assert all(counts) and sum(counts) in (500, 501)  # One more has prepared the keys.


def test_it_writes_only_under_its_prefix(daemon):
    daemon.put("other", "v")
    done = daemon.cli("bench", "--store", "default", "--prefix", "t/", "--keys", 11,
                      "--value-size", "1KiB", "--misses", "20%", "--duration", "50ms")
    assert "Wrong values  0\n" in done.stdout and "Of misses" in done.stdout
    daemon.flush()
    sizes = {key.decode(): len(value) for key, value in daemon.rows().items()}
    assert sizes == {"other": 1, **{f"t/{n:02}": 1024 for n in range(11)}}


@CALLS
@pytest.mark.parametrize("size", [0, 7, 8, 300])
def test_racing_writes_and_evictions_give_no_wrong_value(serve, calls, size):
    daemon = serve(memory={"size": "16KiB"}, durability="os")
    report = bench(daemon, "--keys", 300, "--zipf", 1, "--reads", "50%", "--batch", 3,
                   "--connections", 4, "--requests", 1000, "--value-size", size, *calls)
    assert (report["requests"], report["wrong_values"]) == (1000, 0)


@pytest.mark.parametrize("zipf", [0, 0.99, 1, 2])
def test_keys_are_as_popular_as_zipf_says(daemon, zipf):
    """With only key 0 missing, the wrong values count the reads of it."""
    bench(daemon, "--keys", 10, "--requests", 0)
    daemon.delete("weir-bench:0")
    report = bench(daemon, "--keys", 10, "--prepare", "none", "--reads", "100%", "--zipf", zipf,
                   "--batch", 1000, "--requests", 100, status=1)
    share = 1 / sum(rank ** -zipf for rank in range(1, 11))
    assert report["wrong_values"] == pytest.approx(share * 100_000, rel=0.06)


def test_misses_load_new_keys_and_are_timed_apart(daemon):
    for _ in range(2):
        report = bench(daemon, "--keys", 10, "--reads", "100%", "--misses", "30%",
                       "--requests", 500)
        assert report["store"]["loads"] == pytest.approx(150, rel=0.4)
        assert report["miss_latency_seconds"]["p50"] > 0


def test_a_value_of_another_key_is_wrong(daemon):
    bench(daemon, "--keys", 3, "--requests", 0)
    daemon.put("weir-bench:1", daemon.get("weir-bench:2"))
    done = daemon.cli("bench", "--store", "default", "--keys", 3, "--prepare", "read",
                      "--requests", 0, status=1)
    assert '1 wrong value; the first: "weir-bench:1" had a value that was never' in done.stderr


def test_a_value_that_comes_back_is_wrong(serve):
    daemon = serve(memory={"size": "16KiB"}, durability="os")
    daemon.sql("CREATE TRIGGER undo AFTER UPDATE ON kv BEGIN "
               "UPDATE kv SET value = OLD.value WHERE key = OLD.key; END")
    done = daemon.cli("bench", "--store", "default", "--keys", 50, "--value-size", 1000,
                      "--reads", "50%", "--in-flight", 2, "--requests", 400, status=1)
    assert "had a value that had been overwritten" in done.stderr


def test_a_fixed_rate_is_kept(daemon):
    report = bench(daemon, "--keys", 1, "--rate", 1000, "--requests", 201)
    assert report["requests"] == 201 and report["seconds"] >= 0.2


def test_latency_at_a_fixed_rate_includes_the_wait_to_be_sent(daemon):
    """All are due at once, and go one by one. So the last has waited for the whole run."""
    report = bench(daemon, "--keys", 1, "--rate", 100_000_000, "--in-flight", 1, "--requests", 500)
    assert report["latency_seconds"]["max"] > report["seconds"] / 2
    assert report["latency_seconds"]["p50"] > report["seconds"] / 50


def test_requests_that_could_not_be_sent_in_time_are_counted(daemon):
    report = bench(daemon, "--keys", 1, "--rate", 100_000_000, "--duration", "125ms")
    assert report["requests"] + report["unsent_requests"] == 12_500_000


@CALLS
def test_refused_requests_are_counted_and_the_load_goes_on(serve, calls):
    daemon = serve(memory={"size": "16KiB"}, limits={"write_wait": "10ms"}, durability="os")
    with daemon.store_locked(), start_bench(
            daemon, "--prepare", "none", "--reads", "0%", "--value-size", "20KiB",
            "--requests", "100", *calls) as run:
        report, complaint = run.communicate(timeout=TIMEOUT)
    report = json.loads(report)
    assert run.returncode == 1 and "failed requests; the first: " in complaint
    assert report["requests"] + report["failed_requests"] == 100


@CALLS
@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP], ids=["dies", "hangs"])
def test_a_daemon_that_stops_answering_ends_the_load(daemon, calls, fate):
    flags = ["--keys", "1", "--duration", "never", "--timeout", "2s", *calls]
    with start_bench(daemon, *flags) as run:
        wait_until(lambda: daemon.stats().hits)
        daemon.process.send_signal(fate)
        assert daemon.address in run.communicate(timeout=TIMEOUT)[1]
    assert run.returncode == 2


def test_a_bad_flag_writes_nothing(daemon):
    assert "--store" in daemon.cli("bench", status=2).stderr
    assert "nope" in daemon.cli("bench", "--store", "nope", status=2).stderr
    for flag, value, phrase in [
            ("--prefix", "", ""), ("--keys", 0, ""), ("--keys", "-1", ""), ("--zipf", "nan", ""),
            ("--reads", "0.5", "75%"), ("--misses", "101%", "100%"), ("--rate", 0, ""),
            ("--duration", 5, ""), ("--prepare", "fill", "write"), ("--batch", "many", ""),
            ("--connections", 33, "--in-flight"), ("--value-size", "100MiB", "1 GiB")]:
        message = daemon.cli("bench", "--store", "default", flag, value, status=2).stderr
        assert flag in message and phrase in message
    assert "limits.max_value" in daemon.cli(
        "bench", "--store", "default", "--value-size", "17MiB", "--in-flight", 1, status=2).stderr
    assert daemon.stats().items == 0
