"""A bad request gets an error that names the cause and the limit, and changes nothing."""

import re

import grpc
import pytest
from grpc import StatusCode

from harness import KIB, MIB, TIMEOUT, Daemon, fails_with
from operations import batch, get, increment, put
from stubs import pb

GOOD = put(b"good", b"v")

# The RPC, a function that makes its request, and a pattern for the message.
INVALID = {
    "empty key": ("Get", lambda: pb.GetRequest(), "key.*empty|empty key"),
    "long key": ("Put", lambda: pb.PutRequest(key=b"k" * (KIB + 1)), "1,?024|1 KiB"),
    "long key to delete": ("Delete", lambda: pb.DeleteRequest(key=b"\xff" * MIB), "1,?024|1 KiB"),
    "value one byte too large": (
        "Put", lambda: pb.PutRequest(key=b"k", value=bytes(16 * MIB + 1)), "limits.max_value"),
    "value far too large": (
        "Put", lambda: pb.PutRequest(key=b"k", value=bytes(80 * MIB)), "limits.max_"),
    "both conditions": (
        "Put", lambda: pb.PutRequest(key=b"k", if_absent=True, if_value=b""), "absent.*if_value"),
    "long request id": (
        "Increment", lambda: pb.IncrementRequest(key=b"k", request_id="i" * 129), "128"),
    "unknown store": ("Put", lambda: pb.PutRequest(store="nope", key=b"k"), "nope"),
    "huge store name": ("Get", lambda: pb.GetRequest(store="é\n" * 50_000, key=b"k"), "store"),
    "too many keys": ("BatchGet", lambda: pb.BatchGetRequest(keys=[b"k"] * 10_001), "max_batch"),
    "too many operations": ("Batch", lambda: batch(*[GOOD] * 10_001), "max_batch"),
    "too many bytes": (
        "Batch", lambda: batch(*[put(b"k", bytes(14 * MIB))] * 5), "max_batch_bytes"),
    "one empty key": ("Batch", lambda: batch(GOOD, get(b"")), "member 2 of 2.*empty"),
    "one unknown store": ("Batch", lambda: batch(GOOD, increment(b"k", store="nope")), "nope"),
    "one empty operation": ("Batch", lambda: batch(GOOD, pb.Operation()), "member 2 of 2.*empty"),
    "flush of nothing": ("Flush", lambda: pb.FlushRequest(), "keys.*all"),
    "flush of keys and all": ("Flush", lambda: pb.FlushRequest(keys=[b"k"], all=True), "keys.*all"),
    "invalidate of nothing": ("Invalidate", lambda: pb.InvalidateRequest(), "keys.*all"),
    "stats of an unknown store": ("Stats", lambda: pb.StatsRequest(store="nope"), "nope"),
}


@pytest.fixture(scope="module")
def untouched(tmp_path_factory):
    """One daemon for all the requests that must leave it as it was."""
    daemon = Daemon(tmp_path_factory.mktemp("untouched"))
    try:
        yield daemon.start()
        daemon.stop()
    finally:
        daemon.kill()


@pytest.mark.parametrize("case", INVALID)
def test_an_invalid_request_is_refused_whole(untouched, case):
    rpc, make_request, pattern = INVALID[case]
    with pytest.raises(grpc.RpcError) as caught:
        getattr(untouched.cache, rpc)(make_request(), timeout=TIMEOUT)
    text = caught.value.details()
    assert caught.value.code() == StatusCode.INVALID_ARGUMENT, text
    assert re.search(pattern, text) and len(text) < 500 and text.isprintable()
    assert untouched.stats().items == 0


@pytest.mark.parametrize("sent", [b"\xff\xff\xff", b"\x0a\x01\xff\x12\x01k"],
                         ids=["not a message", "store not in UTF-8"])
def test_bytes_that_are_no_request_are_refused_and_not_logged(untouched, sent):
    log = untouched.log
    with fails_with(StatusCode.INVALID_ARGUMENT, "weir.v1.PutRequest"):
        untouched.channel.unary_unary("/weir.v1.CacheService/Put")(sent, timeout=TIMEOUT)
    assert untouched.log == log


def test_millions_of_keys_are_refused_before_they_take_memory(daemon):
    one_key = pb.BatchGetRequest(keys=[b"k"]).SerializeToString()
    before = daemon.resident_bytes("VmHWM")
    with fails_with(StatusCode.INVALID_ARGUMENT, "3,000,000", "limits.max_batch"):
        daemon.channel.unary_unary("/weir.v1.CacheService/BatchGet")(one_key * 3_000_000)
    keys = pb.BatchGetRequest(keys=[b"k"] * 2_000_000)
    [answer] = daemon.cache.Pipeline(iter([pb.PipelineRequest(batch_get=keys)]), timeout=TIMEOUT)
    assert "limits.max_batch" in answer.error.message
    assert daemon.resident_bytes("VmHWM") - before < 100 * MIB


def test_an_unknown_method_is_unimplemented(untouched):
    with fails_with(StatusCode.UNIMPLEMENTED):
        untouched.channel.unary_unary("/weir.v1.CacheService/Subscribe")(b"", timeout=TIMEOUT)


@pytest.mark.parametrize("value, delta, phrase", [
    (b"text", 1, "number"), (b"", 1, "number"), (b"1.5", 1, "number"),
    (b"%d" % (2**63 - 1), 1, "64"), (b"%d" % -2**63, -1, "64")])
def test_an_increment_that_cannot_be_done_leaves_the_value(daemon, value, delta, phrase):
    daemon.put("k", value)
    with fails_with(StatusCode.FAILED_PRECONDITION, phrase):
        daemon.increment("k", delta)
    assert daemon.get("k") == value


def test_a_read_only_store_refuses_writes(catalog):
    with fails_with(StatusCode.FAILED_PRECONDITION, "read_only"):
        catalog.put("k", "mine", store="catalog")
    assert catalog.get("k", store="catalog") == b"stored"
