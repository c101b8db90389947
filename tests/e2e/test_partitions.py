"""Partitions: one cache out of several daemons, and the refusal of any other layout."""

import json
import os
import signal
import time

import grpc
import pytest

from clusters import Counting
from credentials import READER, TOKENS, WRITER, Authority, bearer, written
from harness import TIMEOUT, fails_with, wait_until, weir
from operations import batch, get, increment, message, put
from stubs import pb

pytest_plugins = ["postgres", "clusters"]

Code = grpc.StatusCode
KEYS = [b"key:%d" % number for number in range(30)]
NUMBERED = {"blocks": {"by": "number", "size": 8}}
# The whole trace has 100,000.
REPLAYED = os.environ.get("WEIR_REPLAY_LIMIT", "24000")


def stop_together(daemons):
    for daemon in daemons:
        daemon.disconnect()
        daemon.process.send_signal(signal.SIGTERM)
    assert [daemon.wait() for daemon in daemons] == [0] * len(daemons)


def test_increments_through_three_members_and_two_routers_are_exact(new_cluster, database):
    cluster = new_cluster().start(routers=2)
    with Counting(cluster.daemons * 2, KEYS) as counting:
        counting.advance(50)
    total = sum(map(len, counting.answers.values()))
    assert not counting.errors and database.rows() == {}
    cluster.routers[0].flush()
    assert database.rows() == counting.exact_rows()

    shares = [member.json("stats") for member in cluster.members]
    assert all(0 < share["items"] < len(KEYS) and not share["members"] for share in shares)
    for whole in (cluster.members[1].json("stats", "--cluster"), cluster.routers[1].json("stats")):
        assert whole["hits"] + whole["misses"] == total
        assert whole["items"] == whole["loads"] == whole["writebacks"] == len(KEYS)
        assert [each["items"] for each in whole["members"]] == [each["items"] for each in shares]
        assert set(whole["members"][0]) == set(pb.MemberStats.DESCRIPTOR.fields_by_name)
    assert "Partition 2" in cluster.routers[0].cli("stats").stdout
    scrapes = [daemon.metrics() for daemon in cluster.daemons]
    assert sum(each.total("weir_requests_total", op="increment") for each in scrapes) == total
    assert sum(each.total("weir_forwarded_operations_total") for each in scrapes) < total
    assert not any(router.data_dir.exists() for router in cluster.routers)


def test_batches_and_pipelines_keep_their_order_and_are_validated_whole(new_cluster):
    cluster = new_cluster().start()
    for daemon in (cluster.routers[0], cluster.members[0]):
        steps = [*(put(key, b"5") for key in KEYS), *map(increment, KEYS), *map(get, KEYS)]
        results = daemon.cache.Batch(batch(*steps), timeout=TIMEOUT).results
        assert [result.get.value for result in results[-len(KEYS):]] == [b"6"] * len(KEYS)

        messages = [message(*map(increment, KEYS)) for _ in range(100)]
        answers = daemon.cache.Pipeline(iter(messages), timeout=TIMEOUT)
        assert [{result.increment.value for result in answer.batch.results}
                for answer in answers] == [{number} for number in range(7, 107)]

        with fails_with(Code.INVALID_ARGUMENT, "member 31 of 31"):
            daemon.cache.Batch(batch(*(put(key, b"no") for key in KEYS), get(b"")))
        assert {daemon.get(key) for key in KEYS} == {b"106"}


def test_flush_and_invalidate_reach_all_members_and_name_those_that_do_not_answer(
        new_cluster, database):
    cluster = new_cluster().start()
    router = cluster.routers[0]
    for key in KEYS:
        router.put(key, "old")
    cluster.members[0].flush(*KEYS)
    database.sql("UPDATE kv SET value = 'new'")
    router.invalidate()
    assert {router.get(key) for key in KEYS} == {b"new"}

    key = cluster.key_of(0)
    router.put(key, "v")
    cluster.members[1].kill()
    cluster.members[2].kill()
    with fails_with(Code.UNAVAILABLE, "partitions 1, 2", cluster.template.format(index=2)):
        router.flush(timeout=1)
    assert database.rows()[key] == b"v"
    with fails_with(Code.UNAVAILABLE, "partitions 1, 2"):
        cluster.members[0].invalidate(timeout=1)
    assert "partitions 1, 2" in router.cli("stats", "--timeout", "1s", status=2).stderr


