import pytest

from tests.app.sources.brokers import Mosquitto


@pytest.fixture
def broker(program, tmp_path):
    running = Mosquitto(program("mosquitto"), tmp_path).start()
    yield running
    running.stop()
