"""Sends the same random commands to Weir and to a real Redis, and compares every reply."""

import itertools
import random
import shutil
import subprocess

import pytest

from harness import free_address, wait_until
from resp import NULL_ARRAY, Client, Error, speaking

STRINGS = [f"s{i}" for i in range(12)]
HASHES = [f"h:{i}" for i in range(5)]
FIELDS = ["a", "b", "c"]
NUMBERS = [0, 1, -1, 7, 12, -300, 2**63 - 1, -2**63, "007", "+1", " 1", "1.5", "-0", "1e3", "x"]
VALUES = [*NUMBERS, "", b"\0\r\n\xff", "text", "v" * 3000]
# No deadline is near, so no reply depends on the time.
FAR = [4_000_000_000 + 1000 * i for i in range(4)]
SCRIPTS = [
    "return {redis.call('INCR', KEYS[1]), redis.call('GET', KEYS[2]), ARGV[1], true, 3.9, nil, 1}",
    "redis.call('SET', KEYS[2], ARGV[1]) return redis.call('INCRBY', KEYS[1], ARGV[1])",
    "local r = redis.pcall('DECR', KEYS[1]) return type(r) == 'table' and 'failed' or r",
    "if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('DEL', KEYS[1]) end return 0",
    "return redis.call('MGET', unpack(KEYS))",
    "return redis.call('SET', KEYS[1], 1 / 4 + #ARGV[1], 'NX')",
    "return {ARGV[1]:find('%d+'), (ARGV[1]:gsub('[v.]', '_', 2)), ARGV[1]:match('^(%-?)%d-$')}",
    "return cjson.decode(cjson.encode({#ARGV[1], {a = KEYS[1]}}))[2].a .. redis.sha1hex(ARGV[1])",
    "return redis.error_reply('MINE own')",
]


@pytest.fixture
def real_redis(tmp_path):
    if not shutil.which("redis-server"):
        pytest.skip("redis-server is not installed")
    path = free_address()
    host, port = path.split(":")
    log = tmp_path / "redis.log"
    with subprocess.Popen(["redis-server", "--bind", host, "--port", port, "--save", "",
                           "--logfile", log], cwd=tmp_path) as process:
        wait_until(lambda: log.exists() and "Ready to accept" in log.read_text())
        yield Client(path)
        process.kill()


def random_command(rng):
    pick = rng.choice
    key, other, value, number = pick(STRINGS), pick(STRINGS), pick(VALUES), pick(NUMBERS)
    row, field, either = pick(HASHES), pick(FIELDS), pick(STRINGS + HASHES)
    place = [rng.randint(-6, 12), rng.randint(-6, 12)]

    def some(*options):
        return [word for option in rng.sample(options, rng.randint(0, 2)) for word in option]

    deadlines = [["EXAT", pick(FAR)], ["PXAT", pick(FAR) * 1000], ["EX", 0], ["PX", "x"]]
    return pick([
        [pick(["GET", "GETDEL", "STRLEN", "INCR", "DECR"]), key],
        [pick(["SET", "SET", "GETSET", "SETNX", "APPEND"]), key, value],
        ["SET", key, value, *some(["NX"], ["XX"], ["GET"], ["KEEPTTL"], ["?"], *deadlines)],
        ["GETEX", key, *some(["PERSIST"], ["EXAT", 1], *deadlines)],
        [pick(["INCRBY", "DECRBY", "INCRBYFLOAT"]), key, number],
        [pick(["MSET", "MSETNX"]), key, value, other, number, *some([key], [key, 5])],
        ["MGET", key, other, either],
        ["GETRANGE", key, *place],
        ["SETRANGE", key, place[0], pick(["", "ab"])],
        pick([["GETBIT", key, place[0]], ["SETBIT", key, place[0], pick([0, 1, 2])]]),
        [pick(["DEL", "UNLINK", "EXISTS", "TOUCH"]), either, *some([key], [either], [row])],
        [pick(["TYPE", "PERSIST", "EXPIRETIME", "PEXPIRETIME"]), either],
        [pick(["RENAME", "RENAMENX"]), *pick([[key, other], [row, pick(HASHES)]])],
        ["COPY", *pick([[key, other], [row, pick(HASHES)]]), *some(["REPLACE"], ["DB", 0])],
        ["EXPIREAT", either, pick([*FAR, 1, "x"]), *some(["NX"], ["XX"], ["GT"], ["LT"])],
        [pick(["EXPIRE", "PEXPIRE"]), either, pick([0, -5, 2**63 - 1])],
        [pick(["HSET", "HMSET"]), row, field, number, *some([pick(FIELDS), "t"], [field, "u"])],
        [pick(["HSETNX", "HINCRBY"]), row, field, number],
        [pick(["HGET", "HEXISTS", "HSTRLEN", "HDEL"]), row, field],
        [pick(["HMGET", "HDEL"]), row, field, pick(FIELDS), "unknown"],
        [pick(["HGETALL", "HKEYS", "HVALS", "HLEN"]), row],
        ["EVAL", pick(SCRIPTS), 2, key, other, value],
        pick([["PING"], ["ECHO", value], ["GET"], ["NOTHING"], ["SET", key]]),
    ])  # yapf: disable


