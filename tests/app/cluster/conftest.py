import pytest

from tests.app.cluster.rig import MESSAGE_LIMIT, replicas_on
from tests.nats_nodes import Nodes


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    """Three that take only small messages."""
    with Nodes(tmp_path_factory.mktemp("nats"), extra=f"max_payload: {MESSAGE_LIMIT}") as running:
        yield running


@pytest.fixture(scope="module")
def pair(nodes, tmp_path_factory):
    with replicas_on(nodes, tmp_path_factory.mktemp("cluster")) as both:
        yield both
