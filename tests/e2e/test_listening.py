"""Where the daemon listens, and the standard services that it has there."""

import socket

import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from grpc import StatusCode

from harness import TIMEOUT, fails_with, free_address
from stubs import health_grpc, health_pb, reflection_grpc, reflection_pb

HEALTH = health_pb.HealthCheckResponse


def test_every_address_reaches_the_same_cache(new_daemon):
    daemon = new_daemon()
    daemon.config["listen"] += [
        f"unix:{daemon.folder}/a b%41?#.sock", f"unix://{daemon.folder}/b.sock", "unix:c.sock",
        free_address().replace("127.0.0.1", "localhost")]
    daemon.start()
    for count, address in enumerate(daemon.config["listen"], 1):
        assert daemon.json("incr", "n", "--address", address, cwd=daemon.folder) == {"value": count}
    assert (daemon.folder / "a b%41?#.sock").is_socket()


@pytest.mark.parametrize("unix", [False, True], ids=["port", "socket"])
def test_a_second_daemon_cannot_take_an_address(serve, new_daemon, unix):
    first = serve(unix=unix)
    first.put("k", "first")
    log = new_daemon(listen=[first.address]).refusal()
    assert first.address in log and "in use" in log
    assert first.cli("get", "k").stdout == "first"


def test_a_socket_left_by_a_crash_is_replaced(serve):
    daemon = serve(unix=True)
    daemon.put("k", "v")
    daemon.kill()
    assert (daemon.folder / "weir.sock").is_socket()
    assert daemon.start().get("k") == b"v"


def test_a_file_at_the_sockets_path_is_never_deleted(new_daemon):
    daemon = new_daemon(unix=True)
    (daemon.folder / "weir.sock").write_text("precious")
    assert "not a socket" in daemon.refusal()
    assert (daemon.folder / "weir.sock").read_text() == "precious"


def test_another_programs_socket_is_left_alone(new_daemon):
    daemon = new_daemon(unix=True)
    path = daemon.folder / "weir.sock"
    with socket.socket(socket.AF_UNIX) as other:
        other.bind(str(path))
        other.listen()
        inode = path.stat().st_ino
        assert "in use" in daemon.refusal()
        assert path.stat().st_ino == inode


def test_health_knows_the_daemons_services(daemon):
    check = health_grpc.HealthStub(daemon.channel).Check
    for name in ("", "weir.v1.CacheService"):
        assert check(health_pb.HealthCheckRequest(service=name)).status == HEALTH.SERVING
    with fails_with(StatusCode.NOT_FOUND):
        check(health_pb.HealthCheckRequest(service="other"))


def test_a_watcher_of_health_sees_the_shutdown_and_does_not_hold_it_up(daemon):
    watch = health_grpc.HealthStub(daemon.channel).Watch
    abandoned, updates = (watch(health_pb.HealthCheckRequest(), timeout=TIMEOUT) for _ in range(2))
    assert next(abandoned).status == next(updates).status == HEALTH.SERVING
    abandoned.cancel()
    daemon.process.terminate()
    assert next(updates).status == HEALTH.NOT_SERVING
    assert daemon.wait(timeout=10) == 0


def test_reflection_describes_every_service(daemon):
    def ask(**fields):
        stub = reflection_grpc.ServerReflectionStub(daemon.channel)
        request = reflection_pb.ServerReflectionRequest(**fields)
        return next(stub.ServerReflectionInfo(iter([request]), timeout=TIMEOUT))

    names = {service.name for service in ask(list_services="").list_services_response.service}
    assert names >= {"weir.v1.CacheService", "weir.v1.AdminService", "grpc.health.v1.Health"}
    for name in names:
        encoded = ask(file_containing_symbol=name).file_descriptor_response.file_descriptor_proto[0]
        file = FileDescriptorProto.FromString(encoded)
        assert name in [f"{file.package}.{service.name}" for service in file.service]
