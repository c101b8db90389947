"""Short ways to write the members of a Batch and the messages of a Pipeline."""

from stubs import pb


def get(key, **fields):
    return pb.Operation(get=pb.GetRequest(key=key, **fields))


def put(key, value, **fields):
    return pb.Operation(put=pb.PutRequest(key=key, value=value, **fields))


def delete(key, **fields):
    return pb.Operation(delete=pb.DeleteRequest(key=key, **fields))


def increment(key, delta=1, **fields):
    return pb.Operation(increment=pb.IncrementRequest(key=key, delta=delta, **fields))


def batch(*operations, **fields):
    return pb.BatchRequest(operations=operations, **fields)


def message(*operations, **fields):
    return pb.PipelineRequest(batch=batch(*operations), **fields)


def number_of(code):
    """The number of a grpc.StatusCode, as `Error.code` has it."""
    return code.value[0]
