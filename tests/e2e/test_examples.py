"""The programs in examples/."""

import os
import subprocess
import sys

from harness import BINARY, TIMEOUT
from stubs import FOLDER, ROOT


def output_of(*command, **env):
    return subprocess.run(command, env={**os.environ, **env}, stdout=subprocess.PIPE, text=True,
                          timeout=TIMEOUT, check=True).stdout


def test_the_python_client(daemon):
    printed = output_of(sys.executable, ROOT / "examples/client.py", PYTHONPATH=str(FOLDER),
                        WEIR_ADDRESS=daemon.address, no_proxy="127.0.0.1")
    assert printed == "hello\n1\n"
    assert daemon.get("greeting") == b"hello"


def test_the_cpp_client(daemon):
    assert output_of(BINARY.parent / "examples/weir_example_client", daemon.address) == "hello\n1\n"
    assert daemon.get("greeting") == b"hello"
