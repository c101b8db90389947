"""For each type of column, what is loaded after an eviction is what was written."""

import json
import math
import random
import re
import struct
import uuid
from decimal import Decimal

import grpc
import pytest

from harness import TIMEOUT, fails_with
from operations import batch, put
from stubs import pb

pytest_plugins = ["postgres"]

SEED = 15
COUNT = 150
EDGES = [0, 7, 2**15, 2**31, 10**15, 2**53, 2**63, 10**20]
NUMERAL = re.compile(rb"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*")


def integer(rng):
    near_edge = rng.choice(EDGES) + rng.randint(-2, 2)
    number = rng.choice([near_edge, rng.getrandbits(rng.randint(1, 64))])
    return (rng.choice(["", "", "-", "+", "00"]) + str(abs(number))).encode()


def decimal(rng):
    any_double = struct.unpack("d", rng.randbytes(8))[0]
    return rng.choice([
        repr(any_double), repr(rng.random()), f"{rng.uniform(-1e6, 1e6):.{rng.randint(1, 25)}f}",
        f"{rng.randint(-9, 9)}e{rng.randint(-330, 330)}", f"{rng.choice(EDGES)}.0"]).encode()


def near_numeral(rng):
    pieces = b"0|1|25|.|e|E|+|-| |\t|\v|\0|x|inf".split(b"|")
    return b"".join(rng.choices(pieces, k=rng.randint(0, 5)))


def text(rng):
    return "".join(rng.choices("a7 \\'\"\n\r\ufeffé\U0001f600", k=rng.randint(0, 7))).encode()


def any_value(rng):
    return rng.choice([integer, decimal, near_numeral, text, lambda _: rng.randbytes(5)])(rng)


def any_uuid(rng):
    value = uuid.UUID(int=rng.getrandbits(128))
    return rng.choice([str(value), str(value).upper(), "{%s}" % value.hex]).encode()


def timestamp(rng):
    day = rng.choice(["0001-01-01", "1582-10-10", "1999-12-31", "2000-01-01", "2024-02-29",
                      "9999-12-31"])
    fraction = "." + "".join(rng.choices("05599", k=rng.randint(1, 9)))
    return "".join([day, rng.choice("T "), rng.choice(["00:00:00", "12:34:56", "23:59:59"]),
                    rng.choice(["", fraction, fraction, fraction]),
                    rng.choice(["Z", "+00", "-03:30", "+1559"])]).encode()


def document(rng, depth=2):
    def members():
        return [document(rng, depth - 1) for _ in range(rng.randint(0, 3))]

    def string():
        return json.dumps(text(rng).decode(), ensure_ascii=rng.random() < 0.5).encode()

    if depth == 0 or rng.random() < 0.4:
        return rng.choice([string(), integer(rng), decimal(rng), b"null"])
    if rng.random() < 0.5:
        return b"[%s]" % b",".join(members())
    return b"{%s}" % b",".join(string() + b":" + member for member in members())


def as_real(value):
    return float(value) if NUMERAL.fullmatch(value) else value


def as_numeric(value):
    """An integer is exact, and any other numeral stands for the nearest double."""
    exact = re.fullmatch(rb"\s*[+-]?\d+\s*", value)
    return int(value) if exact else as_real(value)


def as_json(value):
    return json.loads(value, parse_float=Decimal)


def load(daemon, store, keys):
    request = pb.BatchGetRequest(store=store, keys=keys)
    return [result.value for result in daemon.cache.BatchGet(request, timeout=TIMEOUT).results]


def round_trip(daemon, store, generate):
    """Gives the values that were accepted, and what is read before and after an eviction."""
    rng = random.Random(f"{SEED} {store}")
    written = {}
    for key in (b"%d" % number for number in range(COUNT)):
        value = generate(rng)
        try:
            daemon.put(key, value, store=store)
            written[key] = value
        except grpc.RpcError as error:
            assert error.code() == grpc.StatusCode.INVALID_ARGUMENT, (store, value)
    assert len(written) > COUNT / 10, store
    cached = load(daemon, store, written)
    evict(daemon, store)
    return list(written.values()), cached, load(daemon, store, written)


def evict(daemon, store):
    daemon.flush(store=store)
    daemon.invalidate(store=store)


def expect_counter(daemon, store, most):
    """It counts exactly, through evictions, up to `most`; and never by a wrong amount beyond."""
    for start in (-3, min(10**15, most) - 3, most - 3):
        daemon.put("counter", str(start), store=store)
        for expected in range(start + 1, start + 4):
            evict(daemon, store)
            assert daemon.increment("counter", store=store) == expected, store
    with fails_with(grpc.StatusCode.FAILED_PRECONDITION):
        daemon.increment("counter", store=store)
    evict(daemon, store)
    assert daemon.get("counter", store=store) == b"%d" % most, store