def test_rejected_records_of_all_members_are_listed_and_dropped(new_cluster, database):
    database.sql("CREATE TABLE kv(key bytea PRIMARY KEY, value bytea CHECK (value <> 'bad'))")
    router = new_cluster().start().routers[0]
    for key in KEYS:
        router.put(key, "bad")
    with fails_with(Code.FAILED_PRECONDITION, "partitions 0, 1, 2"):
        router.flush()
    listed = router.admin.ListRejected(pb.ListRejectedRequest(all=True), timeout=TIMEOUT)
    assert [record.key for record in listed.records] == sorted(KEYS)
    assert router.admin.DropRejected(pb.DropRejectedRequest(all=True)).dropped == len(KEYS)
    router.flush()


def test_every_spelling_of_a_key_and_every_key_of_a_block_has_one_owner(
        new_cluster, database):
    database.sql("CREATE TABLE kv(key bigint PRIMARY KEY, value text);"
                 "INSERT INTO kv SELECT n, '0' FROM generate_series(0, 79) n")
    cluster = new_cluster(store=NUMBERED).start()
    router = cluster.routers[0]
    for first in range(0, 80, 8):
        assert {router.get(str(first + number)) for number in range(8)} == {b"0"}
        assert [member.reads % 8 for member in router.stats().members] == [0, 0, 0]
    assert router.stats().loads < 20  # Each member begins with a few single loads.
    for number in range(80):
        assert router.increment(f"00{number}") == 1
        assert cluster.members[number % 3].increment(f"+{number}") == 2
    with fails_with(Code.INVALID_ARGUMENT, "bigint"):
        router.cache.Batch(batch(increment(b"7"), get(b"seven")))
    router.flush(*(f"0{number}" for number in range(80)))
    assert set(database.rows().values()) == {b"2"}


def test_a_rolling_update_that_changes_blocks_is_refused(new_cluster):
    cluster = new_cluster().start(routers=0)
    member = cluster.members[2]
    member.stop()
    member.config["stores"]["default"].update(NUMBERED)
    assert "blocks=number/8" in member.refusal()
    checked = weir("check", "--config", member.config_path, status=1).stdout
    assert "partitions held: 0, 1" in checked and "stop those members" in checked

    router = cluster.new_router(store=NUMBERED)
    assert "`blocks` here" in router.refusal()
    assert "FAILED" in weir("check", "--config", router.config_path, status=1).stdout
    weir("check", "--config", cluster.new_router().write_config())
    assert "a member's file" in weir("take-over", "-c", router.config_path, status=2).stderr


def test_a_forwarded_call_is_never_forwarded_again(new_cluster):
    cluster = new_cluster().start(routers=0)
    request = pb.PutRequest(key=cluster.key_of(1), value=b"v")
    for meant_for, named in (("0 of 3", "a key of partition 1"), ("0 of 5", "0 of 3")):
        with fails_with(Code.FAILED_PRECONDITION, named):
            cluster.members[0].cache.Put(request, metadata=[("weir-partition", meant_for)])
    assert cluster.members[1].get(request.key) is None


def test_members_with_a_store_each_refuse_each_other(new_cluster):
    cluster = new_cluster(count=2)
    for member in cluster.members:
        member.config["stores"] = {"default": {}}
        member.start()
    with fails_with(Code.FAILED_PRECONDITION, "all members must share one"):
        for key in KEYS:
            cluster.members[0].put(key, "v")


def test_from_a_lone_daemon_to_three_partitions_to_five_nothing_is_lost(new_cluster, database):
    cluster = new_cluster()
    first = cluster.members[0]
    layout = first.config.pop("partitions")
    first.start()
    assert {first.increment(key) for key in KEYS} == {1}
    assert "a lone daemon" in cluster.members[1].refusal()
    assert "no member" in cluster.new_router().refusal()
    first.stop()

    first.config["partitions"] = layout
    old_router = cluster.start().routers[0]
    assert {old_router.increment(key) for key in KEYS} == {2}

    cluster.count = 5
    cluster.members += [cluster.new_member(3), cluster.new_member(4)]
    assert "partitions=3" in cluster.members[4].refusal()
    assert "another layout" in cluster.new_router().refusal()
    crashed = cluster.members[2]
    crashed.kill()
    stop_together(cluster.members[:2])
    for member in cluster.members[:3]:
        member.config["partitions"]["count"] = 5
    assert "claimed by partition 2" in first.refusal()
    assert "claimed by partition 2" in crashed.refusal()
    crashed.config["partitions"]["count"] = 3
    crashed.start().stop()
    crashed.config["partitions"]["count"] = 5

    router = cluster.start().routers[0]
    wait_until(lambda: old_router.health() == "NOT_SERVING", "the old router to notice")
    with fails_with(Code.FAILED_PRECONDITION, "another layout"):
        old_router.increment(KEYS[0])
    assert {router.increment(key) for key in KEYS} == {3}
    assert all(member.stats().dirty_items > 0 for member in cluster.members)
    stop_together(cluster.members)
    assert database.rows() == dict.fromkeys(KEYS, b"3")


