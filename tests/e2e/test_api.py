"""The unary RPCs, through the stock Python client."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from grpc import StatusCode

from harness import KIB, MIB, TIMEOUT, fails_with, wait_until
from operations import batch, delete, get, increment, number_of, put
from stubs import pb, pb_grpc, reflection_pb


def test_a_flushed_put_is_a_row_and_a_flushed_delete_is_none(daemon):
    assert daemon.get("k") is None
    assert daemon.put("k", "v")
    assert daemon.get("k") == b"v"
    assert daemon.rows() == {}
    daemon.flush()
    assert daemon.rows() == {b"k": b"v"}
    daemon.delete("k")
    assert daemon.get("k") is None
    daemon.flush("k")
    assert daemon.rows() == {}


def test_any_bytes_round_trip_through_cache_and_store(daemon):
    items = {b"empty": b"", b"\0nul\0": b"a\0b\0", b"\xff\xfe": b"\x80", b"k" * KIB: b"longest"}
    # Around the sizes where a length takes another byte, and where values begin to be shared.
    items |= {b"%d" % size: os.urandom(size) for size in (127, 128, 4095, 4096, 16384, 16 * MIB)}
    for key, value in items.items():
        daemon.put(key, value)
    assert {key: daemon.get(key) for key in items} == items
    daemon.flush()
    assert daemon.rows() == items
    daemon.invalidate()
    results = daemon.cache.BatchGet(pb.BatchGetRequest(keys=items)).results
    assert [(result.found, result.value) for result in results] == [
        (True, value) for value in items.values()]
    assert daemon.stats().loads == len(items)


def test_conditions_tell_an_empty_value_from_a_missing_one(daemon):
    assert not daemon.put("k", "1", if_value=b"")
    assert daemon.put("k", "", if_absent=True)
    assert not daemon.put("k", "2", if_absent=True)
    assert not daemon.put("k", "3", if_value=b"other")
    assert daemon.put("k", "4", if_value=b"")
    assert daemon.get("k") == b"4"


def test_a_put_with_flush_is_stored_when_answered(daemon):
    daemon.put("other", "v")
    daemon.put("k", "v", flush=True)
    assert daemon.rows() == {b"k": b"v"}


def test_a_counter_is_decimal_text_over_the_whole_signed_range(daemon):
    assert [daemon.increment("n", delta) for delta in (5, -5, -7)] == [5, 0, -7]
    assert daemon.get("n") == b"-7"
    assert daemon.increment("low", -2**63) == -2**63
    assert daemon.increment("high", 2**63 - 1) == 2**63 - 1


def test_a_repeated_request_id_gets_the_first_answer(daemon):
    assert [daemon.increment("n", request_id=name) for name in "aba"] == [1, 2, 1]
    assert [daemon.put("k", "v", if_absent=True, request_id=name) for name in "cdc"] == [
        True, False, True]
    assert daemon.get("n") == b"2"


def test_ten_thousand_increments_from_sixteen_clients_cost_one_writeback(daemon):
    def count(_):
        with daemon.connect() as channel:
            cache = pb_grpc.CacheServiceStub(channel)
            request = pb.IncrementRequest(key=b"n", delta=1)
            return [cache.Increment(request, timeout=TIMEOUT).value for _ in range(625)]

    with ThreadPoolExecutor(16) as pool:
        answers = [value for values in pool.map(count, range(16)) for value in values]
    assert sorted(answers) == list(range(1, 10_001))
    daemon.flush()
    assert daemon.rows() == {b"n": b"10000"}
    assert daemon.stats().writebacks == 1


def test_a_batch_keeps_its_order_per_key_and_reports_each_failure_in_place(daemon):
    results = daemon.cache.Batch(batch(
        get(b"k"), put(b"k", b"text"), increment(b"k"), put(b"k", b"no", if_absent=True), get(b"k"),
        delete(b"k"), increment(b"k", -3))).results
    assert [result.WhichOneof("kind") for result in results] == [
        "get", "put", "error", "put", "get", "delete", "increment"]
    assert not results[0].get.found
    assert (results[1].put.applied, results[3].put.applied) == (True, False)
    assert results[2].error.code == number_of(StatusCode.FAILED_PRECONDITION)
    assert "number" in results[2].error.message
    assert results[4].get.value == b"text"
    assert results[6].increment.value == -3


def test_an_operation_with_no_store_takes_its_batchs(serve):
    daemon = serve(stores={"default": {}, "a": {}, "b": {}})
    daemon.cache.Batch(batch(put(b"k", b"1"), put(b"k", b"2", store="b"), store="a"))
    assert [daemon.get("k", store=name) for name in ("", "a", "b")] == [None, b"1", b"2"]
    daemon.flush(store="a")
    assert (daemon.rows("a"), daemon.rows("b")) == ({b"k": b"1"}, {})


def test_invalidate_drops_clean_copies_and_keeps_dirty_data(daemon):
    daemon.put("clean", "old", flush=True)
    daemon.put("dirty", "mine")
    daemon.sql("UPDATE kv SET value = ?", b"new")
    assert daemon.get("clean") == b"old"
    daemon.invalidate("clean", "dirty")
    assert (daemon.get("clean"), daemon.get("dirty")) == (b"new", b"mine")


def test_stats_prices_each_store_and_adds_them_up(serve):
    daemon = serve(stores={"default": {"max_dirty_age": "never"},
                           "s3": {"cost": {"read": 0.5, "write": 5}}})
    for store in ("default", "s3"):
        daemon.get("k", store=store)
        for value in "123":
            daemon.put("k", value, store=store)
        daemon.get("k", store=store)
    daemon.flush(store="s3")
    total = daemon.stats()
    default, s3 = sorted(total.stores, key=lambda store: store.name)
    assert (total.hits, total.misses, total.loads, total.writebacks) == (2, 2, 2, 1)
    assert (total.items, total.dirty_items) == (2, 1)
    assert (default.cost, default.uncached_cost, default.priced) == (1, 32, False)
    assert (s3.cost, s3.uncached_cost, s3.priced) == (5.5, 16, True)
    assert (total.cost, total.uncached_cost) == (6.5, 48)
    assert (s3.writebacks_by_reason["flush"], s3.writes_absorbed) == (1, 2)
    assert (default.max_dirty_age_seconds, s3.max_dirty_age_seconds) == (float("inf"), 600)
    assert daemon.stats("s3").cost == 5.5


@pytest.mark.parametrize("ending", ["cancelled", "timed out"])
def test_a_shared_load_outlives_the_get_that_began_it(catalog, ending):
    request = pb.GetRequest(store="catalog", key=b"k")
    catalog.put("hit", "v")
    with catalog.store_locked("catalog"):
        first = catalog.cache.Get.future(request, timeout=TIMEOUT if ending == "cancelled" else 0.5)
        wait_until(lambda: catalog.stats().misses == 1)
        second = catalog.cache.Get.future(request, timeout=TIMEOUT)
        wait_until(lambda: catalog.stats().misses == 2)
        if ending == "cancelled":
            assert first.cancel()
        else:
            assert first.code() == StatusCode.DEADLINE_EXCEEDED
        assert catalog.get("hit") == b"v"
    assert second.result().value == b"stored"
    assert catalog.stats().loads == 1


def test_a_large_value_named_a_thousand_times_is_cut_off_at_the_limit(daemon):
    value = os.urandom(16 * MIB)
    daemon.put("big", value)
    results = daemon.cache.BatchGet(pb.BatchGetRequest(keys=[b"big"] * 1000)).results
    assert [result.value == value for result in results if result.found] == [True] * 4
    errors = [result.error for result in results if not result.found]
    assert [error.code for error in errors] == [number_of(StatusCode.RESOURCE_EXHAUSTED)] * 996
    assert "max_batch_bytes" in errors[0].message


def test_readers_that_never_read_a_large_value_cost_no_copies_of_it(daemon):
    daemon.put("big", os.urandom(16 * MIB))
    before = daemon.resident_bytes()
    # Called as a stream, its answer stays unread; and a small window keeps it in the daemon.
    with daemon.connect(options=[("grpc.http2.bdp_probe", 0)]) as channel:
        call = channel.unary_stream("/weir.v1.CacheService/BatchGet")
        unread = [call(pb.BatchGetRequest(keys=[b"big"] * 1000).SerializeToString())
                  for _ in range(50)]
        wait_until(lambda: daemon.metrics().total("weir_requests_total") == 1 + len(unread))
        assert daemon.resident_bytes() - before < 64 * MIB


def test_requests_are_counted_by_store_op_and_code(serve):
    daemon = serve(stores={"default": {}, "other": {}})
    daemon.put("k", "v")
    daemon.get("k")
    daemon.get("k", store="default")
    daemon.cache.Batch(batch(get(b"k"), store="other"))
    daemon.cache.Batch(batch(get(b"k"), get(b"k", store="other")))
    with fails_with(StatusCode.INVALID_ARGUMENT):
        daemon.get("k", store="made-up")
    counts = {(labels.get("store", ""), labels["op"], labels["code"].upper()): value
              for name, labels, value in daemon.metrics().samples
              if name == "weir_requests_total" and value}
    assert counts == {
        ("default", "put", "OK"): 1, ("default", "get", "OK"): 2, ("other", "batch", "OK"): 1,
        ("", "batch", "OK"): 1, ("", "get", "INVALID_ARGUMENT"): 1}


@pytest.mark.parametrize("version", ["v1", "v1alpha"])
def test_both_versions_of_reflection_are_served(daemon, version):
    service = f"grpc.reflection.{version}.ServerReflection"
    ask = daemon.channel.stream_stream(f"/{service}/ServerReflectionInfo")
    request = reflection_pb.ServerReflectionRequest(list_services="").SerializeToString()
    answer = reflection_pb.ServerReflectionResponse.FromString(
        next(ask(iter([request]), timeout=TIMEOUT)))
    names = {each.name for each in answer.list_services_response.service}
    assert names >= {service, "weir.v1.CacheService"}
