"""A client program's side of tests/e2e/test_redis_clients.py: PROGRAM PORT SCENARIO [OPTION]."""

import contextlib
import sys
from concurrent.futures import ThreadPoolExecutor

HOST = "127.0.0.1"
PORT = int(sys.argv[1])
HOUR = 3600


def evict():
    """Returns when every key is in the store, and none in memory."""
    input("evict\n")


def crash():
    """Returns when the daemon has had kill -9, and serves again."""
    input("crash\n")


def equal(actual, expected):
    assert actual == expected, f"{actual!r} is not {expected!r}"


@contextlib.contextmanager
def raises(kind, phrase=""):
    try:
        yield
    except kind as error:
        assert phrase in str(error), error
    else:
        raise AssertionError(f"no {kind.__name__} was raised")


def in_four_threads(function, times):
    """Gives the sorted results of so many calls."""
    with ThreadPoolExecutor(4) as pool:
        return sorted(pool.map(lambda _: function(), range(times)))


def run(*scenarios):
    {scenario.__name__: scenario for scenario in scenarios}[sys.argv[2]](*sys.argv[3:])
