"""Sessions that a configuration file declares."""

import pytest

from app.sessions.declarations import declare, follow_wildcards
from tests.app.sessions.rig import config_of


@pytest.mark.parametrize("made_by_hand", [False, True])
async def test_an_entry_of_the_file_is_applied_only_when_it_has_changed(rig, made_by_hand):
    async def start_with(dt):
        rig.restart()
        await declare(rig.hub, {"id": "s", "dt": dt})
        return (await config_of(rig))["dt"]

    if made_by_hand:
        await rig.hub.create({"id": "s", "dt": 1})
    assert await start_with(1) == 1
    await rig.hub.patch("s", {"dt": 2})
    assert (await start_with(1), await start_with(2)) == (2, 2)
    await rig.hub.patch("s", {"dt": 3})
    assert (await start_with(2), await start_with(4), await start_with(1)) == (3, 4, 1)


async def test_a_wildcard_changes_only_the_sessions_that_it_made(rig):
    await rig.hub.create({"id": "by-hand", "dt": 1})
    for session, topic in {"by-hand": "a/+", "own": "a/+", "named": "a/+", "foreign": "b/+"}.items():
        assert await declare(rig.hub, {"id": session, "dt": 1}, topic) == []
    await follow_wildcards(rig.hub, {"a/+": [{"dt": 2}]}, named={"named"})
    assert await declare(rig.hub, {"id": "by-hand", "dt": 2}, "a/+") == ["dt"]
    assert [(await config_of(rig, it))["dt"] for it in ("by-hand", "own", "named", "foreign")] == [1, 2, 1, 1]
