"""What the interface promises, asked of each implementation."""

import asyncio
import random

import pytest

from app.errors import NoSession
from app.stores.base import Behind, Record
from tests.app.stores.logs import filled, origin, records


async def test_an_id_is_taken_once(store):
    rivals = [origin("a", bytes([i])) for i in range(5)]
    won = await asyncio.gather(*map(store.create, rivals))
    assert sum(won) == 1
    assert await store.find("a") == rivals[won.index(True)]
    assert not await store.create(origin("a"), records(1, 1))
    assert await store.last(rivals[won.index(True)]) is None
    assert await store.find("b") is None
    assert await store.count() == 1
    assert await store.ready()


async def test_ids_are_paged_in_order_whatever_their_dots(store):
    ids = ["a", "a.b", "a.b.c", "a..b", ".a", "a.", "a-b", "a_b", "A", "probe", "0", "z" * 64]
    assert (await store.ids("", 5), await store.count()) == ([], 0)
    made = {session_id: await filled(store, [], session_id) for session_id in ids}
    assert await store.ids("", 100) == sorted(ids)
    assert await store.ids("a.", 2) == ["a..b", "a.b"]
    assert await store.ids("z" * 64, 2) == []
    assert [await store.find(session_id) for session_id in ids] == list(made.values())

    await store.delete(made["a.b"])
    await store.create(origin("new"))  # the count is as it was
    assert await store.ids("", 100) == sorted({*ids, "new"} - {"a.b"})
    await store.delete(made["a"])
    assert await store.ids("", 100) == sorted({*ids, "new"} - {"a.b", "a"})
    assert await store.count() == len(ids) - 1


async def test_an_append_needs_the_next_number(store):
    log = records(2, 0, 3)
    made = await filled(store, [])
    with pytest.raises(Behind):
        await store.append(made, log[1])
    for record in log:
        await store.append(made, record)
    for number in (1, 3, 5):
        with pytest.raises(Behind):
            await store.append(made, Record(number, 9, b"late"))
    assert await store.tail(made, 0, 0) == log
    assert await store.last(made) == log[-1]


async def test_one_of_racing_appends_is_stored(store):
    made, winners = await filled(store, []), []
    for number in range(1, 21):
        rivals = [Record(number, number, bytes([i])) for i in range(4)]
        outcomes = await asyncio.gather(*(store.append(made, one) for one in rivals), return_exceptions=True)
        assert sorted(type(outcome).__name__ for outcome in outcomes) == ["Behind"] * 3 + ["NoneType"]
        winners.append(rivals[outcomes.index(None)])
    assert await store.tail(made, 0, 0) == winners


async def test_reads_agree_with_a_list_before_and_after_reopening(opener, where):
    rng = random.Random(1)
    store = await opener(**where)
    log = records(0, *rng.choices([0, 1, 1, 7, 500], k=80))
    made, other = await filled(store, []), await filled(store, [], "other")
    for record in log:
        await store.append(made, record)
        await store.append(other, record._replace(data=b"other"))
    cut = log[30].step
    await store.save_snapshot(made, log[60], cut)
    kept = [record for record in log if record.step > cut]

    for _ in range(2):
        assert await store.load_snapshot(made) == log[60]
        for after in [0, cut, log[-1].step, log[-1].step + 1, *rng.sample(range(log[-1].step), 15), log[50].step]:
            expected = [record for record in kept if record.step > after]
            found = await store.read(made, after, 100)
            assert found == expected[: len(found)]
            assert bool(found) == bool(expected)
        for record in rng.sample(log, 15):
            assert await store.tail(made, *record[:2]) == [one for one in kept if one.number > record.number]
        assert len(await store.tail(other, 0, 0)) == len(log)
        await store.close()
        store = await opener(**where)
    await store.append(made, *records(1, after=log[-1]))


async def test_only_the_latest_snapshot_is_kept(store):
    log = records(1, 1, 1, 0)
    made = await filled(store, log)
    assert await store.load_snapshot(made) is None
    await store.save_snapshot(made, Record(2, 2, b"two"), -8)
    await store.save_snapshot(made, Record(4, 3, b"four"), 2)
    await store.save_snapshot(made, Record(3, 3, b"three"), 0)
    assert await store.load_snapshot(made) == Record(4, 3, b"four")
    assert await store.tail(made, 0, 0) == log[2:]


async def test_sizes_have_no_limit(store):
    made = origin(data=random.Random(0).randbytes(1_100_000))
    log = records(1, length=2_200_000)
    for length in ((1 << 20) - 1100, (1 << 20) - 900, 1 << 20):  # around the largest message of NATS
        log += records(1, after=log[-1], length=length)
    await store.create(made)
    for record in log:
        await store.append(made, record)
    assert await store.find("a") == made
    assert await store.tail(made, 0, 0) == log
    for record in (log[0], log[3]):
        await store.save_snapshot(made, record, record.step - 2)
        assert await store.load_snapshot(made) == record
    assert await store.tail(made, 0, 0) == log[2:]
    assert await store.last(made) == log[3]


async def test_a_deleted_session_stays_apart_from_its_successor(store):
    log = records(1, 1)
    old = await filled(store, log)
    await store.save_snapshot(old, log[1], 1)
    await store.delete(old)
    assert (await store.find("a"), await store.count(), await store.ids("", 9)) == (None, 0, [])
    new = await filled(store, [])
    for call, *arguments in [
        (store.append, Record(3, 3, b"late")),
        (store.append, log[0]),
        (store.read, 0, 10),
        (store.tail, 2, 2),
        (store.last,),
        (store.save_snapshot, log[1], 1),
        (store.load_snapshot,),
        (store.delete,),
    ]:
        with pytest.raises(NoSession):
            await call(old, *arguments)
    assert (await store.find("a"), await store.last(new), await store.load_snapshot(new)) == (new, None, None)


async def test_a_session_is_replaced_in_one_step(store):
    old, log = await filled(store, records(1)), records(2, 2)
    await store.save_snapshot(old, Record(1, 1, b"old"), 0)
    for new in (origin(), origin(), origin("b")):
        assert await store.create(new, log, replace=True)
        found = await store.find(new.id), await store.tail(new, 0, 0), await store.load_snapshot(new)
        assert found == (new, log, None)
    with pytest.raises(NoSession):
        await store.append(old, Record(2, 2, b"late"))
    await store.delete(await store.find("a"))
    assert (await store.ids("", 9), await store.count()) == (["b"], 1)


async def test_a_session_is_created_with_a_trimmed_past(store):
    log = records(*[1, 0, 3] * 700, after=(4000, 9000), length=200)
    made = origin()
    assert await store.create(made, log, log[1500])
    assert await store.load_snapshot(made) == log[1500]
    assert await store.tail(made, 0, 0) == log
    assert await store.tail(made, *log[1500][:2]) == log[1501:]
    assert (await store.read(made, log[1001].step, 1))[0] == log[1002]
    assert await store.last(made) == log[-1]
    (more,) = records(1, after=log[-1])
    await store.append(made, more)
    await store.save_snapshot(made, more, log[-1].step)
    assert await store.tail(made, 0, 0) == [more]
