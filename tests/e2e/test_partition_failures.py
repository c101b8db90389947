"""Members that restart, crash, pause, lose each other and are taken over."""

import json
import queue
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc

from clusters import Counting, paused, unreachable, waiting
from harness import KIB, MIB, TIMEOUT, fails_with, wait_until, weir
from operations import batch, get, increment, message, number_of, put
from stubs import pb

pytest_plugins = ["postgres", "clusters"]

Code = grpc.StatusCode
KEYS = [b"key:%d" % number for number in range(12)]
SMALL = {"max_value": "1MiB", "max_batch_bytes": "3MiB", "max_batch": 100,
         "request_memory": "16MiB"}


def test_a_rolling_restart_is_a_pause_and_not_an_error(new_cluster, database):
    cluster = new_cluster().start(routers=2)
    streamed = [b"streamed:" + key for key in KEYS]

    def stream(counting):
        def messages():
            while counting.running and window.acquire(timeout=TIMEOUT):
                yield message(*map(increment, streamed))
        window = threading.Semaphore(8)
        for answer in cluster.routers[0].cache.Pipeline(messages(), timeout=4 * TIMEOUT):
            window.release()
            yield {result.increment.value for result in answer.batch.results}

    with ThreadPoolExecutor() as pool, Counting(cluster.routers * 3, KEYS) as counting:
        answers = pool.submit(list, stream(counting))
        for member in cluster.members:
            counting.advance()
            member.restart()
        counting.advance()
    assert not counting.errors
    assert answers.result() == [{number + 1} for number in range(len(answers.result()))]
    cluster.routers[0].flush()
    assert database.rows() == {
        **counting.exact_rows(), **dict.fromkeys(streamed, b"%d" % len(answers.result()))}


def test_while_a_member_is_down_its_keys_wait_and_the_rest_are_served(new_cluster):
    cluster = new_cluster().start()
    router, down = cluster.routers[0], cluster.members[1]
    near, far = cluster.key_of(0), cluster.key_of(1)
    router.put(far, "5")
    down.kill()
    wait_until(lambda: unreachable(router) == 1, "the router to notice")
    assert router.health() == cluster.members[0].health() == "SERVING"

    results = router.cache.Batch(batch(put(far, b"late"), put(near, b"v"), get(near)),
                                 timeout=1).results
    assert results[0].error.code == number_of(Code.UNAVAILABLE)
    assert "partition 1 at" in results[0].error.message
    assert results[2].get.value == b"v"

    cancelled = router.cache.Put.future(pb.PutRequest(key=far, value=b"cancelled"))
    patient = router.cache.Increment.future(pb.IncrementRequest(key=far, delta=1))
    wait_until(lambda: waiting(router) == 2, "both to wait")
    cancelled.cancel()
    wait_until(lambda: waiting(router) == 1, "the cancellation to be noticed")
    down.start()
    assert patient.result(TIMEOUT).value == 6
    assert router.get(far) == b"6"


def test_what_waits_for_a_member_leaves_room_for_the_rest_and_does_not_hold_up_a_stop(new_cluster):
    cluster = new_cluster(count=2).start(routers=0)
    router = cluster.new_router(limits=SMALL).start()
    near, far = cluster.key_of(0), cluster.key_of(1)
    cluster.members[1].kill()
    wait_until(lambda: unreachable(router) == 1, "the router to notice")
    request = pb.PutRequest(key=far, value=bytes(512 * KIB))
    held = [router.cache.Put.future(request) for _ in range(4)]
    wait_until(lambda: waiting(router) == 4, "the writes to wait")
    with fails_with(Code.UNAVAILABLE, "limits.request_memory"):
        router.cache.Put(request)
    assert router.put(near, "v")
    assert router.terminate() == 0
    assert all("shutting down" in each.exception(TIMEOUT).details() for each in held)


def test_a_paused_member_fails_only_the_messages_whose_time_is_up(new_cluster):
    cluster = new_cluster(count=2).start()
    router, near, far = cluster.routers[0], cluster.key_of(0), cluster.key_of(1)
    messages = [message(get(far), put(near, b"v"), timeout_ms=300), message(put(far, b"v"))]
    with paused(cluster.members[1]):
        answers = router.cache.Pipeline(iter(messages), timeout=TIMEOUT)
        results = next(answers).batch.results
    assert results[0].error.code == number_of(Code.DEADLINE_EXCEEDED) and results[1].put.applied
    assert next(answers).batch.results[0].put.applied


