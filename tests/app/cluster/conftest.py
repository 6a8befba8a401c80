import pytest

from tests.app.cluster.rig import MESSAGE_LIMIT, replicas_on
from tests.nats_nodes import Nodes


@pytest.fixture(scope="session")
def pair(tmp_path_factory):
    """Two replicas that keep a short history, on three nodes that take only small messages."""
    folder = tmp_path_factory.mktemp("cluster")
    with (
        Nodes(folder, extra=f"max_payload: {MESSAGE_LIMIT}") as nodes,
        replicas_on(nodes, folder, "--history", 2000) as both,
    ):
        yield both
