"""Fixtures of the end-to-end tests. Run them with Debian's Python:

    /usr/bin/python3 -m pytest tests/e2e
"""

import os
import tempfile
from pathlib import Path

import pytest

from harness import TIMEOUT, Daemon
from stubs import ROOT

SANITIZER_REPORTS = ("Sanitizer:", "runtime error:")


@pytest.fixture
def new_daemon():
    """Makes Daemons that have not been started, and kills those that the test leaves running."""
    daemons = []
    # Not under tmp_path, whose long names would not fit in the path of a Unix socket.
    with tempfile.TemporaryDirectory(prefix="weir-") as folder:

        def make(**settings):
            daemons.append(Daemon(Path(folder, str(len(daemons))), **settings))
            return daemons[-1]

        yield make
        for daemon in daemons:
            daemon.disconnect()
            daemon.kill()
        for log in [daemon.log for daemon in daemons if daemon.process]:
            print(log)  # pytest shows it if the test has failed.
            assert not any(report in log for report in SANITIZER_REPORTS)


@pytest.fixture
def serve(new_daemon):
    """Makes Daemons that are serving: serve(memory={"size": "8MiB"}, store={"mode": ...})."""
    return lambda **settings: new_daemon(**settings).start()


@pytest.fixture
def daemon(serve):
    """A Daemon that is serving, with the default settings."""
    return serve()


@pytest.fixture
def catalog(new_daemon):
    """A serving Daemon that also has the read-only store "catalog", where b"k" is b"stored".

    That database keeps no write-ahead log, so store_locked("catalog") holds up its loads.
    """
    stores = {"default": {}, "catalog": {"mode": "read_only", "timeout": f"{TIMEOUT}s"}}
    daemon = new_daemon(stores=stores)
    daemon.sql("CREATE TABLE kv(key BLOB PRIMARY KEY, value BLOB)", store="catalog")
    daemon.sql("INSERT INTO kv VALUES (?, ?)", b"k", b"stored", store="catalog")
    return daemon.start()


@pytest.fixture(scope="session")
def traces():
    """The folder of public traces."""
    folder = Path(os.environ.get("WEIR_TRACES", ROOT.parent / "shared/traces"))
    if not folder.is_dir():
        pytest.skip(f"no traces in {folder}; set WEIR_TRACES")
    return folder


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Forms the groups of tests that run in one worker, and so share their servers.

    The modules that take their fixtures from one plugin are a group, and so is each other module.
    The former take longest, so they start first.
    """
    def plugins(item):
        return getattr(item.module, "pytest_plugins", [])

    items.sort(key=lambda item: not plugins(item))
    for item in items:
        item.add_marker(pytest.mark.xdist_group("+".join(plugins(item)) or item.module.__name__))


def forbid_skipping_in_ci(report):
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"CI=true allows no skip: {report.longrepr}"


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    forbid_skipping_in_ci((yield).get_result())


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    forbid_skipping_in_ci((yield).get_result())
