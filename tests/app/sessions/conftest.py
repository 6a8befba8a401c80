import pytest

from tests.app.sessions.rig import Rig


@pytest.fixture
async def rig(tmp_path):
    made = Rig(tmp_path)
    yield made
    await made.store.close()
