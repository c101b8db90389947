"""The `s3` store: its objects, its errors and `weir check`."""

import json
import ssl
import threading

import grpc
import pytest

from credentials import Authority
from harness import TIMEOUT, fails_with, wait_until, weir
from http_mock import Objects, error
from minio import BUCKET, KEY, SECRET
from stubs import ROOT, pb
from test_store_failures import flushes, rejected_keys

pytest_plugins = ["site_fixtures"]
pytestmark = pytest.mark.usefixtures("isolated")

FAILED_PRECONDITION = grpc.StatusCode.FAILED_PRECONDITION
INVALID_ARGUMENT = grpc.StatusCode.INVALID_ARGUMENT
UNAVAILABLE = grpc.StatusCode.UNAVAILABLE

ODD_KEYS = ["a b", "a+b", "100%", "a%2Fb", "a/b", "q?x=1&y", "#", "*", "é😀", "tab\t\n", "\\", "~",
            "=:@;,$'\"<>", "folder/", "...", ".hidden", "{a}[1]"]
DOTTED_KEYS = [".", "..", "../out", "../../out", "d/../e", "d/./e", "..~", "x.weir-claim"]


def settings_for(server, **more):
    """Of a mock that keeps no claim."""
    return {"kind": "s3", "endpoint": server.url, "bucket": "b", "claim": "assume",
            "access_key_id": KEY, "secret_access_key": SECRET, **more}


def with_policy(s3, *statements):
    keys = s3.minio.temporary_keys(*statements)
    return {**s3.place, "access_key_id": keys["AccessKeyId"],
            "secret_access_key": keys["SecretAccessKey"], "session_token": keys["SessionToken"]}


def statement(effect, actions, name="*"):
    return {"Effect": effect, "Action": actions, "Resource": [f"arn:aws:s3:::{BUCKET}/{name}"]}


def check(daemon, status):
    done = weir("check", "--config", daemon.write_config(), status=status, env=daemon.env)
    return done.stdout + done.stderr


def round_trip(daemon, keys):
    for key in keys:
        daemon.put(key, "of " + key)
    daemon.flush()
    daemon.invalidate()
    assert [daemon.get(key) for key in keys] == [f"of {key}".encode() for key in keys]


def test_an_object_has_the_name_of_its_key_and_other_tools_share_it(serve, s3):
    s3.minio.put(s3.prefix + "old", b"\0\xff")
    daemon = serve(store=s3.direct)
    assert daemon.get("old") == b"\0\xff"
    daemon.delete("old")
    round_trip(daemon, ODD_KEYS)
    assert s3.rows() == {key.encode(): f"of {key}".encode() for key in ODD_KEYS}


def test_a_value_is_loaded_again_up_to_a_raised_max_value(serve, s3):
    daemon = serve(store=s3.direct, limits={"max_value": "20MiB"})
    daemon.put("large", bytes(17 << 20), flush=True)
    daemon.invalidate()
    assert len(daemon.get("large")) == 17 << 20


def test_an_endpoint_that_names_the_bucket_is_refused(new_daemon, s3):
    store = {**s3.direct, "endpoint": f"{s3.direct['endpoint']}/{BUCKET}"}
    assert "the bucket's name" in new_daemon(store=store).refusal()


def test_dots_never_leave_the_prefix_and_no_key_names_a_claim(serve, s3):
    daemon = serve(store=s3.direct)
    before = set(s3.minio.names())
    round_trip(daemon, [*DOTTED_KEYS, "../" + s3.claim_name])
    assert all(name.startswith(s3.prefix) for name in set(s3.minio.names()) - before)
    assert s3.minio.get(s3.prefix + "..~/..~/out") == b"of ../../out"
    assert json.loads(s3.claim())["format"] == 1


def test_with_no_prefix_the_claim_is_still_out_of_reach(serve, s3):
    assert s3.minio.call("PUT", "/whole")[0] == 200
    daemon = serve(store={**s3.direct, "bucket": "whole", "prefix": ""})
    assert daemon.get(".weir-claim") is None
    round_trip(daemon, [".weir-claim", "a"])
    with fails_with(INVALID_ARGUMENT, "MinIO"):  # It would be taken for "a".
        daemon.put("/a", "v")
    daemon.stop()
    assert json.loads(s3.minio.call("GET", "/whole/.weir-claim")[1])["released"]


def test_a_key_that_has_no_name_is_refused_at_put(serve, s3):
    daemon = serve(store=s3.direct)
    for key, phrase in [(b"\xff", "UTF-8"), (b"a\0", "NUL"), ("k/" * 511, "1024"),
                        ("a//b", "MinIO"), ("k" * 256, "MinIO"), ("a__XLDIR__", "MinIO")]:
        with fails_with(INVALID_ARGUMENT, phrase):
            daemon.put(key, "v")


