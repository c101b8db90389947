"""The `s3` store on servers that differ from S3, and with a later libcurl than Debian 12's."""

import gzip
import hashlib
import os
import time
from pathlib import Path

import pytest

from harness import TIMEOUT
from http_mock import HANG_UP, Objects, error, forward
from minio import KMS_KEY
from test_s3 import DOTTED_KEYS, ODD_KEYS, check, round_trip, settings_for

pytest_plugins = ["site_fixtures"]
pytestmark = pytest.mark.usefixtures("isolated")

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"))
NEW_LIBCURL = CACHE / "weir/libcurl/lib/libcurl.so.4"


@pytest.fixture(params=["system", "new"])
def libcurl(request):
    """The environment in which a daemon uses that libcurl."""
    if request.param == "system":
        return {}
    if not NEW_LIBCURL.exists():
        pytest.skip(f"there is no {NEW_LIBCURL}; .ci/run installs it")
    # It needs the OpenSSL that it came with.
    names = [NEW_LIBCURL.name, "libssl.so.3", "libcrypto.so.3"]
    return {"LD_PRELOAD": " ".join(str(NEW_LIBCURL.with_name(name)) for name in names)}


def claiming(server, **more):
    return settings_for(server, claim=True, prefix="p/", **more)


def is_real_put(request):
    digest = hashlib.sha256(request.body).hexdigest()
    return request.method == "PUT" and request.headers["x-amz-content-sha256"] == digest


def test_each_libcurl_signs_odd_names_for_minio(serve, s3, libcurl):
    daemon = serve(store=s3.direct, env=libcurl)
    loaded = Path(f"/proc/{daemon.process.pid}/maps").read_text()
    assert (str(NEW_LIBCURL.resolve()) in loaded) == bool(libcurl)
    round_trip(daemon, ODD_KEYS + DOTTED_KEYS)
    assert s3.minio.get(s3.prefix + "d/..~/e") == b"of d/../e"
    daemon.stop()


def test_each_libcurl_gives_objects_their_released_names(serve, mock, libcurl):
    names = {"a/../b": "a/..~/b", "//": "//", "a//b": "a//b", "./a": ".~/a", "a/.": "a/.~",
             "%2e%2e/a": "%2e%2e/a", "a/%2E/b": "a/%2E/b"}
    server = mock(objects := Objects())
    round_trip(serve(store=settings_for(server), env=libcurl), names)
    assert objects == {f"{server.address}/b/{name}": f"of {key}".encode()
                       for key, name in names.items()}


def test_a_content_encoding_changes_no_value(serve, s3, libcurl):
    stored = {"gzip": gzip.compress(b"text"), "deflate": b"not deflated", "unheard-of": b"x"}
    for encoding, value in stored.items():
        s3.minio.put(s3.prefix + encoding, value, {"content-encoding": encoding})

    def compress_unless_told_not_to(request):
        if request.method == "GET" and request.headers.get("accept-encoding") != "identity":
            status, headers, body = forward(request, s3.minio.address)
            return status, {**headers, "Content-Encoding": "gzip"}, gzip.compress(body)

    s3.fault = compress_unless_told_not_to
    daemon = serve(store=s3.settings, env=libcurl)
    assert {encoding: daemon.get(encoding) for encoding in stored} == stored
    daemon.put("empty", b"", flush=True)
    daemon.invalidate()
    assert daemon.get("empty") == b""


def test_a_server_that_wants_bare_etags_is_refused_until_it_gets_them(serve, new_daemon, mock):
    objects = Objects()
    server = mock(lambda request: error(412, "PreconditionFailed")
                  if '"' in request.headers.get("if-match", "") else objects(request))
    daemon = new_daemon(store=claiming(server))
    assert "`bare_etags: true`" in check(daemon, 1) and "`bare_etags: true`" in daemon.refusal()
    assert not objects
    round_trip(serve(store=claiming(server, bare_etags=True)), ["k"])