# Each has what makes a value of the type from bytes, and the highest count that it holds.
BYTES, INTEGER = (bytes, 2**63 - 1), (int, 2**63 - 1)
REAL, NUMERIC = (as_real, 2**53), (as_numeric, 2**63 - 1)
SQLITE_TYPES = {
    "": {"": BYTES, "BLOB": BYTES, "ANY": BYTES, "TEXT": BYTES, "VARCHAR(3)": BYTES,
         "BIGINT": INTEGER, "FLOATING POINT": INTEGER, "REAL": REAL, "DOUBLE PRECISION": REAL,
         "NUMERIC": NUMERIC, "DECIMAL(10, 2)": NUMERIC, "DATETIME": NUMERIC, "JSON": NUMERIC},
    "STRICT": {"BLOB": BYTES, "ANY": BYTES, "TEXT": BYTES, "INT": INTEGER, "INTEGER": INTEGER,
               "REAL": REAL}}


@pytest.mark.parametrize("option", SQLITE_TYPES)
def test_sqlite_gives_back_what_was_written(new_daemon, option):
    types = {f"t{number}": case for number, case in enumerate(SQLITE_TYPES[option].items())}
    daemon = new_daemon(durability="none")
    path = str(daemon.folder / "app.db")
    daemon.config["stores"] = {table: {"path": path, "table": table} for table in types}
    for table, (declared, _) in types.items():
        daemon.sql(f"CREATE TABLE {table}(key TEXT PRIMARY KEY, value {declared}) {option}",
                   store=table)
    daemon.start()
    for table, (declared, (parse, most)) in types.items():
        written, cached, loaded = round_trip(daemon, table, any_value)
        assert loaded == cached, declared
        assert parse is not bytes or len(written) == COUNT
        for given, found in zip(written, loaded):
            assert parse(given) in (parse(found), as_real(found)), (declared, given, found)
        expect_counter(daemon, table, most)


def test_sqlite_keeps_numbers_as_numbers_and_refuses_those_it_would_change(new_daemon):
    daemon = new_daemon()
    daemon.sql("CREATE TABLE kv(key TEXT PRIMARY KEY, value REAL)")
    daemon.sql("INSERT INTO kv VALUES ('count', 41), ('sum', 0.1 + 0.2), ('huge', 1e999)")
    daemon.start()
    assert daemon.increment("count") == 42
    assert [float(daemon.get(key)) for key in ("sum", "huge")] == [0.1 + 0.2, math.inf]
    for value, phrase in (("9007199254740993", "round"), ("1e999", "range")):
        with fails_with(grpc.StatusCode.INVALID_ARGUMENT, phrase):
            daemon.put("k", value)
    daemon.cache.Batch(batch(put(b"pi", b" 3.141592653589793"), put(b"word", b"n/a")))
    daemon.stop()
    assert daemon.sql("SELECT value FROM kv WHERE key IN ('count', 'pi', 'word') ORDER BY key") == [
        (42.0,), (math.pi,), ("n/a",)]


# Each has a maker of values, and the highest count that it holds, if any.
POSTGRES_TYPES = {
    "bytea": (any_value, 2**63 - 1), "text": (any_value, 2**63 - 1), "varchar(4)": (text, 9999),
    "code": (text, 9999), "smallint": (integer, 2**15 - 1), "integer": (integer, 2**31 - 1),
    "bigint": (integer, 2**63 - 1), "tally": (integer, 2**31 - 1), "uuid": (any_uuid, None),
    "jsonb": (document, 2**63 - 1), "timestamptz": (timestamp, None),
    "timestamptz(0)": (timestamp, None), "moment": (timestamp, None)}


def test_postgres_gives_back_what_was_written(serve, database):
    tables = {f"t{number}": declared for number, declared in enumerate(POSTGRES_TYPES)}
    database.sql(f"""
        CREATE DOMAIN four AS varchar(4); CREATE DOMAIN code AS four;
        CREATE DOMAIN tally AS integer; CREATE DOMAIN moment AS timestamptz(3);
        ALTER DATABASE {database.name} SET TimeZone = 'Asia/Kathmandu';
        ALTER DATABASE {database.name} SET DateStyle = 'SQL, DMY';"""
                 + "".join(f"CREATE TABLE {table}(key text PRIMARY KEY, value {declared});"
                           for table, declared in tables.items()))
    stores = {table: database.store(table=table) for table in tables}
    daemon = serve(durability="none", stores=stores)
    for table, declared in tables.items():
        generate, most = POSTGRES_TYPES[declared]
        written, cached, loaded = round_trip(daemon, table, generate)
        if declared == "jsonb":
            assert list(map(as_json, loaded)) == list(map(as_json, written))
        else:
            assert loaded == cached, declared
        # The server itself judges whether two texts are one value of the type.
        cell = "'\\x{}'::bytea"
        if declared != "bytea":
            cell = f"convert_from({cell}, 'UTF8')::{declared}"
        pairs = ",".join(f"({cell.format(given.hex())}, {cell.format(found.hex())})"
                         for given, found in zip(written, loaded))
        assert database.sql(f"SELECT * FROM (VALUES {pairs}) pair(a, b) WHERE a <> b") == ""
        if most:
            expect_counter(daemon, table, most)
