"""deploy/kubernetes: applied to a real API server, and the pods that it makes run in the image."""

import urllib.request

import pytest

from cluster import Pod
from clusters import Cluster
from credentials import TOKENS, WRITER, written
from harness import wait_until
from stubs import ROOT

MANIFESTS = ROOT / "deploy/kubernetes"
PODS = {"sidecar.yaml": 1, "replicas.yaml": 3, "router.yaml": 3}


@pytest.fixture(scope="module")
def workloads(cluster):
    applied = {}
    for path in MANIFESTS.iterdir():
        namespace = cluster.new_namespace()
        cluster.kubectl("apply", "-n", namespace, "--validate=strict", "-f", path)
        applied[path.name] = cluster.await_workload(namespace, PODS[path.name])
    return applied


@pytest.fixture
def new_pod(workloads, image, database, tmp_path):
    secrets = {"weir-store": {"url": database.url}}
    return lambda name="sidecar.yaml": Pod(workloads[name], image, tmp_path, secrets)


def counted(pod):
    """The values that Weir has acknowledged to the application, which prints them."""
    return [int(line) for line in pod.containers["app"].log.splitlines() if line.isdigit()]


def test_the_namespace_refuses_a_pod_that_is_not_restricted(cluster):
    text = (MANIFESTS / "sidecar.yaml").read_text().replace("Escalation: false", "Escalation: true")
    refusal = cluster.kubectl("apply", "-n", cluster.new_namespace(), "--dry-run=server", "-f", "-",
                              stdin=text, ok=False)
    assert "PodSecurity" in refusal.stderr


@pytest.mark.parametrize("name", PODS)
def test_weir_is_a_native_sidecar_with_room_to_run_and_drain(workloads, name):
    assert workloads[name].spec["initContainers"][0]["restartPolicy"] == "Always"
    workloads[name].check_room_to_run_and_drain(application_seconds=30)


def test_case_18_the_sidecar_outlives_the_application_and_then_drains(new_pod, database):
    pod = new_pod().start()
    wait_until(lambda: counted(pod), "the application to write")
    assert database.rows("weir_kv") == {}
    pod.stop()
    assert database.rows("weir_kv") == {b"seconds": b"%d" % counted(pod)[-1], b"stopped": b"yes"}


def test_case_18_if_the_sidecar_is_killed_first_the_journal_has_the_rest(new_pod, database):
    killed = new_pod().start()
    wait_until(lambda: len(counted(killed)) >= 2, "the application to write")
    killed.containers["weir"].kill()
    killed.containers["app"].kill()
    assert database.rows("weir_kv") == {}

    successor = new_pod().start()
    # An increment that the kill left unanswered may have been applied.
    assert wait_until(lambda: counted(successor))[0] - counted(killed)[-1] in (1, 2)
    successor.stop()
    assert database.rows("weir_kv")[b"seconds"] == b"%d" % counted(successor)[-1]


def test_start_up_holds_the_application_back_but_a_later_outage_fails_no_probe(new_pod, database):
    pod = new_pod()
    with database.server.down():
        pod.launch("weir")
        wait_until(lambda: pod.passes("livenessProbe"), "the daemon to answer")
        assert not pod.passes("startupProbe")
    wait_until(lambda: pod.passes("startupProbe"), "the daemon to serve")

    weir = pod.containers["weir"]
    with database.server.down():
        weir.exec("weir", "get", "uncached", ok=False)
        wait_until(lambda: "STORE DOWN" in weir.exec("weir", "stats").stdout, "the outage")
        assert pod.passes("readinessProbe") and pod.passes("livenessProbe")
    weir.kill()
    weir.exec(*pod.probe("livenessProbe"), ok=False)


def test_a_replica_writes_through_and_another_reads_it(new_pod, workloads, database):
    first = new_pod("replicas.yaml").start()
    wait_until(lambda: "hello" in first.containers["app"].log, "the application to read")
    first.containers["app"].exec("weir", "put", "k", "v")
    first.containers["weir"].kill()
    assert database.rows("weir_shared") == {b"greeting": b"hello", b"k": b"v"}

    second = new_pod("replicas.yaml").start()
    assert second.containers["app"].exec("weir", "get", "k").stdout == "v"
    port = workloads["replicas.yaml"].pod["metadata"]["annotations"]["prometheus.io/port"]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert b"weir_serving 1" in direct.open(f"http://127.0.0.2:{port}/metrics").read()
    second.stop()


def test_a_router_with_the_manifests_settings_reaches_members(workloads, new_daemon, tmp_path):
    """Its addresses and files are replaced, so that no name is looked up."""
    token = {"token_file": written(tmp_path / "token", WRITER)}
    members = Cluster(new_daemon, {"path": str(tmp_path / "shared.db")}, partitions=token,
                      auth={"tokens_file": written(tmp_path / "tokens", TOKENS)})
    for member in members.members:
        member.start()
    router, config = new_daemon(unix=True), workloads["router.yaml"].config
    router.config = {**config, "listen": router.config["listen"], "metrics": "off",
                     "partitions": {**config["partitions"], "address": members.template, **token}}
    assert router.start().increment("seconds") == 1
