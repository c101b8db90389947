"""Checks that are too slow or need too much for every CI run. scripts/check-deploy runs them.

They have the harness and the fixtures of tests/e2e.
"""

import tempfile

import pytest

import containers
import postgres
from cluster import Cluster
from programs import need, need_root

pytest_plugins = ["e2e.conftest"]


def pytest_addoption(parser):
    parser.addoption("--reuse-image", action="store_true", help="use the image of the last run")
    parser.addoption("--pod-monitor-crd", help="the Prometheus Operator's podmonitors.yaml")


@pytest.fixture(scope="session")
def built_image(request):
    need_root()
    need("buildah", "ip")
    if not request.config.getoption("--reuse-image"):
        containers.build_image()
    image = containers.Image()
    yield image
    containers.buildah("rm", image.name)


@pytest.fixture
def image(built_image):
    """The Dockerfile's image. The test runs in a network of its own."""
    with containers.own_network():
        yield built_image
        built_image.kill_containers()


@pytest.fixture
def database(image):
    """An empty PostgreSQL database in the network of `image`."""
    with tempfile.TemporaryDirectory(prefix="weir-postgres-") as folder:
        server = postgres.Server(postgres.find_programs(), folder).start()
        yield server.new_database()
        server.stop(crash=True)


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    need("etcd", "kube-apiserver", "kube-controller-manager", "kubectl")
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        yield cluster.start()
    finally:
        cluster.stop()
