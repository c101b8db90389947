"""One object of an `s3` store fails, or all do. Only the second is an outage."""

import threading

import grpc
import pytest

from harness import TIMEOUT, fails_with, wait_until
from http_mock import HANG_UP, Objects, error
from stubs import pb
from test_s3 import settings_for
from test_store_failures import flushes, rejected_keys

pytest_plugins = ["site_fixtures"]

UNAVAILABLE = grpc.StatusCode.UNAVAILABLE
GOOD = [f"good-{number}" for number in range(20)]


class Server:
    """`fault(request)` may answer in the place of each object whose key starts with "bad"."""

    def __init__(self, mock):
        self.objects, self.fault, self.faulty = Objects(), lambda request: None, "/b/bad"
        self.released = threading.Event()
        self.mock = mock(self._answer)

    def _answer(self, request):
        fault = request.target.startswith(self.faulty) and self.fault(request)
        return fault or self.objects(request)

    def settings(self, **more):
        return settings_for(self.mock, **{"claim": True, **more})

    def hold(self, request):
        self.released.wait(TIMEOUT)

    def name(self, key):
        return f"{self.mock.address}/b/{key}"

    def count(self, method, key):
        return sum((request.method, request.target) == (method, f"/b/{key}")
                   for request in self.mock.requests)


@pytest.fixture
def server(mock):
    made = Server(mock)
    yield made
    made.released.set()


def store_beside_a_bad_object(daemon, server):
    """The good keys share a batch with the bad one, and one more follows."""
    for key in ["bad", *GOOD]:
        daemon.put(key, "v")
    daemon.cli("flush", "--timeout", "100ms", status=None)
    wait_until(lambda: daemon.stats().dirty_items == 1)
    daemon.put("later", "v", flush=True)
    assert [server.count("PUT", key) for key in GOOD] == [1] * len(GOOD)
    assert server.name("bad") not in server.objects and rejected_keys(daemon) == []


@pytest.mark.parametrize("failure", [
    (413, {}, b"<html>Too large</html>"), (403, {}, b"<html>Blocked</html>"), HANG_UP,
    error(500, "InternalError"), error(503, "SlowDown")])
def test_an_object_that_keeps_failing_holds_up_no_other(serve, server, failure):
    daemon = serve(store=server.settings(), limits={"write_wait": f"{TIMEOUT}s"})
    server.fault = lambda request: failure
    store_beside_a_bad_object(daemon, server)
    server.fault = lambda request: None
    wait_until(lambda: flushes(daemon))
    assert server.objects[server.name("bad")] == b"v"


@pytest.mark.parametrize("claim", [True, "assume"])
def test_a_slow_upload_holds_up_no_other_and_counts_when_it_ends(serve, server, claim):
    daemon = serve(store=server.settings(claim=claim, timeout="2s"),
                   limits={"write_wait": f"{TIMEOUT}s"})
    server.fault = server.hold
    store_beside_a_bad_object(daemon, server)
    server.released.set()
    wait_until(lambda: flushes(daemon))
    assert (server.objects[server.name("bad")], server.count("PUT", "bad")) == (b"v", 1)


def test_only_its_own_key_waits_for_a_write_that_a_gateway_has_given_up(serve, server):
    daemon = serve(store=server.settings(timeout="2s"), limits={"write_wait": f"{TIMEOUT}s"})
    server.fault = lambda request: (504, {}, b"")
    store_beside_a_bad_object(daemon, server)
    server.fault = lambda request: None
    daemon.put("bad", "newer")
    probes = server.count("PUT", "~probe.weir-claim")
    wait_until(lambda: daemon.cli("flush", "--timeout", "100ms", status=None).returncode == 0
               or server.count("PUT", "~probe.weir-claim") > probes + 1)
    assert server.count("PUT", "bad") == 1


def test_a_key_is_not_loaded_while_a_direct_write_of_it_may_still_land(serve, server):
    daemon = serve(store=server.settings(mode="write_through", timeout="2s"))
    server.fault = lambda request: server.hold(request) if request.method == "PUT" else None
    with fails_with(UNAVAILABLE):
        daemon.put("bad", "late")
    daemon.put("good", "v")
    with fails_with(UNAVAILABLE, "earlier write"):
        daemon.get("bad")
    server.released.set()
    wait_until(lambda: daemon.cli("get", "bad", status=None).returncode == 0)
    assert daemon.get("bad") == b"late"


@pytest.mark.parametrize("failure", [
    HANG_UP, error(503, "SlowDown"), error(403, "InvalidAccessKeyId"), error(403, "AccessDenied")])
def test_what_fails_for_every_object_is_an_outage(serve, server, failure):
    daemon = serve(store=server.settings(claim="assume", max_dirty_age="0s"))
    server.faulty, server.fault = "/", lambda request: failure
    daemon.put("k", "v")
    wait_until(lambda: "is failing writes" in daemon.log)
    with fails_with(UNAVAILABLE, "failing reads"):
        daemon.get("other")
    assert rejected_keys(daemon) == []


@pytest.mark.parametrize("failure", [
    error(403, "InvalidObjectState"), error(403, "AccessDenied"), (200, {}, bytes(200_000)),
    error(500, "InternalError"), HANG_UP], ids=["archived", "denied", "large", "500", "hang-up"])
def test_an_object_that_cannot_be_read_fails_only_its_own_get(serve, server, failure):
    daemon = serve(store=server.settings(), limits={"max_value": "100KiB"})
    server.objects.update({server.name(key): b"v" for key in GOOD})
    server.fault = lambda request: failure
    request = pb.BatchGetRequest(keys=[key.encode() for key in ["bad", *GOOD]])
    bad, *good = daemon.cache.BatchGet(request, timeout=TIMEOUT).results
    assert bad.HasField("error") and [result.value for result in good] == [b"v"] * len(GOOD)
    with pytest.raises(grpc.RpcError):
        daemon.get("bad")
    assert daemon.stats().stores[0].trouble == ""
