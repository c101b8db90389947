"""The daemon's log, when its reader stalls and when much is said."""

import contextlib
import fcntl
import os
import re
import signal
import subprocess

import pytest

from harness import BINARY, wait_until
from stubs import pb_grpc


class Pipe:
    """A daemon's standard error, which is full from the start, and is read only on demand."""

    def __init__(self, blocking):
        self.reader, self.writer = os.pipe()
        os.write(self.writer, b"\n" * fcntl.fcntl(self.writer, fcntl.F_GETPIPE_SZ))
        os.set_blocking(self.reader, False)
        os.set_blocking(self.writer, blocking)
        self.text = ""

    def serve(self, daemon):
        daemon.log_path.touch()
        daemon.process = subprocess.Popen(
            [BINARY, "serve", "--config", daemon.write_config()], stdout=self.writer,
            stderr=self.writer, env={**os.environ, **daemon.env})
        wait_until(lambda: daemon.health() == "SERVING")
        daemon.channel = daemon.connect()
        daemon.cache = pb_grpc.CacheServiceStub(daemon.channel)
        return daemon

    def read(self):
        """All that has been read so far."""
        with contextlib.suppress(BlockingIOError):
            self.text += os.read(self.reader, 1 << 20).decode(errors="replace")
        return self.text


@pytest.fixture(params=["blocking", "non-blocking"])
def pipe(request):
    pipe = Pipe(request.param == "blocking")
    yield pipe
    os.close(pipe.reader)
    os.close(pipe.writer)


def hang_up(daemon):
    """Sends SIGHUP, and waits until the daemon has taken it."""
    def pending():
        with open(f"/proc/{daemon.process.pid}/status") as status:
            return int(re.search(r"ShdPnd:\s+(\w+)", status.read())[1], 16)
    daemon.process.send_signal(signal.SIGHUP)
    wait_until(lambda: not pending())


def test_a_log_that_nobody_reads_holds_up_no_load_writeback_or_exit(new_daemon, pipe):
    daemon = pipe.serve(new_daemon(store={"timeout": "50ms", "max_dirty_age": "100ms"}))
    with daemon.store_locked():
        daemon.put("k", "v")
        wait_until(lambda: daemon.stats().stores[0].trouble, "the outage to be reported")
    wait_until(lambda: daemon.rows() == {b"k": b"v"})
    assert daemon.get("other") is None
    daemon.stop()


def test_what_a_library_prints_waits_too_and_what_is_dropped_is_counted(new_daemon, pipe):
    daemon = pipe.serve(new_daemon(env={"GRPC_VERBOSITY": "debug", "GRPC_TRACE": "all"}))
    for number in range(200):  # gRPC prints many kilobytes of each.
        assert daemon.put("k", str(number))
    wait_until(lambda: re.search(r"warning log lines dropped .*: [1-9]\d*\n", pipe.read()))
    whole_lines = pipe.text.strip().split("\n")[:-1]
    assert all(re.match(r"\S+Z (info|warning) ", line) for line in whole_lines)


def test_repeats_are_counted_and_the_log_keeps_its_order(daemon):
    for _ in range(10):
        hang_up(daemon)
    daemon.stop()
    reloads = re.findall(r"reloaded;.*?(?: \((\d+) more times?\))?\n", daemon.log)
    assert len(reloads) < 10 and sum(int(count or 1) for count in reloads) == 10
    assert daemon.log.rindex("reloaded") < daemon.log.index("SIGTERM")
    assert daemon.log.endswith(" stopped\n")


def test_an_abort_waits_for_the_last_lines(new_daemon, pipe):
    daemon = pipe.serve(new_daemon())
    daemon.process.send_signal(signal.SIGABRT)
    wait_until(lambda: "listening on" in pipe.read())
    assert daemon.wait() == -signal.SIGABRT


def test_a_failed_drain_does_not_end_the_log_as_a_good_one_does(serve):
    daemon = serve(drain_timeout="200ms", store={"timeout": "50ms"})
    with daemon.store_locked():
        daemon.put("k", "v")
        assert daemon.terminate() == 2
    assert re.search(r"error +the drain failed: .*\n\Z", daemon.log)
    assert "stopped" not in daemon.log
