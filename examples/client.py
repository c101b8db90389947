"""Calls a running daemon: a batch, a TTL, a value over gRPC's default limit, and a safe retry.

    python3 -m grpc_tools.protoc -Iproto --python_out=examples --grpc_python_out=examples \
        proto/weir/v1/cache.proto
    python3 examples/client.py

It reads WEIR_ADDRESS, WEIR_CA_FILE and WEIR_TOKEN_FILE, as the commands do. accounts.py goes on
to versions, atomic batches and Scan.
"""

import os
import sys
import time
import uuid
from pathlib import Path
from typing import Any

import grpc
from weir.v1 import cache_pb2 as pb, cache_pb2_grpc

TIMEOUT = 5  # Seconds. Without a deadline, a call could wait for ever.
ATTEMPTS = 5
WORTH_RETRYING = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)


def connect() -> grpc.Channel:
    address = os.environ.get("WEIR_ADDRESS", "127.0.0.1:7450")
    # The default is 4 MiB, but an answer may carry 64 MiB of values.
    options = [("grpc.max_receive_message_length", 80 << 20)]
    if ca_file := os.environ.get("WEIR_CA_FILE"):
        credentials = grpc.ssl_channel_credentials(Path(ca_file).read_bytes())
        return grpc.secure_channel(address, credentials, options)
    return grpc.insecure_channel(address, options)


def headers() -> list[tuple[str, str]]:
    if token_file := os.environ.get("WEIR_TOKEN_FILE"):
        return [("authorization", "Bearer " + Path(token_file).read_text().strip())]
    return []


def call(method: Any, request: Any) -> Any:
    """Sends a request until it is answered, so the request must be safe to repeat."""
    for attempt in range(1, ATTEMPTS + 1):
        try:
            return method(request, timeout=TIMEOUT, metadata=headers())
        except grpc.RpcError as error:
            if error.code() not in WORTH_RETRYING or attempt == ATTEMPTS:
                sys.exit(f"{error.code().name}: {error.details()}")
        time.sleep(0.05 * 2**attempt)


def main() -> None:
    with connect() as channel:
        cache = cache_pb2_grpc.CacheServiceStub(channel)

        photo = bytes(5 << 20)
        results = call(cache.Batch, pb.BatchRequest(operations=[
            pb.Operation(put=pb.PutRequest(key=b"greeting", value=b"hello")),
            pb.Operation(put=pb.PutRequest(key=b"photo", value=photo)),
            pb.Operation(get=pb.GetRequest(key=b"greeting")),
            pb.Operation(get=pb.GetRequest(key=b"photo")),
            # This key expires in a minute, unless it is written again.
            pb.Operation(put=pb.PutRequest(key=b"session", value=b"ann", ttl_ms=60_000)),
        ])).results
        # A batch is not atomic: each operation may fail alone.
        for result in results:
            if result.HasField("error"):
                sys.exit(result.error.message)
        if results[3].get.value != photo:
            sys.exit("somebody else has changed the photo")
        print(results[2].get.value.decode())

        # A call that failed may have been applied. Each attempt has one id, so it counts once.
        visit = pb.IncrementRequest(key=b"visits", delta=1, request_id=str(uuid.uuid4()))
        print(call(cache.Increment, visit).value)


if __name__ == "__main__":
    main()
