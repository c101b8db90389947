"""Deadlines and Scan on the `s3` store."""

import itertools
import threading
from urllib.parse import parse_qs, urlsplit

import grpc
import pytest

from harness import KIB, TIMEOUT, fails_with, wait_until
from http_mock import Objects, error
from remote_expiry import (
    HOUR, LISTED_KEYS, PAST, RemoteExpiry, expire, now, pages, scan, stored, ttl_of)
from sites import EXPIRY_HEADER
from test_s3 import settings_for
from test_s3_servers import libcurl  # noqa: F401
from test_store_failures import flushes

pytest_plugins = ["site_fixtures"]
pytestmark = pytest.mark.usefixtures("isolated")

FAILED_PRECONDITION = grpc.StatusCode.FAILED_PRECONDITION
UNAVAILABLE = grpc.StatusCode.UNAVAILABLE


class TestS3(RemoteExpiry):
    @pytest.fixture
    def site(self, s3):
        return s3


def is_listing(request):
    return "list-type=2" in request.target


def listing(*names, more=""):
    contents = "".join(f"<Contents><Key>{name}</Key><Size>1</Size></Contents>" for name in names)
    return 200, {}, f"<ListBucketResult>{more}{contents}</ListBucketResult>".encode()


def await_sweeps(daemon, s3):
    """Waits for a whole sweep of one page, and stores what it has deleted."""
    before = sum(map(is_listing, s3.proxy.requests))
    wait_until(lambda: sum(map(is_listing, s3.proxy.requests)) >= before + 2)
    daemon.flush()


def test_each_libcurl_lists_and_keeps_deadlines(serve, s3, libcurl):  # noqa: F811
    daemon = serve(store=s3.direct, env=libcurl, limits={"max_value": "100KiB"})
    rows = stored(daemon, dict.fromkeys(LISTED_KEYS, b"v"))
    assert scan(daemon, limit=1) == rows
    s3.plant("large", bytes(200 * KIB), now() + HOUR)
    s3.plant("large and expired", bytes(200 * KIB), PAST)
    assert set(scan(daemon, keys_only=True)) == {*rows, b"large"}
    daemon.put("k", "v", ttl_ms=HOUR, flush=True)
    daemon.invalidate()
    assert 0 < ttl_of(daemon, "k") <= HOUR
    s3.fault = lambda request: "/bad" in request.target and (200, {EXPIRY_HEADER: ""}, b"v")
    with fails_with(FAILED_PRECONDITION, EXPIRY_HEADER):
        serve(store={**s3.settings, "mode": "read_only"}, env=libcurl).get("bad")


def test_scan_gets_past_the_names_that_minio_treats_specially(serve, s3):
    daemon = serve(store=s3.direct)
    rows = stored(daemon, dict.fromkeys([b"x", b"x1", b"x[minio_cache:v2,return:]", b"xy"], b"v"))
    found = itertools.islice(pages(daemon, "x", limit=1), 20)
    assert [entry.key for page in found for entry in page] == list(rows)


@pytest.mark.parametrize("text", ["soon", "-5", "12.5", "12 13", "9" * 20])
def test_a_malformed_deadline_fails_its_key_and_is_never_swept(serve, s3, text):
    s3.plant("bad", b"v", text)
    s3.plant("old", b"v", PAST)
    daemon = serve(store={**s3.settings, "sweep_interval": "200ms"})
    with fails_with(FAILED_PRECONDITION, EXPIRY_HEADER, text):
        daemon.get("bad")
    await_sweeps(daemon, s3)
    assert s3.keys() == set(scan(daemon, keys_only=True)) == {b"bad"}
    daemon.put("bad", "mended", flush=True)
    assert (s3.rows(), s3.deadlines()) == ({b"bad": b"mended"}, {})


def test_a_late_put_of_the_same_bytes_does_not_stand_for_a_new_deadline(serve, s3):
    daemon = serve(store={**s3.settings, "timeout": "1s"}, limits={"write_wait": f"{TIMEOUT}s"})
    s3.gate.value = b"same"
    daemon.put("k", "same", ttl_ms=HOUR)
    daemon.cli("flush", "--timeout", "100ms", status=None)
    wait_until(lambda: "an earlier write has still not been answered" in daemon.log)
    renewed = now()
    assert expire(daemon, "k", ttl_ms=5 * HOUR)
    s3.gate.opened.set()
    wait_until(lambda: flushes(daemon))
    assert s3.deadlines()[b"k"] >= renewed + 5 * HOUR


