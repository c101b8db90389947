"""The Pipeline RPC: its order, its errors and its bounds."""

import os
import queue
import random

import pytest
from grpc import StatusCode

from harness import MIB, TIMEOUT, fails_with, wait_until
from operations import delete, get, increment, message, number_of, put
from stubs import pb, pb_grpc

MAX_MESSAGES = 1024
HELD_UP = pb.PipelineRequest(store="catalog", batch_get=pb.BatchGetRequest(keys=[b"k"]))


def run(daemon, messages):
    """Sends the messages without waiting, and gives an iterator over the answers."""
    return daemon.cache.Pipeline(iter(messages), timeout=TIMEOUT)


def settled(read):
    """The value of a growing number, once it is above zero and a hundred reads agree."""
    def agreed():
        seen = {read() for _ in range(100)}
        return len(seen) == 1 and seen.pop()

    return wait_until(agreed)


def test_messages_in_flight_apply_in_order_across_misses_and_evictions(serve):
    daemon = serve(memory={"size": "16KiB", "shards": 2})
    chance = random.Random(1)
    model, messages, expected = {}, [], []
    for number in range(3000):
        key = b"%d" % chance.randrange(60)
        value = b"%0500d" % number
        change = chance.choice([[put(key, value)], [delete(key)], [], []])
        if change:
            model[key] = value if change[0].HasField("put") else None
        messages.append(message(*change, get(key)))
        expected.append(model.get(key))
    reads = [answer.batch.results[-1].get for answer in run(daemon, messages)]
    assert [read.value if read.found else None for read in reads] == expected
    assert daemon.stats().loads > 0


def test_later_messages_run_while_an_earlier_one_waits_and_are_answered_after_it(catalog):
    with catalog.store_locked("catalog"):
        answers = run(catalog, [HELD_UP, message(put(b"later", b"v"))])
        wait_until(lambda: catalog.get("later"))
    first, second = answers
    assert first.batch_get.results[0].value == b"stored"
    assert second.batch.results[0].put.applied


@pytest.mark.parametrize("invalid", [
    message(increment(b"n"), get(b"")).SerializeToString(), b"", b"\xff\xff"],
    ids=["empty key", "empty message", "not a message"])
def test_an_invalid_message_gets_its_error_and_the_stream_goes_on(daemon, invalid):
    valid = message(increment(b"n")).SerializeToString()
    call = daemon.channel.stream_stream(
        "/weir.v1.CacheService/Pipeline", response_deserializer=pb.PipelineResponse.FromString)
    before, failed, after = call(iter([valid, invalid, valid]), timeout=TIMEOUT)
    assert failed.error.code == number_of(StatusCode.INVALID_ARGUMENT) and failed.error.message
    assert [answer.batch.results[0].increment.value for answer in (before, after)] == [1, 2]


def test_reading_stops_at_the_limit_of_unanswered_messages(catalog):
    with catalog.store_locked("catalog"):
        answers = run(catalog, [HELD_UP] + [message(increment(b"n"))] * 1500)
        wait_until(lambda: catalog.get("n") == b"%d" % (MAX_MESSAGES - 1))
        assert settled(lambda: int(catalog.get("n"))) == MAX_MESSAGES - 1
    assert list(answers)[-1].batch.results[0].increment.value == 1500


def test_reading_stops_while_unanswered_reads_could_bring_too_much(catalog):
    reads = [message(*(get(b"%d.%d" % (number, i)) for i in range(4)), store="catalog")
             for number in range(20)]
    with catalog.store_locked("catalog"):
        answers = run(catalog, reads)
        wait_until(lambda: catalog.stats().misses >= 5 * 4)
        assert settled(lambda: catalog.stats().misses) == 5 * 4
    assert len(list(answers)) == len(reads)


def test_reading_stops_while_the_client_does_not_read(daemon):
    daemon.put("big", os.urandom(MIB))
    with daemon.connect(options=[("grpc.http2.bdp_probe", 0)]) as channel:
        messages = [message(get(b"big"))] * 100
        answers = pb_grpc.CacheServiceStub(channel).Pipeline(iter(messages), timeout=TIMEOUT)
        assert settled(lambda: daemon.stats().hits) < 20
        assert [len(answer.batch.results[0].get.value) for answer in answers] == [MIB] * 100


def test_a_write_that_has_not_begun_by_its_timeout_never_does(serve):
    daemon = serve(memory={"size": "1MiB"}, limits={"write_wait": "1h"},
                   store={"timeout": f"{TIMEOUT}s"})
    messages = [message(put(b"%d" % number, bytes(MIB // 4)), timeout_ms=200)
                for number in range(12)]
    with daemon.store_locked():
        answers = list(run(daemon, messages))
    daemon.flush()
    applied = {b"%d" % number for number, answer in enumerate(answers)
               if any(result.put.applied for result in answer.batch.results)}
    assert 0 < len(applied) < len(messages)
    assert daemon.rows().keys() == applied


def test_a_stream_cancelled_with_messages_in_flight_harms_nothing(catalog):
    with catalog.store_locked("catalog"):
        answers = run(catalog, [HELD_UP, message(increment(b"n"))])
        wait_until(lambda: catalog.get("n"))
        assert answers.cancel()
    assert catalog.get("k", store="catalog") == b"stored"
    catalog.stop()


def test_shutdown_drains_and_ends_an_idle_stream(daemon):
    outbox = queue.Queue()
    answers = daemon.cache.Pipeline(iter(outbox.get, None))
    outbox.put(message(put(b"k", b"v")))
    next(answers)
    assert daemon.terminate(timeout=10) == 0
    assert daemon.rows() == {b"k": b"v"}
    with fails_with(StatusCode.UNAVAILABLE):
        next(answers)
    outbox.put(None)


def test_shutdown_does_not_wait_for_a_client_that_never_reads(daemon):
    daemon.put("big", os.urandom(16 * MIB))
    answers = daemon.cache.Pipeline(iter([message(get(b"big"))] * 100))
    wait_until(lambda: daemon.stats().hits)
    assert daemon.terminate(timeout=10) == 0
    answers.cancel()