def test_a_crash_fails_the_writes_that_are_under_way_but_not_the_reads(new_cluster):
    cluster = new_cluster(count=2).start()
    router, member, key = cluster.routers[0], cluster.members[1], cluster.key_of(1)
    router.put(key, "1")
    sent = router.metrics().total("weir_forwarded_operations_total")
    with paused(member):
        read = router.cache.Get.future(pb.GetRequest(key=key))
        write = router.cache.Increment.future(pb.IncrementRequest(key=key, delta=1))
        wait_until(lambda: router.metrics().total("weir_forwarded_operations_total") == sent + 2)
        member.kill()
    assert write.exception(TIMEOUT).code() == Code.UNAVAILABLE
    member.start()
    assert read.result(TIMEOUT).value == router.get(key) == b"1"


def test_a_flush_that_a_crash_interrupts_is_not_repeated(new_cluster, database):
    cluster = new_cluster(count=2, durability="none").start()
    router, member, key = cluster.routers[0], cluster.members[1], cluster.key_of(1)
    router.put(key, "lost")
    with database.holding("LOCK kv"):
        flush = router.cache.Flush.future(pb.FlushRequest(keys=[key]))
        wait_until(database.waiting)
        member.kill()
    assert flush.exception(TIMEOUT).code() == Code.UNAVAILABLE


def test_no_write_follows_one_of_its_pipeline_that_a_broken_connection_left_unanswered(
        new_cluster, database):
    cluster = new_cluster(count=2, relayed=True).start()
    router, key, probe = cluster.routers[0], cluster.key_of(1), pb.FlushRequest(all=True)
    router.invalidate()
    messages = queue.Queue()
    answers = router.cache.Pipeline(iter(messages.get, None), timeout=TIMEOUT)
    with database.holding("LOCK kv"):
        messages.put(message(get(key), put(key, b"earlier")))  # The Put waits for the load.
        wait_until(database.waiting)
        router.relay.cut = True
        with fails_with(Code.DEADLINE_EXCEEDED):  # Bytes are lost, so the connection is reset.
            router.cache.Flush(probe, timeout=1)
        router.relay.cut = False
        assert next(answers).batch.results[1].error.code == number_of(Code.UNAVAILABLE)
        messages.put(message(put(key, b"later")))
        with fails_with(Code.UNAVAILABLE, "open a new one"):
            next(answers)
    messages.put(None)


def test_the_values_of_batches_that_wait_for_a_member_are_limited(new_cluster):
    cluster = new_cluster(count=2).start(routers=0)
    router = cluster.new_router(limits=SMALL).start()
    near, far = cluster.key_of(0), cluster.key_of(1)
    router.put(near, bytes(MIB))
    cluster.members[1].kill()
    wait_until(lambda: unreachable(router) == 1, "the router to notice")
    request = pb.BatchGetRequest(keys=[near, far])
    held = [router.cache.BatchGet.future(request, timeout=2) for _ in range(6)]
    assert sum(each.result().results[0].found for each in held) <= 4
    assert router.cache.BatchGet(request, timeout=2).results[0].found


def test_kills_pauses_and_cuts_under_load_lose_no_acknowledged_write(new_cluster, database):
    cluster = new_cluster(relayed=True, store={"max_dirty_age": "1s"}).start(routers=2)
    members = cluster.members
    with Counting(cluster.daemons, KEYS, timeout=0.5) as counting:
        for member in members:
            counting.advance()
            member.kill()
            counting.await_errors()
            member.start()
        counting.advance()
        with paused(members[1]):
            counting.await_errors(8)
        for isolated in (members, cluster.routers):
            counting.advance()
            for daemon in isolated:
                daemon.relay.cut = True
            counting.await_errors(2 * len(isolated))
            for daemon in isolated:
                daemon.relay.cut = False
        counting.advance()
    cluster.routers[0].flush()
    assert database.rows() == counting.exact_rows()


def test_a_member_that_wakes_after_a_take_over_cannot_write(new_cluster, database):
    cluster = new_cluster().start()
    router, old = cluster.routers[0], cluster.members[1]
    near, far = cluster.key_of(0), cluster.key_of(1)
    router.put(near, "kept")
    router.put(far, "stale")
    new = cluster.new_member(1)
    new.config["listen"].pop()  # The old one still has the port.
    assert "weir take-over" in new.refusal()
    with paused(old):
        refusal = weir("take-over", "-c", new.config_path, "--partition", 3, status=2)
        assert "0 to 2" in refusal.stderr
        taken = json.loads(weir("take-over", "-c", new.config_path, "--json").stdout)
        assert taken["taken"] and taken["partition"] == 1
        new.start().put(far, "new", flush=True)
    with fails_with(Code.FAILED_PRECONDITION, "lost its claim"):
        old.flush(far)
    for daemon in (old, router):
        with fails_with(Code.FAILED_PRECONDITION, "lost its claim"):
            daemon.put(far, "refused")
    assert old.terminate() != 0
    assert "taken over" in old.refusal()

    new.config["listen"].append(cluster.template.format(index=1))
    new.restart()
    assert router.get(far) == b"new"
    router.flush()
    assert database.rows() == {near: b"kept", far: b"new"}
