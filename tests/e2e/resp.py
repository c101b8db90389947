"""A bare client of the Redis protocol, which shows each reply's type as it came."""

import contextlib
import socket

from harness import TIMEOUT, free_address


class Error(str):
    """An error reply."""

    @property
    def prefix(self):
        return self.split()[0]


NULL_ARRAY = ("null array",)


def encode(*words):
    words = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(w), w) for w in words)


class Client:
    """Simple strings are str, bulk strings are bytes, and RESP3's maps are dicts."""

    def __init__(self, address, wrap=None):
        if address.startswith("unix:"):
            self.socket = socket.socket(socket.AF_UNIX)
            self.socket.connect(address.removeprefix("unix:"))
        else:
            host, port = address.split(":")
            self.socket = socket.create_connection((host, int(port)))
        self.socket.settimeout(TIMEOUT)
        if wrap:
            self.socket = wrap(self.socket)
        self.input = self.socket.makefile("rb")

    def __call__(self, *words):
        """One string is split at its spaces."""
        return self.pipeline([words[0] if len(words) == 1 else words])[0]

    def send(self, commands):
        self.socket.sendall(b"".join(
            encode(*(each.split() if isinstance(each, str) else each)) for each in commands))

    def pipeline(self, commands):
        self.send(commands)
        return [self.read() for _ in commands]

    def read(self):
        line = self.input.readline()
        if not line:
            raise ConnectionResetError
        kind, text = chr(line[0]), line[1:-2].decode(errors="replace")
        if kind in "+-_":
            return {"+": text, "-": Error(text), "_": None}[kind]
        number = int(text)
        if kind == ":":
            return number
        if kind in "$=":
            return None if number < 0 else self.input.read(number + 2)[:-2]
        if kind == "%":
            return dict((self.read(), self.read()) for _ in range(number))
        assert kind == "*", line
        return NULL_ARRAY if number < 0 else [self.read() for _ in range(number)]

    def is_closed(self):
        """Waits for a byte, or for the end."""
        with contextlib.suppress(ConnectionError):
            return self.input.read(1) == b""
        return True

    def close(self):
        self.input.close()
        self.socket.close()


def speaking(daemon, **redis):
    """Gives a Daemon that has not been started a listener, and `redis()` to connect to it."""
    daemon.config["redis"] = {"listen": free_address(), **redis}
    daemon.redis = lambda **options: Client(daemon.config["redis"]["listen"], **options)
    return daemon
