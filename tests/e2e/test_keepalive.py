"""Clients that ping, and clients that vanish."""

import contextlib
import socket

import pytest

from clusters import endpoint
from harness import TIMEOUT

# HTTP/2, spoken by hand, since gRPC's libraries space their pings and always answer the daemon's.
PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
SETTINGS, PING, GOAWAY = 4, 6, 7
ACK = 1


def frame(kind, flags=0, payload=b""):
    return len(payload).to_bytes(3, "big") + bytes([kind, flags]) + bytes(4) + payload


def frames(connection):
    """Yields the kind, flags and payload of each, until the connection is closed."""
    with connection.makefile("rb") as stream, contextlib.suppress(ConnectionResetError):
        while header := stream.read(9):
            yield header[3], header[4], stream.read(int.from_bytes(header[:3], "big"))


@contextlib.contextmanager
def connected(daemon):
    with socket.create_connection(endpoint(daemon.address), timeout=TIMEOUT) as connection:
        connection.sendall(PREFACE + frame(SETTINGS) + frame(SETTINGS, ACK))
        yield connection, frames(connection)


def test_a_client_may_ping_as_often_as_it_likes(daemon):
    with connected(daemon) as (connection, received):
        for number in range(20):
            payload = b"%8d" % number
            connection.sendall(frame(PING, 0, payload))
            answer = next(each for each in received if each[0] in (PING, GOAWAY))
            assert answer == (PING, ACK, payload)


@pytest.mark.parametrize("answers", [0, 4])
def test_a_connection_is_closed_once_its_client_stops_answering_pings(serve, answers):
    with connected(serve(limits={"silence_timeout": "1s"})) as (connection, received):
        pings = (payload for kind, _, payload in received if kind == PING)
        for _ in range(answers):
            connection.sendall(frame(PING, ACK, next(pings)))
        assert len(list(pings)) == 1
