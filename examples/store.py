"""A plug-in store that keeps its keys in SQLite: `store.py 127.0.0.1:7460 plug-in.db`. Stubs:

    python3 -m grpc_tools.protoc -Iproto --python_out=examples --grpc_python_out=examples \
        proto/weir/v1/store.proto
"""

import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any

import grpc
from weir.v1 import store_pb2 as pb, store_pb2_grpc

MAX_REQUEST = 32 << 20


def claim_in(db: sqlite3.Connection, number: int) -> Any:
    return (db.execute("SELECT claim FROM claims WHERE id = ?", (number,)).fetchone() or [b""])[0]


def write(db: sqlite3.Connection, item: Any) -> None:
    if item.HasField("value"):
        db.execute("REPLACE INTO kv VALUES (?, ?)", (item.key, item.value))
    else:
        db.execute("DELETE FROM kv WHERE key = ?", (item.key,))
    if item.expires_ms:
        db.execute("REPLACE INTO deadlines VALUES (?, ?)", (item.key, item.expires_ms))
    else:
        db.execute("DELETE FROM deadlines WHERE key = ?", (item.key,))


class Store(store_pb2_grpc.StoreServiceServicer):
    def __init__(self, path: str) -> None:
        self.path = path
        self.db = sqlite3.connect(path)  # Held open, or each call would rebuild the WAL's index.
        self.db.executescript("""PRAGMA journal_mode = WAL;
            CREATE TABLE IF NOT EXISTS kv(key BLOB PRIMARY KEY, value BLOB);
            CREATE TABLE IF NOT EXISTS claims(id INTEGER PRIMARY KEY, claim BLOB);
            CREATE TABLE IF NOT EXISTS deadlines(key BLOB PRIMARY KEY, expires_ms INTEGER);
            CREATE VIEW IF NOT EXISTS items AS SELECT * FROM kv LEFT JOIN deadlines USING (key);""")

    def Describe(self, request: Any, context: Any) -> Any:
        return pb.DescribeResponse(claims=True, partition_claims=True, expiry=True, scan=True,
                                   max_request_bytes=MAX_REQUEST)

    def Load(self, request: Any, context: Any) -> Any:
        with closing(sqlite3.connect(self.path)) as db:
            marks = ",".join("?" * len(request.keys))
            rows = db.execute(f"SELECT * FROM items WHERE key IN ({marks})", list(request.keys))
            found = {key: pb.StoreItem(key=key, value=value, expires_ms=expires_ms)
                     for key, value, expires_ms in rows}
        items = [found.get(key, pb.StoreItem(key=key)) for key in request.keys]
        return pb.LoadResponse(items=items)

    def Write(self, request: Any, context: Any) -> Any:
        response, claim = pb.WriteResponse(), request.claim
        with closing(sqlite3.connect(self.path)) as db, db:  # One transaction for claim and items.
            db.execute("BEGIN IMMEDIATE")
            if request.HasField("claim"):
                if claim_in(db, claim.id) != claim.expected:
                    context.abort(grpc.StatusCode.ABORTED, "the claim has changed")
                db.execute("REPLACE INTO claims VALUES (?, ?)", (claim.id, claim.replacement))
            elif not context.is_active():  # It has timed out, and a newer write may have passed it.
                context.abort(grpc.StatusCode.CANCELLED, "too late")
            for item in request.items:
                try:
                    write(db, item)
                except sqlite3.IntegrityError as error:
                    response.failures.add(key=item.key, reason=str(error))
        return response

    def Scan(self, request: Any, context: Any) -> Any:
        """Goes through the keys in order. A cursor is the first key of its page."""
        response, size = pb.StoreServiceScanResponse(), 0
        column = "NULL" if request.keys_only else "value"
        table = "deadlines JOIN kv USING (key)" if request.expired_by_ms else "items"
        with closing(sqlite3.connect(self.path)) as db:
            for key, value, expires_ms in db.execute(
                    f"SELECT key, {column}, expires_ms FROM {table} "
                    "WHERE key >= ?1 AND (?2 = 0 OR expires_ms <= ?2) ORDER BY key",
                    (max(request.prefix, request.cursor), request.expired_by_ms)):
                if not key.startswith(request.prefix):
                    break
                if len(response.items) == request.limit or size >= max(1, request.max_bytes):
                    response.cursor = key
                    break
                response.items.add(key=key, value=value, expires_ms=expires_ms)
                size += len(value or b"")
        return response

    def ReadClaim(self, request: Any, context: Any) -> Any:
        with closing(sqlite3.connect(self.path)) as db:
            return pb.ReadClaimResponse(claim=claim_in(db, request.id))


if __name__ == "__main__":
    server = grpc.server(ThreadPoolExecutor(16), options=[
        ("grpc.max_receive_message_length", MAX_REQUEST), ("grpc.so_reuseport", 0)])
    store_pb2_grpc.add_StoreServiceServicer_to_server(Store(sys.argv[2]), server)
    server.add_insecure_port(sys.argv[1])
    server.start()
    server.wait_for_termination()
