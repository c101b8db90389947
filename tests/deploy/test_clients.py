"""The API as other tools and languages meet it: buf, grpcurl and the programs in examples/."""

import base64
import json
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from credentials import READER, TOKENS, WRITER, Authority, serve_with_port, written
from harness import BINARY, MIB, TIMEOUT, free_address
from programs import need, run
from stubs import FOLDER, ROOT, pb

DIRECT = {"no_proxy": "127.0.0.1", "NO_PROXY": "127.0.0.1"}


@pytest.fixture
def secured(new_daemon, tmp_path):
    """A daemon with TLS and tokens at `port`."""
    authority = Authority(tmp_path / "ca")
    daemon = serve_with_port(new_daemon, tls=authority.issue("server"),
                             auth={"tokens_file": written(tmp_path / "tokens", TOKENS)})
    daemon.ca_file = authority.ca_file
    return daemon


def test_buf_finds_no_fault():
    need("buf")
    run("buf", "lint", cwd=ROOT)


def grpcurl(*args, **options):
    need("grpcurl")
    return run("grpcurl", *args, env=DIRECT, timeout=TIMEOUT, **options)


def encoded(**fields):
    return json.dumps({name: base64.b64encode(value).decode() for name, value in fields.items()})


def test_grpcurl_lists_describes_and_calls_by_reflection(daemon):
    assert "weir.v1.CacheService" in grpcurl("-plaintext", daemon.address, "list").stdout.split()
    assert "rpc Pipeline" in grpcurl("-plaintext", daemon.address, "describe").stdout
    grpcurl("-plaintext", "-d", encoded(key=b"k", value=b"v"), daemon.address,
            "weir.v1.CacheService/Put")
    assert daemon.get("k") == b"v"


def test_grpcurl_works_with_tls_and_tokens(secured):
    def put(token, **options):
        return grpcurl("-cacert", secured.ca_file, "-H", f"authorization: Bearer {token}", "-d",
                       encoded(key=b"k"), secured.port, "weir.v1.CacheService/Put", **options)

    assert json.loads(put(WRITER).stdout) == {"applied": True}
    assert "PermissionDenied" in put(READER, ok=False).stderr


def build_go(folder):
    """With Debian's libraries, so that it needs no network: golang-google-grpc-dev, and
    golang-github-golang-protobuf-1-5-dev in place of the 1.3 that it would otherwise bring."""
    need("go", "protoc", "protoc-gen-go", "protoc-gen-go-grpc")
    source = folder / "examples/go"
    env = {"GO111MODULE": "off", "GOPATH": f"{folder}:/usr/share/gocode"}
    run("go", "generate", "main.go", cwd=source, env=env)
    shutil.copytree(source, folder / "src/weirexample")
    assert run("gofmt", "-l", source / "main.go").stdout == ""
    run("go", "build", "-o", folder / "client", "weirexample", cwd=folder, env=env)
    return [folder / "client"]


def build_node(folder):
    need("node", "npm")
    run("npm", "install", "--no-audit", "--no-fund", "--ignore-scripts",
        cwd=folder / "examples/node")
    return ["node", folder / "examples/node/client.js"]


BUILDERS = {
    "python": lambda folder: [sys.executable, folder / "examples/client.py"],
    "c++": lambda folder: [BINARY.parent / "examples/weir_example_client"],
    "go": build_go,
    "node": build_node,
}


@pytest.fixture(scope="module", params=BUILDERS)
def example(request, tmp_path_factory):
    """Runs one of the examples with these variables."""
    folder = tmp_path_factory.mktemp("example")
    for name in ("examples", "proto"):
        shutil.copytree(ROOT / name, folder / name)
    command = BUILDERS[request.param](folder)
    return lambda ok=True, **env: run(
        *command, ok=ok, env={**DIRECT, "PYTHONPATH": str(FOLDER), **env}, timeout=TIMEOUT)


class LossyRelay(grpc.GenericRpcHandler):
    """Passes calls to a daemon, but loses the answer to the first increment."""

    def __init__(self, daemon):
        self.daemon = daemon
        self.increments = 0
        self.seconds_left = []

    def service(self, details):
        def relay(request, context):
            self.seconds_left.append(context.time_remaining())
            answer = self.daemon.channel.unary_unary(details.method)(request, timeout=TIMEOUT)
            if b"visits" in request:
                self.increments += 1
                if self.increments == 1:
                    context.abort(grpc.StatusCode.UNAVAILABLE, "the answer was lost")
            return answer

        return grpc.unary_unary_rpc_method_handler(relay)


def test_an_example_sets_deadlines_reads_a_large_value_and_counts_a_retry_once(example, daemon):
    relay, address = LossyRelay(daemon), free_address()
    server = grpc.server(ThreadPoolExecutor(1), [relay],
                         options=[("grpc.max_receive_message_length", -1)])
    server.add_insecure_port(address)
    server.start()
    try:
        assert example(WEIR_ADDRESS=address).stdout == "hello\n1\n"
    finally:
        server.stop(0).wait()
    assert relay.increments == 2 and daemon.get("visits") == b"1"
    assert len(relay.seconds_left) == 3 and max(relay.seconds_left) < 6
    assert len(daemon.get("photo")) > 4 * MIB
    assert 0 < daemon.cache.Get(pb.GetRequest(key=b"session"), timeout=TIMEOUT).ttl_ms <= 60_000
    assert example(WEIR_ADDRESS=daemon.address).stdout == "hello\n2\n"


def test_an_example_works_on_a_unix_socket(example, serve):
    assert example(WEIR_ADDRESS=serve(unix=True).address).stdout == "hello\n1\n"


def test_an_example_works_with_tls_and_a_token(example, secured, tmp_path):
    def run_with(token, ok):
        return example(ok, WEIR_ADDRESS=secured.port, WEIR_CA_FILE=secured.ca_file,
                       WEIR_TOKEN_FILE=written(tmp_path / "token", token + "\n"))

    assert "read_only" in run_with(READER, ok=False).stderr
    assert run_with(WRITER, ok=True).stdout == "hello\n1\n"
