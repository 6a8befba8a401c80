import pytest

from tests.app.sources.brokers import Mosquitto


@pytest.fixture
def broker(program, tmp_path):
    with Mosquitto(program("mosquitto"), tmp_path) as running:
        yield running