def test_names_that_s3_takes_and_minio_does_not(serve, mock):
    server, keys = mock(objects := Objects()), ["a//b", "/a", "a", "https://x/y", "k" * 1024]
    round_trip(serve(store=settings_for(server)), keys)
    assert set(objects) == {f"{server.address}/b/{key}" for key in keys}


def test_virtual_host_style(serve, mock):
    # The mock is the proxy, so nothing looks the name up.
    proxy = mock(objects := Objects())
    store = settings_for(proxy, endpoint="http://s3.localhost", style="virtual_host", prefix="p/",
                         region="eu-west-3")
    round_trip(serve(store=store, env={"http_proxy": proxy.url}), ["a b"])
    assert set(objects) == {"b.s3.localhost/p/a b"}
    assert "/eu-west-3/s3/" in proxy.requests[-1].headers["authorization"]


def test_https_checks_the_certificate(serve, new_daemon, mock, tmp_path):
    authority = Authority(tmp_path / "authority")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*authority.issue("s3").values())
    server = mock(Objects(), tls=tls)
    assert "ca_file" in check(new_daemon(store=settings_for(server)), 1)
    assert not server.requests
    round_trip(serve(store=settings_for(server, ca_file=authority.ca_file)), ["k"])


def test_requests_run_side_by_side_on_connections_that_are_kept(serve, s3):
    daemon = serve(store={**s3.settings, "connections": 4, "timeout": f"{TIMEOUT}s"})
    together, peers = threading.Barrier(4, timeout=TIMEOUT), set()

    def meet(request):
        if "/key-" in request.target:
            peers.add(request.peer)
            together.wait()

    s3.fault, keys = meet, [b"key-%d" % number for number in range(24)]
    for key in keys:
        daemon.put(key, key)
    daemon.flush()
    daemon.invalidate()
    results = daemon.cache.BatchGet(pb.BatchGetRequest(keys=keys), timeout=TIMEOUT).results
    assert [result.value for result in results] == keys
    assert len(peers) == 8
    assert daemon.metrics().total("weir_store_requests_total", op="read") == 24


@pytest.mark.parametrize("answer, code, phrase", [
    (error(403, "AccessDenied"), FAILED_PRECONDITION, "s3:ListBucket"),
    (error(403, "InvalidObjectState"), FAILED_PRECONDITION, "archived"),
    (error(404, "NoSuchBucket"), UNAVAILABLE, "`bucket`"),
    ((404, {}, b"<html>Not Found</html>"), UNAVAILABLE, "404"),
    ((206, {}, b"part"), UNAVAILABLE, "206"), (error(503, "SlowDown"), UNAVAILABLE, "SlowDown")])
def test_only_no_such_key_reads_as_not_found(serve, s3, answer, code, phrase):
    s3.minio.put(s3.prefix + "k", b"v")
    daemon = serve(store=s3.settings)
    s3.fault = lambda request: answer if request.target.endswith("/k") else None
    with fails_with(code, phrase):
        daemon.get("k")
    assert daemon.get("other") is None
    s3.fault = lambda request: None
    assert daemon.get("k") == b"v"


def test_no_redirect_is_followed(new_daemon, mock):
    elsewhere = mock(Objects())
    server = mock(lambda request: error(307, "TemporaryRedirect", Location=elsewhere.url + "/b/k"))
    assert "redirect" in check(new_daemon(store=settings_for(server)), 1)
    assert not elsewhere.requests


def test_slow_down_is_tried_again_within_the_call(serve, s3):
    daemon = serve(store=s3.settings)
    answers = iter([error(503, "SlowDown"), error(500, "InternalError"), None] * 2)
    s3.fault = lambda request: next(answers) if request.target.endswith("/k") else None
    round_trip(daemon, ["k"])
    assert daemon.metrics().total("weir_store_errors_total") == 0


def test_an_object_over_max_value_is_not_loaded(serve, s3):
    s3.minio.put(s3.prefix + "large", bytes(200_000))
    daemon = serve(store=s3.direct, limits={"max_value": "100KiB"})
    with fails_with(FAILED_PRECONDITION, "limits.max_value"):
        daemon.get("large")


def test_a_policy_that_denies_one_key_rejects_that_record_alone(serve, s3):
    daemon = serve(store=with_policy(s3, statement("Allow", ["s3:*"]),
                                     statement("Deny", ["s3:PutObject"], s3.prefix + "locked")))
    daemon.put("locked", "v")
    daemon.put("free", "v")
    assert not flushes(daemon)
    assert (rejected_keys(daemon), s3.rows()) == (["locked"], {b"free": b"v"})


def test_a_denial_that_passes_rejects_nothing(serve, s3):
    daemon = serve(store=s3.settings)
    answers = iter([error(403, "AccessDenied")])
    s3.fault = lambda request: next(answers, None) if request.target.endswith("/k") else None
    daemon.put("k", "v", flush=True)
    assert s3.rows() == {b"k": b"v"}