def test_scan_costs_a_request_for_each_key_and_skips_what_is_no_key(serve, s3):
    s3.prefix += "user:"
    for name in ("1", "2", "3", "~probe-1.weir-claim", "inner.weir-claim", ""):
        s3.plant(name, b"v", None)
    daemon = serve(store={**s3.settings, "prefix": s3.prefix})
    for keys_only, method, value in [(True, "HEAD", b""), (False, "GET", b"v")]:
        before = daemon.metrics().total("weir_store_requests_total", op="read")
        s3.proxy.requests.clear()
        assert scan(daemon, keys_only=keys_only) == dict.fromkeys([b"1", b"2", b"3"], value)
        assert [request.method for request in s3.proxy.requests
                if "/user%3A" in request.target] == [method] * 3
        assert daemon.metrics().total("weir_store_requests_total", op="read") == before + 4


@pytest.mark.parametrize("keys_only", [False, True])
def test_an_object_that_vanishes_after_the_listing_is_left_out(serve, s3, keys_only):
    daemon = serve(store=s3.settings)
    stored(daemon, {"gone": "v", "here": "v"})

    def vanish(request):
        if request.target.endswith("/gone"):
            s3.minio.call("DELETE", request.target)

    s3.fault = vanish
    assert set(scan(daemon, keys_only=keys_only)) == {b"here"}


@pytest.mark.parametrize("failure", [(404, {}, b"<html>Not Found</html>"),
                                     error(403, "AccessDenied"), error(500, "InternalError")])
def test_an_object_that_cannot_be_read_is_listed_and_is_not_swept(serve, s3, failure):
    s3.plant("bad", b"v", now() + HOUR)
    s3.plant("old", b"v", PAST)
    s3.fault = lambda request: failure if request.target.endswith("/bad") else None
    daemon = serve(store={**s3.settings, "sweep_interval": "200ms"})
    await_sweeps(daemon, s3)
    assert s3.keys() == set(scan(daemon, keys_only=True)) == {b"bad"}


def test_scan_fails_if_no_object_can_be_read(serve, s3):
    s3.plant("old", b"v", PAST)
    daemon = serve(store=s3.settings)
    s3.fault = lambda request: None if is_listing(request) else error(503, "SlowDown")
    with fails_with(UNAVAILABLE, "SlowDown"):
        scan(daemon, keys_only=True)


def test_a_page_ends_in_time_where_objects_are_slow(serve, s3):
    daemon = serve(store={**s3.settings, "timeout": "2s", "connections": 2})
    rows, never = stored(daemon, {b"key-%02d" % n: b"v" for n in range(30)}), threading.Event()
    s3.fault = lambda request: never.wait(0.15) if "/key-" in request.target else None
    assert scan(daemon, limit=1000) == rows
    assert sum(map(is_listing, s3.proxy.requests)) > 2


def test_a_stretch_with_no_names_is_passed_by_the_servers_token(serve, s3):
    daemon = serve(store=s3.settings)
    rows = stored(daemon, {b"a+b": b"v"})

    def answer(request):
        token = parse_qs(urlsplit(request.target).query).get("continuation-token")
        if token == ["x+/="]:
            return listing(s3.prefix + "a+b")
        return is_listing(request) and listing(
            more="<IsTruncated>true</IsTruncated><NextContinuationToken>x+/="
                 "</NextContinuationToken>")

    s3.fault = answer
    assert scan(daemon) == rows


@pytest.mark.parametrize("answer, phrase", [
    (error(403, "AccessDenied"), "s3:ListBucket"), ((200, {}, b"<html/>"), "does not list"),
    (listing("a", more="<IsTruncated>true</IsTruncated>"), "cursor")])
def test_a_listing_that_fails_is_explained_and_holds_up_no_get(serve, s3, answer, phrase):
    daemon = serve(store=s3.settings)
    stored(daemon, {"k": "v"})
    s3.fault = lambda request: is_listing(request) and answer
    with fails_with(FAILED_PRECONDITION, phrase):
        scan(daemon)
    assert daemon.get("k") == b"v"


def test_a_server_that_drops_metadata_takes_no_ttl(serve, mock):
    daemon = serve(store=settings_for(mock(Objects())))
    with fails_with(FAILED_PRECONDITION, "metadata"):
        daemon.put("k", "v", ttl_ms=HOUR)
    assert daemon.get("k") is None
