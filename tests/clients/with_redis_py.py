"""redis-py. The option is the version of the protocol."""

import asyncio

import redis
import redis.asyncio

from scenario import HOST, HOUR, PORT, crash, equal, evict, in_four_threads, raises, run

BINARY = bytes(range(256))


def connect(protocol, **options):
    client = redis.Redis(host=HOST, port=PORT, protocol=int(protocol), **options)
    info = client.client_info()
    equal((info["resp"], info["lib-ver"]), (protocol, redis.__version__))
    return client


def strings(protocol):
    client = connect(protocol)
    keys = {f"item:{n}".encode(): b"%d" % n for n in range(250)}
    assert client.mset(keys)
    assert client.set("binary", BINARY, ex=HOUR)
    equal(client.set("binary", "other", nx=True), None)
    add = client.register_script("return redis.call('INCRBY', KEYS[1], ARGV[1])")
    equal(add(["count"], [5]), 5)

    async def read():
        async with redis.asyncio.Redis(host=HOST, port=PORT, protocol=int(protocol)) as other:
            return await asyncio.gather(other.get("binary"), other.get("missing"))

    for upset, count in (evict, 10), (crash, 15):
        upset()
        equal(set(client.scan_iter("item:*", count=40)), set(keys))
        equal(client.mget(keys), list(keys.values()))
        equal(asyncio.run(read()), [BINARY, None])
        assert 0 < client.ttl("binary") <= HOUR
        equal(add(["count"], [5]), count)  # A new daemon says NOSCRIPT first.
        equal(client.delete(keys.popitem()[0]), 1)


def transactions(protocol):
    client = connect(protocol)
    pipeline = client.pipeline()  # By default, this is MULTI and EXEC.
    equal(pipeline.set("a", 1).incr("a").expire("a", HOUR).get("b").execute(), [1, 2, True, None])
    plain = client.pipeline(transaction=False)
    for _ in range(100):
        plain.incr("plain")
    equal(plain.execute(), list(range(1, 101)))

    with client.pipeline() as loser, raises(redis.WatchError):
        loser.watch("watched")
        client.set("watched", 0)
        loser.multi()
        loser.set("watched", -1).execute()

    def add_one(watching):
        value = int(watching.get("watched")) + 1
        watching.multi()
        watching.set("watched", value)
        return value

    def transact():
        return client.transaction(add_one, "watched", value_from_callable=True)

    equal(in_four_threads(transact, 20), list(range(1, 21)))
    for turn, upset in enumerate([evict, crash], 1):
        upset()
        equal(pipeline.incr("a").get("plain").execute(), [2 + turn, b"100"])
        equal(in_four_threads(transact, 20), list(range(20 * turn + 1, 20 * turn + 21)))


def locks(protocol):
    client = connect(protocol)
    held, rival = client.lock("lock", timeout=HOUR), client.lock("lock", timeout=HOUR)
    assert held.acquire(blocking=False)
    for turn, upset in enumerate([evict, crash], 1):
        upset()
        assert not rival.acquire(blocking=False)
        assert held.owned()
        assert turn - 1 < client.ttl("lock") / HOUR <= turn
        assert held.extend(HOUR)
    assert held.reacquire()
    held.release()

    assert held.acquire(blocking=False)
    client.pexpire("lock", 1)
    assert rival.acquire(sleep=0.01)
    with raises(redis.exceptions.LockNotOwnedError):
        held.release()


def hashes(protocol):
    client = connect(protocol, decode_responses=True)
    key = "usage:42:api_calls:2026-12-25"
    equal(client.hgetall(key), {})
    client.hset(key, mapping={"count": 0, "cost": "0.25"})
    equal(in_four_threads(lambda: client.hincrby(key, "count"), 100), list(range(1, 101)))
    with raises(redis.ResponseError, "WRONGTYPE"):
        client.get(key)
    with raises(redis.ResponseError, "colour"):
        client.hset(key, "colour", "red")

    for turn, upset in enumerate([evict, crash]):
        upset()
        row = client.hgetall(key)
        equal({name: float(row[name]) for name in row}, {"count": 100 + turn, "cost": 0.25 + turn})
        equal(dict(client.hscan_iter(key)), row)
        equal(list(client.scan_iter("usage:*")), [key])
        pipeline = client.pipeline().hincrby(key, "count").hincrbyfloat(key, "cost", 1)
        equal(pipeline.execute(), [101 + turn, 1.25 + turn])
    equal(client.hdel(key, "cost"), 1)
    equal(client.hmget(key, "count", "cost"), ["102", None])


run(strings, transactions, locks, hashes)
