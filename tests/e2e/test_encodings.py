"""The daemon reads any encoding of a request as protobuf's own parser does."""

import random
import re

import grpc
from google.protobuf.message import DecodeError

from harness import TIMEOUT
from stubs import pb

# Field 15, as a number, 8 bytes, a string, a group and 4 bytes; and field 2 as a number.
UNKNOWN = [b"\x78\x81\x01", b"\x79" + bytes(8), b"\x7a\x01x", b"\x7b\x08\x01\x7c",
           b"\x7d" + bytes(4), b"\x10\x01"]


def field(number, content):
    size = len(content)
    return bytes([number << 3 | 2, size & 0x7f | 0x80, size >> 7]) + content


class Writer:
    """Makes messages whose fields come in any order and any number of times."""

    def __init__(self, seed):
        self.chance = random.Random(seed)

    def mix(self, *parts):
        parts = [*parts, *self.chance.sample(UNKNOWN, self.chance.randrange(2))]
        self.chance.shuffle(parts)
        return b"".join(parts)

    def some(self, *parts):
        return self.chance.choices(parts, k=self.chance.randrange(4))

    def key(self):
        return field(2, self.chance.choice([b"a", b"b"]))

    def store(self):
        return field(1, self.chance.choice([b"", b"default", b"default", b"other"]))

    def Get(self):
        return self.mix(self.key(), *self.some(self.key(), self.store()))

    Delete = Get

    def Put(self):
        return self.mix(self.Get(), *self.some(
            field(3, b"1"), field(3, b"22"), b"\x20\x01", b"\x20\x00", field(5, b""),
            field(5, b"1"), field(7, "é".encode())))

    def Increment(self):
        minus_two = pb.IncrementRequest(delta=-2).SerializeToString()
        return self.mix(self.Get(), *self.some(b"\x18\x05", minus_two, field(4, b"id")))

    def member(self):
        kinds = [field(1, self.Get()), field(2, self.Put()), field(3, self.Delete()),
                 field(4, self.Increment())]
        return field(2, self.mix(*self.chance.choices(kinds, k=self.chance.choice([1, 1, 2]))))

    BatchGet = Get

    def Batch(self):
        return self.mix(self.member(), *self.some(self.member(), self.store()))

    def Pipeline(self):
        return self.mix(*self.some(field(2, self.BatchGet()), field(3, self.Batch()), self.store()))

    def cut(self, message):
        return message[:self.chance.randrange(len(message) + 1)]


def outcome(daemon, rpc, message):
    """Two daemons never give the same version, so only its presence is kept."""
    path = f"/weir.v1.CacheService/{rpc}"
    if rpc == "Pipeline":
        [answer] = daemon.channel.stream_stream(path)(iter([message]), timeout=TIMEOUT)
    else:
        try:
            answer = daemon.channel.unary_unary(path)(message, timeout=TIMEOUT)
        except grpc.RpcError as error:
            return error.details()
    return re.sub(r"version: .*", "version", str(getattr(pb, rpc + "Response").FromString(answer)))


def test_odd_and_cut_messages_do_what_their_usual_encoding_does(serve):
    odd, usual = (serve(durability="os") for _ in range(2))
    writer = Writer(seed=1)
    malformed = 0
    for number in range(2000):
        rpc = writer.chance.choice(
            ["Get", "Put", "Delete", "Increment", "BatchGet", "Batch", "Pipeline"])
        message = getattr(writer, rpc)()
        if number % 5 == 0:
            message = writer.cut(message)
        try:
            parsed = getattr(pb, rpc + "Request").FromString(message)
        except DecodeError:
            malformed += 1
            assert f"is not a weir.v1.{rpc}Request" in outcome(odd, rpc, message), message
            continue
        parsed.DiscardUnknownFields()
        expected = outcome(usual, rpc, parsed.SerializeToString())
        assert outcome(odd, rpc, message) == expected, message
    assert malformed > 100 and odd.stats().hits > 500
