"""The programs in examples/."""

import os
import subprocess
import sys

from harness import BINARY, TIMEOUT
from stubs import FOLDER, ROOT, pb


def output_of(*command, **env):
    return subprocess.run(command, env={**os.environ, **env}, stdout=subprocess.PIPE, text=True,
                          timeout=TIMEOUT, check=True).stdout


def ttl_of_session(daemon):
    return daemon.cache.Get(pb.GetRequest(key=b"session"), timeout=TIMEOUT).ttl_ms


def test_the_python_client(daemon):
    printed = output_of(sys.executable, ROOT / "examples/client.py", PYTHONPATH=str(FOLDER),
                        WEIR_ADDRESS=daemon.address, no_proxy="127.0.0.1")
    assert printed == "hello\n1\n"
    assert daemon.get("greeting") == b"hello"
    assert 0 < ttl_of_session(daemon) <= 60_000


def test_the_cpp_client(daemon):
    assert output_of(BINARY.parent / "examples/weir_example_client", daemon.address) == "hello\n1\n"
    assert daemon.get("greeting") == b"hello"
    assert 0 < ttl_of_session(daemon) <= 60_000


def test_the_python_accounts(daemon):
    daemon.put("account:ann", "100")
    daemon.put("account:cy", "7")
    daemon.put("other", "1")
    daemon.flush()
    printed = output_of(sys.executable, "-B", ROOT / "examples/accounts.py", PYTHONPATH=str(FOLDER),
                        WEIR_ADDRESS=daemon.address, no_proxy="127.0.0.1")
    assert printed == "account:ann 95\naccount:bob 5\naccount:cy 7\n"
