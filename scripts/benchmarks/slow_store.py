"""A plug-in store that has no keys, and takes 100 ms to say so. Its argument is its address."""

import importlib
import sys
import time
from typing import Any

import e2e  # noqa: F401 (It puts the next module on the path.)

plug_ins = importlib.import_module("plug_ins")
pb = plug_ins.store_pb
Servicer: Any = plug_ins.store_grpc.StoreServiceServicer


class SlowStore(Servicer):
    def Describe(self, request: Any, context: Any) -> Any:
        return pb.DescribeResponse()

    def Load(self, request: Any, context: Any) -> Any:
        time.sleep(0.1)
        return pb.LoadResponse(items=[pb.StoreItem(key=key) for key in request.keys])

    def Write(self, request: Any, context: Any) -> Any:
        """The daemon deletes a key as it starts. Nothing is due within a run."""
        return pb.WriteResponse()


if __name__ == "__main__":
    server = plug_ins.start_server(SlowStore(), sys.argv[1])
    server.wait_for_termination()
