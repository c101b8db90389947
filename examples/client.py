"""Puts, gets and increments through a running daemon. First generate the stubs:

    python3 -m grpc_tools.protoc -Iproto --python_out=examples --grpc_python_out=examples \
        proto/weir/v1/cache.proto
"""

import os

import grpc
from weir.v1 import cache_pb2 as pb, cache_pb2_grpc

with grpc.insecure_channel(os.environ.get("WEIR_ADDRESS", "127.0.0.1:7450")) as channel:
    cache = cache_pb2_grpc.CacheServiceStub(channel)
    cache.Put(pb.PutRequest(key=b"greeting", value=b"hello"), timeout=5)
    print(cache.Get(pb.GetRequest(key=b"greeting"), timeout=5).value.decode())
    print(cache.Increment(pb.IncrementRequest(key=b"visits", delta=1), timeout=5).value)