@pytest.mark.parametrize("method", ["PUT", "DELETE"])
def test_a_permission_that_is_lost_for_all_keys_rejects_none(serve, s3, method):
    daemon = serve(store=s3.settings, limits={"write_wait": "200ms"})
    s3.fault = lambda request: error(403, "AccessDenied") if request.method == method else None
    daemon.put("k", "v")
    daemon.cli("delete", "gone")
    assert not flushes(daemon)
    wait_until(lambda: f"s3:{method.title()}Object" in daemon.log)
    assert rejected_keys(daemon) == []
    s3.fault = lambda request: None
    wait_until(lambda: flushes(daemon))
    assert s3.rows() == {b"k": b"v"}


def test_the_policy_of_the_manual_is_enough(serve, s3):
    manual = (ROOT / "docs/s3.md").read_text().split("```json")[1].split("```")[0]
    policy = manual.replace("my-bucket", BUCKET).replace("app/state", s3.prefix[:-1])
    # MinIO knows no ARN of KMS.
    statements = [one for one in json.loads(policy)["Statement"] if "s3:" in one["Action"][0]]
    daemon = serve(store=with_policy(s3, *statements))
    round_trip(daemon, ["a", "b"])
    daemon.delete("a")
    daemon.stop()
    assert s3.rows() == {b"b": b"of b"}


def test_check_changes_nothing_and_states_the_limit_of_fencing(new_daemon, s3):
    claim = (ROOT / "tests/fixtures/claim-text-1/state.weir-claim").read_bytes()
    daemon, before = new_daemon(store=s3.direct), s3.minio.names()
    assert "best-effort" in check(daemon, 0)
    assert s3.minio.names() == before
    s3.set_claim(claim)
    assert "claimed by" in check(daemon, 1)
    assert s3.claim() == claim


def test_check_and_serve_explain_what_is_wrong(new_daemon, s3):
    everything = statement("Allow", ["s3:*"])
    for store, phrase in [
            ({**s3.direct, "bucket": "absent"}, "`bucket` does not exist"),
            ({**s3.direct, "secret_access_key": "hunter2hunter2"}, "secret access key is wrong"),
            ({**s3.direct, "access_key_id": "nobody"}, "access key is not known"),
            (s3.place, "no credentials"),
            (with_policy(s3, statement("Allow", ["s3:PutObject"])), "s3:GetObject"),
            (with_policy(s3, statement("Allow", ["s3:GetObject"])), "s3:PutObject"),
            (with_policy(s3, everything, statement("Deny", ["s3:DeleteObject"])),
             "s3:DeleteObject"),
            (with_policy(s3, everything, statement("Deny", ["s3:PutObject"], s3.claim_name)),
             s3.claim_name)]:
        daemon = new_daemon(store=store)
        for text in (check(daemon, 1), daemon.refusal()):
            assert phrase in text
            assert not any(store[name] in text for name in ("secret_access_key", "session_token")
                           if name in store)
    assert (s3.claim(), s3.rows()) == (None, {})


def test_a_wrong_region_is_named(new_daemon, mock):
    server = mock(lambda _: error(301, "PermanentRedirect", **{"x-amz-bucket-region": "eu-west-3"}))
    assert 'the bucket is in "eu-west-3"' in check(new_daemon(store=settings_for(server)), 1)


@pytest.mark.parametrize("change, phrase", [
    ({"bucket": None}, "bucket: it is missing"), ({"bucket": "s3://b/p"}, "`prefix`"),
    ({"prefix": "../up/"}, "prefix:"), ({"prefix": "/p/"}, "prefix:"),
    ({"endpoint": "ADDRESS"}, "https://HOST"), ({"endpoint": "file:///x"}, "https://HOST"),
    ({"endpoint": "http://me:hunter2@ADDRESS"}, "password"), ({"region": "a:b"}, "region:"),
    ({"style": "virtual_host"}, "numeric"), ({"style": "virtual-host"}, "`virtual_host`"),
    ({"secret_access_key": None}, "pairs"), ({"profile": "p"}, "either"),
    ({"session_token": "hunter2\r\nx: y"}, "control"), ({"connections": 0}, "connections:"),
    ({"encryption": "aes"}, "AES256, aws:kms"), ({"kms_key_id": "k"}, "`encryption: aws:kms`"),
    ({"blocks": {"by": "prefix"}}, "only add requests")])
def test_a_bad_setting_is_named_before_any_request(new_daemon, mock, change, phrase):
    server = mock(Objects())
    store = {key: to for key, to in settings_for(server, **change).items() if to is not None}
    store["endpoint"] = store["endpoint"].replace("ADDRESS", server.address)
    text = check(new_daemon(store=store), 2)
    assert phrase in text and "hunter2" not in text and not server.requests