def random_pipeline(rng):
    commands = []
    for _ in range(rng.choice([1, 3, 30])):
        if rng.random() < 0.1:
            inner = [random_command(rng) for _ in range(rng.randint(0, 5))]
            commands += [["MULTI"], *inner, [rng.choice(["EXEC"] * 5 + ["DISCARD"])]]
        else:
            commands.append(random_command(rng))
    pattern = rng.choice(["*", "s1*", "h:[0-2]", "?[^1]", "*\\1"])
    return commands + rng.choice([[], [], [["KEYS", pattern]], [["DBSIZE"]]])


def comparable(command, reply, queued=()):
    """Leaves out what may differ: an order that is not defined, and the words of some errors."""
    name = command[0]
    if isinstance(reply, Error):
        return "error", reply.prefix if name in ("EVAL", "NOTHING") else str(reply)
    if name == "EXEC" and reply != NULL_ARRAY:
        return [comparable(*each) for each in zip(queued, reply, strict=True)]
    if name == "HGETALL" and isinstance(reply, list):
        return dict(zip(reply[::2], reply[1::2]))
    return sorted(reply) if name in ("KEYS", "HKEYS", "HVALS") and reply != "QUEUED" else reply


def outcomes(client, commands):
    queued = []
    for command, reply in zip(commands, client.pipeline(commands)):
        yield command, comparable(command, reply, queued)
        queued = [*queued, command] if reply == "QUEUED" else []


@pytest.mark.parametrize("seed, protocol", [(1, 2), (2, 3), (3, 2)])
def test_every_reply_is_that_of_redis(new_daemon, real_redis, seed, protocol):
    rows = {"table": "hashes", "key_column": "id", "columns": FIELDS, "rows": "own",
            "expires_column": "expires"}
    daemon = new_daemon(stores={"default": {}, "hashes": rows}, memory={"size": "1MiB"},
                        limits={"max_value": "32KiB"})
    daemon.sql("CREATE TABLE hashes(id TEXT PRIMARY KEY, a TEXT, b TEXT, c TEXT, expires INTEGER)",
               store="hashes")
    weir = speaking(daemon, prefixes={"h:": "hashes"}).start().redis()
    for client in weir, real_redis:
        client("HELLO", protocol)
    rng, fillers = random.Random(seed), itertools.count()
    for turn in range(400):
        commands = random_pipeline(rng)
        for ours, theirs in zip(outcomes(weir, commands), outcomes(real_redis, commands)):
            assert ours == theirs, (turn, commands)
        if turn % 10 == 0:
            names = [f"filler{next(fillers)}" for _ in range(60)]
            weir.pipeline([("SET", name, "v" * 30_000) for name in names] + [("DEL", *names)])
        if turn % 37 == 0:
            daemon.flush()
            daemon.invalidate()
    assert daemon.metrics().total("weir_evictions_total") > 0 and daemon.stats().misses > 100
