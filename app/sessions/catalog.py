"""Says how a stored session stands, without bringing its filter into memory."""

import time
from collections.abc import AsyncIterator

from app.errors import Damaged, TooNew
from app.sessions import alarms, history
from app.sessions.packing import damaged, pack, unpack_definition, unpack_entry, unpack_state
from app.sessions.stored import Change, Definition, Entry
from app.stores.base import Origin, Record, Store
from app.wire.messages import SessionInfo

_CACHE_BYTES = 32 << 20
_IDS_AT_ONCE = 1000


def describe(definition: Definition, last: Record | None = None, entry: Entry | None = None) -> SessionInfo:
    """A session's document. `entry` is that of the last record."""
    it, step = definition, last.step if last else 0
    info = SessionInfo(
        it.config["id"], it.config, it.names, it.channels, it.created, step, None, None, None, it.retuned, it.given, {}
    )
    info.alarms = alarms.standing(definition, entry)
    if latest := entry and entry.latest:
        info.age, info.rate = max(time.time() - latest.arrival, 0.0), latest.rate
        if all(until < step for until, _ in definition.earlier_names):  # else it is of other states
            (info.latest,) = history.with_y(latest, step, details=False)
    return info


class Catalog:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._changed: dict[tuple[str, int], bytes] = {}  # definitions, by key and revision
        self._cached_bytes = 0

    async def ids(self) -> AsyncIterator[list[str]]:
        """All of them, in pages."""
        page = [""]
        while page := await self._store.ids(page[-1], _IDS_AT_ONCE):
            yield page

    async def describe(self, origin: Origin) -> SessionInfo:
        return describe(*await self.standing(origin))

    async def definition(self, origin: Origin) -> Definition:
        return (await self.standing(origin))[0]

    async def standing(self, origin: Origin) -> tuple[Definition, Record | None, Entry | None]:
        last = await self._store.last(origin)
        entry = last and unpack_entry(last.data)
        if entry is None or not entry.revision:
            return unpack_definition(origin.data), last, entry
        if isinstance(entry, Change):
            return entry.definition, last, entry
        key = origin.key, entry.revision
        if (data := self._changed.get(key)) is None:
            data = pack(await self._look_up(origin, entry.revision))
            if self._cached_bytes > _CACHE_BYTES:
                self._changed, self._cached_bytes = {}, 0
            self._changed[key], self._cached_bytes = data, self._cached_bytes + len(data)
        return unpack_definition(data), last, entry

    async def _look_up(self, origin: Origin, revision: int) -> Definition:
        """The snapshot has it, or the log since. A second look finds what trimming has moved from one to the other."""
        for _ in range(2):
            number = step = 0
            if snapshot := await self._store.load_snapshot(origin):
                try:
                    state, (number, step, _) = unpack_state(snapshot.data), snapshot
                    if state.definition and state.revision >= revision:
                        return state.definition
                except TooNew:
                    raise
                except Damaged:
                    pass
            for record in await self._store.tail(origin, number, step):
                if record.number == revision and isinstance(entry := unpack_entry(record.data), Change):
                    return entry.definition
        raise damaged("its latest configuration is missing")