def test_the_index_is_the_ordinal_of_the_host(new_cluster):
    member = new_cluster().members[2]
    del member.config["partitions"]["index"]
    member.env = {"HOSTNAME": "weir-3"}
    assert "ordinal" in weir("serve", "-c", member.write_config(), env=member.env, status=2).stderr
    member.env = {"HOSTNAME": "weir-2"}
    assert member.start().metrics().total("weir_partition_info", index="2", count="3") == 1
    refusal = weir("take-over", "-c", member.config_path, env=member.env, status=2)
    assert "--partition" in refusal.stderr
    report = json.loads(weir("check", "-c", member.config_path, "--json").stdout)
    assert report["stores"][0]["claim"]["partitions"] == [{"index": 2}]


def test_tls_and_tokens_carry_over(new_cluster, tmp_path):
    authority = Authority(tmp_path / "ca")
    reader = {"token_file": written(tmp_path / "token", READER)}
    cluster = new_cluster(
        count=2, tls={**authority.issue("member"), "client_ca_file": authority.ca_file},
        auth={"tokens_file": written(tmp_path / "tokens", TOKENS)}, partitions=reader)
    for member in cluster.members:
        member.start()
    tls = {"ca_file": authority.ca_file, **authority.issue("router")}
    router = cluster.new_router(partitions={"tls": tls, **reader}).start()
    for daemon in (cluster.members[0], router):
        for key in KEYS:
            daemon.cache.Put(pb.PutRequest(key=key, value=b"v"), metadata=bearer(WRITER))
        answers = daemon.cache.Pipeline(iter([message(*(put(key, b"w") for key in KEYS))]),
                                        metadata=bearer(WRITER), timeout=TIMEOUT)
        assert all(result.put.applied for result in next(answers).batch.results)

    assert router.get(KEYS[0]) == b"w"
    with fails_with(Code.PERMISSION_DENIED, "read_only"):
        router.put(KEYS[0], "by the router's own token")
    with fails_with(Code.UNAUTHENTICATED):
        router.cache.Get(pb.GetRequest(key=KEYS[0]), metadata=bearer("unknown-0123456789abcdef"))
    assert "token" in cluster.new_router(partitions={"tls": tls}).refusal()


def test_the_members_token_is_rotated_without_an_error(new_cluster, tmp_path):
    def accept(*tokens):
        return written(tmp_path / "tokens", "".join(f"{each} read_write\n" for each in tokens))

    old, new = WRITER, READER
    own = {"token_file": written(tmp_path / "token", old)}
    cluster = new_cluster(count=2, auth={"tokens_file": accept(old, new)}, partitions=own)
    for member in cluster.members:
        member.start()
    router = cluster.new_router(partitions=own).start()
    with Counting([router] * 4, KEYS) as counting:
        os.replace(written(tmp_path / "next", new), own["token_file"])
        reread = time.monotonic() + 1  # As documented.
        wait_until(lambda: time.monotonic() > reread, "the token to be read again")
        accept(new)
        wait_until(lambda: router.log.count("auth.tokens_file") >= 2, "the old watches to end")
        counting.advance()
    assert not counting.errors


def test_a_replay_through_a_router_costs_what_one_daemon_of_that_memory_does(
        new_cluster, serve, database, traces):
    def cost(daemon):
        report = daemon.json("replay", traces / "msr_web_0.csv.zst", "--store", "default",
                             "--value-size", "4KiB", "--in-flight", 64, "--limit", REPLAYED,
                             timeout=600)
        assert report["wrong_values"] == 0
        return report["cost"]

    store = {"max_dirty_age": "never"}
    lone = cost(serve(durability="none", memory={"size": "6MiB"},
                      store=database.store(create=True, table="lone", **store)))
    cluster = new_cluster(store=store, durability="none", memory={"size": "2MiB"})
    split = cost(cluster.start().routers[0])
    print(f"one daemon costs {lone}, three members {split}")
    assert split == pytest.approx(lone, rel=0.05)


def test_invalidate_adds_up_the_dirty_keys_that_the_members_kept(new_cluster):
    cluster = new_cluster(count=2).start()
    router, keys = cluster.routers[0], [cluster.key_of(0), cluster.key_of(1)]
    for key in keys:
        router.put(key, "v")
    assert router.json("invalidate") == router.json("invalidate", *keys) == {"kept": 2}