@pytest.mark.parametrize("header", ["If-Match", "If-None-Match"])
@pytest.mark.parametrize("ignores", [True, False])
def test_a_server_without_conditional_writes_needs_claim_assume(serve, new_daemon, mock, header,
                                                                ignores):
    class Heedless(Objects):
        def __call__(self, request):
            if header.lower() in request.headers and not ignores:
                return error(501, "NotImplemented")
            return super().__call__(request)

        def _conditions_hold(self, name, headers):
            return header.lower() in headers or super()._conditions_hold(name, headers)

    server = mock(objects := Heedless())
    daemon = new_daemon(store=claiming(server))
    for text in (check(daemon, 1), daemon.refusal()):
        assert "`claim: assume`" in text and (header if ignores else "NotImplemented") in text
    assert not objects
    round_trip(serve(store=settings_for(server)), ["k"])


@pytest.mark.parametrize("claim", [True, "assume"])
@pytest.mark.parametrize("code", ["QuotaExceeded", "KMS.DisabledException"])
def test_what_only_a_real_write_meets_fails_start_up(serve, new_daemon, mock, claim, code):
    objects = Objects()
    server = mock(lambda request: error(400, code) if is_real_put(request) else objects(request))
    daemon = new_daemon(store=settings_for(server, claim=claim))
    assert code in check(daemon, 1) and code in daemon.refusal()
    reader = {key: value for key, value in settings_for(server).items() if key != "claim"}
    assert serve(store={**reader, "mode": "read_only"}).get("k") is None


def test_one_write_a_second_for_each_object_costs_no_second_upload(serve, mock):
    objects, written, uploads = Objects(), {}, []

    def limit(request):
        if is_real_put(request):
            if time.monotonic() - written.get(request.target, -1) < 1:
                return error(429, "TooManyRequests")
            written[request.target] = time.monotonic()
            uploads.append(request.target)
        return objects(request)

    daemon = serve(store=claiming(mock(limit), timeout=f"{TIMEOUT}s"),
                   limits={"write_wait": f"{TIMEOUT}s"})
    for key in "ab":
        daemon.put(key, "v", flush=True)
    assert [name for name in uploads if "claim" not in name] == ["/b/p/a", "/b/p/b"]
    assert daemon.metrics().total("weir_store_errors_total") == 0


@pytest.mark.parametrize("lands", [True, False])
def test_a_claim_whose_answer_is_lost_costs_no_second_upload(serve, s3, lands):
    daemon, losses = serve(store=s3.settings), [(502, {}, b"")]

    def lose(request):
        if request.method == "PUT" and request.target.endswith(s3.claim_name) and losses:
            if lands:
                forward(request, s3.minio.address)
            return losses.pop()

    s3.fault = lose
    daemon.put("k", "v", flush=True)
    assert not losses
    assert sum(request.target.endswith("/k") for request in s3.proxy.requests) == 1


@pytest.mark.parametrize("settings", [
    {"encryption": "AES256"}, {"encryption": "aws:kms", "kms_key_id": KMS_KEY}])
def test_a_bucket_that_demands_encryption_gets_it_on_every_put(serve, new_daemon, s3, settings):
    def demand(request):
        given = [request.headers.get("x-amz-server-side-encryption" + ending)
                 for ending in ("", "-aws-kms-key-id")]
        wanted = [settings.get(key) if request.method == "PUT" else None
                  for key in ("encryption", "kms_key_id")]
        return None if given == wanted else error(403, "AccessDenied")

    s3.fault = demand
    assert "`encryption`" in check(new_daemon(store=s3.settings), 1)
    daemon = serve(store={**s3.settings, **settings})
    round_trip(daemon, ["a", "b"])
    daemon.delete("a")
    daemon.stop()
    assert s3.rows() == {b"b": b"of b"}


def test_a_kms_key_that_does_not_exist_fails_check(new_daemon, s3):
    store = {**s3.direct, "encryption": "aws:kms", "kms_key_id": "absent"}
    assert "KeyNotFound" in check(new_daemon(store=store), 1)
    assert s3.rows() == {}


@pytest.mark.parametrize("failure", [
    (502, {}, b""), (504, {}, b""), HANG_UP, error(400, "ThrottlingException"),
    error(400, "RequestTimeout"), (429, {}, b"")])
def test_a_get_is_tried_again_within_its_call(serve, mock, failure):
    objects, failures = Objects(), [failure] * 2
    server = mock(lambda request: failures.pop() if request.target == "/b/k" and failures
                  else objects(request))
    objects[f"{server.address}/b/k"] = b"v"
    assert serve(store=settings_for(server)).get("k") == b"v"
    assert not failures
