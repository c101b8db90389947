"""Moves money between two keys with versions and an atomic batch, then lists them with Scan.

It needs the stubs that client.py does, and calls the daemon in the same way.
"""

import sys
import uuid
from collections.abc import Iterator
from typing import Any

import grpc
from client import call, connect
from weir.v1 import cache_pb2 as pb, cache_pb2_grpc


def transfer(cache: Any, changes: dict[bytes, int]) -> bool:
    """Changes all the balances, or none if somebody has written one since it was read."""
    puts = []
    for key, change in changes.items():
        read = call(cache.Get, pb.GetRequest(key=key))
        value = b"%d" % (int(read.value or 0) + change)
        # The id gives a repeat the first answer, although the version has changed by then.
        puts.append(pb.Operation(put=pb.PutRequest(
            key=key, value=value, if_version=read.version, request_id=str(uuid.uuid4()))))
    results = call(cache.Batch, pb.BatchRequest(operations=puts, atomic=True)).results
    for result in results:
        if result.HasField("error") and result.error.code != grpc.StatusCode.ABORTED.value[0]:
            sys.exit(result.error.message)
    return all(result.put.applied for result in results)


def scan(cache: Any, prefix: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Keys come in no order, and one may come twice."""
    request = pb.ScanRequest(prefix=prefix)
    while True:
        page = call(cache.Scan, request)
        yield from ((entry.key, entry.value) for entry in page.entries)
        if not page.cursor:
            return
        request.cursor = page.cursor


def main() -> None:
    with connect() as channel:
        cache = cache_pb2_grpc.CacheServiceStub(channel)
        while not transfer(cache, {b"account:ann": -5, b"account:bob": 5}):
            pass
        for key, value in sorted(dict(scan(cache, b"account:")).items()):
            print(key.decode(), value.decode())


if __name__ == "__main__":
    main()
