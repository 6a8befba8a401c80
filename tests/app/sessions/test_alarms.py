"""How a session's alarms stand between its replies."""

import time

from tests.app.sessions.rig import BOUNDED, KALMAN, outcomes


async def statuses(rig):
    rig.restart()
    return {name: alarm["status"] for name, alarm in (await rig.hub.describe("s")).alarms.items()}


async def test_limits_stand_without_a_reply_and_follow_a_patch_with_the_last_input_held(rig):
    model, prior = {"type": "linear", "A": 1, "B": 1, "C": 1}, {"lower": 0, "upper": 1}
    await rig.hub.create(BOUNDED | {"model": model, "disturbance": 0, "prior": prior, "alarms": {"a": {"above": 2}}})
    assert await statuses(rig) == {"a": "clear"}
    await rig.send([{"y": 1, "t": 0}, {"y": 3, "u": 2, "t": 1e6}])
    assert outcomes(await rig.send([{"y": 5, "t": 2}])) == ["out_of_order"]
    assert await statuses(rig) == {"a": "certain"}
    await rig.hub.patch("s", {"alarms": {"a": {"above": 4}, "b": {"above": 10, "within": 4}}})
    assert await statuses(rig) == {"a": "clear", "b": "certain"} and (await rig.hub.describe("s")).retuned is None
    await rig.hub.patch("s", {"sensor": {"bound": 5}})
    assert await statuses(rig) == {"a": "clear", "b": "possible"}
    assert list((await rig.send([{"y": 3, "t": 1e6}]))[0]["alarms"]) == ["a", "b"]
    await (await rig.hub.get("s")).reset()
    assert await statuses(rig) == {"a": "clear", "b": "clear"}


async def test_silence_counts_from_the_last_measurement(rig, monkeypatch):
    await rig.hub.create(KALMAN | {"alarms": {"quiet": {"silent": 600}}})
    start = (await rig.hub.describe("s")).created

    async def after(seconds):
        monkeypatch.setattr(time, "time", lambda: start + seconds)
        return (await statuses(rig))["quiet"]

    assert (await after(599), await after(601)) == ("clear", "certain")
    assert "alarms" not in (await rig.send([{"y": 1}]))[0]
    assert await after(1100) == "clear"
    await rig.send([{"y": None}, {"y": [None]}])
    await rig.hub.patch("s", {"dt": 2})
    await (await rig.hub.get("s")).reset()
    assert (await after(1200), await after(1202)) == ("clear", "certain")
