"""examples/store.py as a module, variants of it, and a server for them."""

import importlib
import runpy
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import grpc

from stubs import FOLDER, ROOT

subprocess.run(
    [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT}/proto", f"--python_out={FOLDER}",
     f"--grpc_python_out={FOLDER}", ROOT / "proto/weir/v1/store.proto"], check=True)
importlib.invalidate_caches()
store_pb = importlib.import_module("weir.v1.store_pb2")
store_grpc = importlib.import_module("weir.v1.store_pb2_grpc")

EXAMPLE = ROOT / "examples/store.py"
_example = runpy.run_path(str(EXAMPLE))
Example, MAX_REQUEST = _example["Store"], _example["MAX_REQUEST"]


class Claimless(Example):
    """It keeps no claims. Its range read is careless: it sends all that has the prefix."""

    def Describe(self, request, context):
        return store_pb.DescribeResponse(blocks=True, expiry=True, scan=True,
                                         max_request_bytes=MAX_REQUEST)

    def ReadClaim(self, request, context):
        context.abort(grpc.StatusCode.UNIMPLEMENTED, "no claims")

    def Write(self, request, context):
        assert not request.HasField("claim")
        return super().Write(request, context)

    def LoadBlock(self, request, context):
        with closing(sqlite3.connect(self.path)) as db:
            rows = db.execute("SELECT * FROM items WHERE key >= ?", [request.prefix]).fetchall()
        items = [store_pb.StoreItem(key=key, value=value, expires_ms=expires_ms)
                 for key, value, expires_ms in rows]
        return store_pb.LoadBlockResponse(items=items, complete=True)


def start_server(servicer, address, credentials=None, max_request=MAX_REQUEST):
    server = grpc.server(
        ThreadPoolExecutor(16), options=[("grpc.max_receive_message_length", max_request)])
    store_grpc.add_StoreServiceServicer_to_server(servicer, server)
    if credentials:
        server.add_secure_port(address, credentials)
    else:
        server.add_insecure_port(address)
    server.start()
    return server
