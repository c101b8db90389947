"""What docs/stores.md tells a user to do, run as it is written there."""

import concurrent.futures
import re
import subprocess
import textwrap

import pytest

from harness import BINARY, TIMEOUT, weir
from postgres import ENVIRONMENT
from stubs import ROOT

pytest_plugins = ["postgres"]


def listing(start):
    """The page's block of code that starts so."""
    blocks = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs/stores.md").read_text(), re.DOTALL)
    return next(block for block in map(textwrap.dedent, blocks) if block.startswith(start))


@pytest.fixture
def counters(new_daemon, database):
    """A Daemon that has not been started, set up by the page's first steps."""
    database.sql(listing("CREATE TABLE users"))
    database.sql(listing("CREATE ROLE weir"))
    daemon = new_daemon(env={"PGPASSWORD": "change-me"})
    example = (ROOT / "config/postgres.yaml").read_text()
    assert re.sub(r" *#.*", "", example).strip() == listing("stores:").strip()
    ours = example.replace(":5432/app", f":{database.server.port}/{database.name}")
    daemon.config_path.write_text(f"{ours}listen: {daemon.address}\nmetrics: off\n")
    daemon.write_config = lambda: daemon.config_path
    yield daemon
    daemon.kill()
    database.sql("DROP OWNED BY weir; DROP ROLE weir")


def test_from_an_existing_table_to_a_running_cache(counters, database):
    checked = weir("check", "-c", counters.config_path, env=counters.env, cwd=counters.folder)
    printed = re.sub(r"  note: the server has fsync off.*\n", "", checked.stdout)
    place = f":{database.server.port}/{database.name}"
    assert listing("$ export").endswith(printed.replace(place, ":5432/app"))
    assert counters.start().cli("incr", 7).stdout == "101\n"
    counters.stop()
    assert database.sql("TABLE users") == "7|Ada|101"


def test_a_billing_job_charges_each_call_once(counters, database):
    database.sql(listing("ALTER TABLE users ADD billed") + "INSERT INTO users VALUES (8, 'Bob')")
    counters.start()
    path = f"{BINARY.parent}:{database.server.programs}:{ENVIRONMENT['PATH']}"
    env = {**ENVIRONMENT, "PATH": path, "WEIR_ADDRESS": counters.address,
           "DATABASE_URL": database.url}

    def bill():
        subprocess.run(["sh", "-c", listing("weir flush")], env=env, check=True, timeout=TIMEOUT)

    def charged():
        return database.sql("SELECT sum(calls) FROM charges GROUP BY user_id ORDER BY user_id")

    calls = 0
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        jobs = [pool.submit(bill) for _ in range(8)]
        while calls < 10 or not all(job.done() for job in jobs):
            counters.increment("7")
            calls = counters.increment("8")
    assert [job.exception() for job in jobs] == [None] * 8
    counters.kill()
    counters.start()
    for _ in range(2):
        bill()
        assert charged() == f"{100 + calls}\n{calls}"
    assert counters.get("8") == b"%d" % calls
