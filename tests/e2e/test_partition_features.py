"""Deadlines, versions, atomic batches and listings across partitions, and on jsonb."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc

from harness import TIMEOUT, fails_with, wait_until
from operations import batch, increment, number_of, put
from stubs import pb, pb_grpc

pytest_plugins = ["postgres", "clusters"]

Code = grpc.StatusCode


def test_a_version_updates_jsonb_which_if_value_cannot(serve, database):
    database.sql("CREATE TABLE kv(key text PRIMARY KEY, value jsonb)")
    daemon = serve(store=database.store())
    daemon.put("k", '{"b":1,   "a":2}', flush=True)
    with fails_with(Code.FAILED_PRECONDITION, "if_version"):
        daemon.put("k", "{}", if_value=b"{}")
    daemon.invalidate()
    version = daemon.cache.Get(pb.GetRequest(key=b"k")).version
    assert daemon.put("k", "[1]", if_version=version)
    assert not daemon.put("k", "[2]", if_version=version)


def test_versions_and_atomic_batches_reach_the_owner_through_any_daemon(new_cluster):
    cluster = new_cluster().start()
    one, same, other = cluster.key_of(1), cluster.key_of(1), cluster.key_of(2)
    for count, daemon in enumerate(cluster.daemons, 1):
        version = daemon.cache.Get(pb.GetRequest(key=one)).version
        request = batch(put(one, b"v", if_version=version), increment(same), atomic=True)
        assert daemon.cache.Batch(request).results[1].increment.value == count
        again = next(daemon.cache.Pipeline(iter([pb.PipelineRequest(batch=request)])))
        assert again.batch.results[1].error.code == number_of(Code.ABORTED)
        assert not daemon.cache.Delete(pb.DeleteRequest(key=one, if_version=version)).applied
        with fails_with(Code.INVALID_ARGUMENT, "one partition", one.decode(), other.decode()):
            daemon.cache.Batch(batch(put(one, b"x"), put(other, b"x"), atomic=True))
        assert (daemon.get(one), daemon.get(other)) == (b"v", None)


def test_any_daemon_lists_the_dirty_keys_of_all_members(new_cluster):
    cluster = new_cluster().start()
    keys = sorted(f"key:{n}" for n in range(40))
    cluster.routers[0].cache.Batch(batch(*(put(key.encode(), b"v") for key in keys)))
    for daemon in cluster.daemons:
        lines = daemon.cli("dirty", "--json").stdout.splitlines()
        assert sorted(json.loads(line)["key"] for line in lines) == keys
        listed, page = [], None
        while page is None or page.cursor:
            page = daemon.admin.ListDirty(pb.ListDirtyRequest(limit=3, cursor=page and page.cursor))
            listed += [entry.key.decode() for entry in page.entries]
        assert sorted(listed) == keys
        for forged in (b"x", b"\xff" * 4, bytes(20)):
            with fails_with(Code.INVALID_ARGUMENT, "cursor"):
                daemon.admin.ListDirty(pb.ListDirtyRequest(cursor=forged))


def test_deadlines_and_scan_work_through_any_daemon(new_cluster, database):
    cluster = new_cluster(store={"expires_column": "expires", "sweep_interval": "100ms"}).start()
    keys = sorted(f"key:{n}" for n in range(40))
    router = cluster.routers[0]
    router.cache.Batch(batch(*(put(key.encode(), b"v", ttl_ms=10**7) for key in keys)))
    router.flush(*keys[:20])
    for daemon in cluster.daemons:
        listed = [json.loads(line) for line in daemon.cli("scan", "--json").stdout.splitlines()]
        assert sorted(entry["key"] for entry in listed) == keys
        assert all(entry["ttl_ms"] > 10**6 for entry in listed)
    for key in keys[1:]:
        assert router.cache.Expire(pb.ExpireRequest(key=key.encode(), ttl_ms=500)).found
    router.flush()
    router.invalidate()
    wait_until(lambda: database.rows().keys() == {keys[0].encode()}, "the sweeps")
    assert router.cache.Get(pb.GetRequest(key=keys[0].encode())).ttl_ms > 10**6


class EarlierMember(pb_grpc.AdminServiceServicer, pb_grpc.CacheServiceServicer):
    """Reports as a real member did, but announces no features, as the first release does."""

    def __init__(self, report):
        self.report = report
        self.report.ClearField("features")
        self.batches = []

    def WatchMember(self, request, context):
        yield self.report
        ended = threading.Event()
        context.add_callback(ended.set)
        ended.wait(TIMEOUT)

    def Batch(self, request, context):
        self.batches.append(request)
        return pb.BatchResponse(results=[pb.OperationResult(delete=pb.DeleteResponse())])


def test_nothing_is_forwarded_to_a_release_that_would_ignore_its_condition(new_cluster):
    cluster = new_cluster(count=1).start(routers=0)
    watch = cluster.members[0].admin.WatchMember(pb.WatchMemberRequest())
    earlier = EarlierMember(next(watch))
    watch.cancel()
    cluster.members[0].stop()
    server = grpc.server(ThreadPoolExecutor(4))
    pb_grpc.add_AdminServiceServicer_to_server(earlier, server)
    pb_grpc.add_CacheServiceServicer_to_server(earlier, server)
    server.add_insecure_port(cluster.template.format(index=0))
    server.start()
    try:
        router = cluster.new_router().start()
        with fails_with(Code.FAILED_PRECONDITION, "partition 0", "if_version", "upgrade"):
            router.put("k", "v", if_version=b"12345678")
        with fails_with(Code.FAILED_PRECONDITION, "ttl_ms", "upgrade"):
            router.put("k", "v", keep_ttl=True)
        result = router.cache.Batch(batch(put(b"k", b"v"), atomic=True)).results[0]
        assert "`atomic`" in result.error.message and not earlier.batches
        assert router.cache.Delete(pb.DeleteRequest(key=b"k")).applied and earlier.batches
    finally:
        server.stop(0).wait()
