"""Origins and records to fill a store with."""

import random
import secrets

from app.stores.base import Origin, Record


def origin(session_id="a", data=b"made"):
    return Origin(session_id, secrets.token_hex(12), data)


def records(*sizes, after=(0, 0), length=20):
    """A record for each count of samples; 0 is a reset."""
    number, step = after[:2]
    made = []
    for size in sizes:
        number, step = number + 1, step + size
        made.append(Record(number, step, random.Random(number).randbytes(length)))
    return made


async def filled(store, log, session_id="a"):
    made = origin(session_id)
    assert await store.create(made)
    for record in log:
        await store.append(made, record)
    return made
