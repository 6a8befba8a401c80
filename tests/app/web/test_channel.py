"""The channel unpacks and packs frames itself. The websockets library is the other side, and the judge."""

import random
from unittest import mock

import pytest
from websockets.frames import Frame, Opcode

from tests.app.web.links import LARGEST, Link

SIZES = [0, 1, 124, 125, 126, 127, 300, 65_535, 65_536, LARGEST]


async def echo(channel):
    while messages := await channel.take():
        await channel.give(messages)


@pytest.fixture
async def link():
    link = await Link.open(echo)
    yield link
    await link.close()


def wire(opcode, data, fin=True, mask=True):
    return Frame(opcode, data, fin).serialize(mask=mask)


@pytest.mark.parametrize("seed", range(30))
async def test_messages_come_whole_and_in_order_wherever_the_bytes_are_cut(link, seed):
    rng, stream, messages, pings = random.Random(seed), b"", [], []
    for _ in range(12):
        size = rng.choice(SIZES)
        message = "".join(rng.choices("ab€", k=size // 3)).encode().ljust(size, b"c")
        cuts = [0, *sorted(rng.choices(range(size + 1), k=rng.choice([0, 0, 1, 3]))), size]
        for part in range(len(cuts) - 1):
            opcode = Opcode.CONT if part else rng.choice([Opcode.TEXT, Opcode.BINARY])
            stream += wire(opcode, message[cuts[part] : cuts[part + 1]], fin=part == len(cuts) - 2)
            if rng.random() < 0.3 and size < LARGEST:
                pings.append(rng.randbytes(1))
                stream += wire(Opcode.PING, pings[-1])
        messages.append(message)
    pieces, at = [], 0
    while at < len(stream):
        pieces.append(stream[at : (at := at + rng.choice([1, 1, 2, 5, 200, 40_000]))])
    heard = await link.exchange(*pieces)
    assert [frame.data for frame in heard if frame.opcode is Opcode.TEXT] == messages
    assert [frame.data for frame in heard if frame.opcode is Opcode.PONG] == pings


@pytest.mark.parametrize("size", SIZES)
async def test_a_header_may_arrive_byte_by_byte(link, size):
    frame = wire(Opcode.TEXT, b"x" * size)
    (heard,) = await link.exchange(*(frame[k : k + 1] for k in range(min(16, len(frame)))), frame[16:])
    assert heard.data == b"x" * size


@pytest.mark.parametrize(
    ("bad", "code"),
    [
        (wire(Opcode.TEXT, b"1", mask=False), 1002),
        (b"\xc1" + wire(Opcode.TEXT, b"1")[1:], 1002),  # a reserved bit
        (wire(Opcode.CONT, b"1"), 1002),
        (wire(Opcode.TEXT, b"1", fin=False) + wire(Opcode.TEXT, b"2"), 1002),
        (wire(Opcode.TEXT, b"\xff"), 1007),
        (wire(Opcode.TEXT, b"\xe2", fin=False) + wire(Opcode.CONT, b"1"), 1007),
        (wire(Opcode.BINARY, bytes(LARGEST + 1))[:14], 1009),
        (b"\x81\xff" + b"\x7f" * 12, 1009),
        (wire(Opcode.BINARY, bytes(LARGEST), fin=False) + wire(Opcode.CONT, b"1"), 1009),
        (wire(Opcode.CLOSE, (1000).to_bytes(2)), 1000),
    ],
    ids=range(10),
)
async def test_nothing_is_taken_after_a_breach_of_the_protocol_or_a_close(link, bad, code):
    with mock.patch.object(link.channel, "give", wraps=link.channel.give) as give:
        await link.exchange(wire(Opcode.TEXT, b"before") + bad + wire(Opcode.TEXT, b"after") + wire(Opcode.PING, b""))
    give.assert_called_once_with([b"before"])
    assert link.client.close_rcvd.code == code and link.transport.close.called


async def test_reading_pauses_behind_a_backlog_and_writing_behind_a_full_buffer(link):
    link.channel.pause_writing()
    for text in (b"1", b"2", b"3"):
        assert await link.exchange(wire(Opcode.TEXT, text)) == []
    assert (link.transport.pause_reading.call_count, link.transport.resume_reading.call_count) == (1, 0)
    link.channel.resume_writing()
    assert [frame.data for frame in await link.exchange()] == [b"1", b"2", b"3"]
    assert link.transport.resume_reading.call_count == 1
