"""Runs the programs that the checks need beside Weir."""

import os
import shutil
import subprocess

import pytest


def need(*programs):
    """Skips the test unless each is on PATH."""
    missing = [name for name in programs if shutil.which(name) is None]
    if missing:
        pytest.skip(f"not on PATH: {', '.join(missing)}")


def need_root():
    if os.geteuid() != 0:
        pytest.skip("only root can mount and chroot")


def run(*command, ok=True, stdin="", env=None, cwd=None, timeout=600):
    """Runs a command to its end. It must succeed, or with ok=False fail; None allows both."""
    done = subprocess.run([str(word) for word in command], input=stdin, capture_output=True,
                          text=True, env={**os.environ, **(env or {})}, cwd=cwd, timeout=timeout)
    assert ok in (None, done.returncode == 0), (
        f"{command} exited with {done.returncode}:\n{done.stdout[-4000:]}{done.stderr[-4000:]}")
    return done
