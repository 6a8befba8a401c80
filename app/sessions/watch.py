"""Follows a session's estimates. A watcher pulls them from the log at its own pace, so it cannot slow a producer."""

import asyncio
from collections.abc import AsyncGenerator

from app.errors import Unavailable
from app.sessions import history
from app.sessions.session import Session
from app.wire import replies
from app.wire.messages import Estimate

# A shared store's news of a change can be lost, so a watcher also asks now and then.
_POLL_SECONDS = 1.0


async def follow(session: Session, after: int, details: bool) -> AsyncGenerator[list[bytes], None]:
    """Every estimate after that step, in batches. It ends only by raising the reason why the session did."""
    changed = asyncio.Event()
    session.listeners.add(changed.set)
    session.want_details += details
    try:
        while not session.ended:
            changed.clear()
            try:
                if details:
                    await session.peers.ask_for_details()
                found = await _next(session, after, details)
                if found:
                    gap = history.gap(after, found[0].step)
                    yield list(map(replies.encode, [gap, *found] if gap else found))
                    after = found[-1].step
                    await asyncio.sleep(0)
                else:
                    await _wait(session, changed)
            except Unavailable:
                await asyncio.sleep(_POLL_SECONDS)
        raise session.ended.with_traceback(None)
    finally:
        session.listeners.discard(changed.set)
        session.want_details -= details


async def _next(session: Session, after: int, details: bool) -> list[Estimate]:
    last = session.last_record
    if session.step <= after:
        return []
    if last is not None and last.step - after <= history.PAGE:
        found = history.estimates_in([last], after, details)
        if found and found[0].step == after + 1:
            return found
    return history.estimates_in(await session.store.read(session.origin, after, history.PAGE), after, details)


async def _wait(session: Session, changed: asyncio.Event) -> None:
    try:
        await asyncio.wait_for(changed.wait(), _POLL_SECONDS if session.store.shared else None)
    except TimeoutError:
        await session.refresh()
