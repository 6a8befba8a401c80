"""The store's interface: for each session an origin, a log of records, and the latest snapshot."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

# Of everything that a store holds. A store is marked with it before anything is written, which keeps earlier releases
# out. What they wrote stays as it is, so each format keeps its reader.
FORMAT = 2


class Origin(NamedTuple):
    """What a session was created with. `key` is new each time, so it tells a re-created session from the old one."""

    id: str
    key: str
    data: bytes


class Record(NamedTuple):
    """One entry of a log. `number` counts them from 1. `step` is the session's step after it; only samples add any."""

    number: int
    step: int
    data: bytes


Append = tuple[Origin, Record]


class Behind(Exception):
    """Someone else has appended first. Catch up, and try again."""


class Store(ABC):
    """Any call may raise Unavailable, and a create, a delete or an append has then changed nothing.

    A call that reads or writes under an origin raises NoSession once that session is deleted.
    """

    shared = False  # whether other servers write to it too

    def __init__(self) -> None:
        # A shared store calls this with a followed session's id when another server may have changed or deleted it.
        self.on_change: Callable[[str], None] = lambda session_id: None

    @abstractmethod
    async def create(
        self, origin: Origin, records: Sequence[Record] = (), snapshot: Record | None = None, replace: bool = False
    ) -> bool:
        """False, and nothing changes, if the id is taken. An imported session appears with its past, or not at all.

        With `replace`, a session that has the id is deleted in the same step.
        """

    @abstractmethod
    async def find(self, session_id: str) -> Origin | None: ...

    @abstractmethod
    async def ids(self, after: str, limit: int) -> list[str]:
        """The first ids that sort after `after`."""

    @abstractmethod
    async def count(self) -> int: ...

    @abstractmethod
    async def delete(self, origin: Origin) -> None: ...

    @abstractmethod
    async def append(self, origin: Origin, record: Record, repeatable: bool = False) -> None:
        """Store the record if the log ends at `record.number - 1`, and raise Behind if it does not.

        A shared store that loses touch in mid-write waits until it knows the outcome. If the record is `repeatable`,
        so that a second copy would be recognised, it may instead raise Unavailable and hold the record after all.
        """

    def takes_together(self, count: int) -> bool:
        """Whether so many records should go to `append_together` now."""
        return False

    def append_together(self, appends: Sequence[Append]) -> bool:
        """A record each for several sessions, in one write and with no wait. If False, nothing has changed."""
        return False

    @abstractmethod
    async def read(self, origin: Origin, after_step: int, steps: int) -> list[Record]:
        """Consecutive records, from the first kept one whose step is above `after_step`.

        It may stop once they reach `steps` steps further, or earlier, but is empty only if there is none.
        """

    @abstractmethod
    async def tail(self, origin: Origin, number: int, step: int) -> list[Record]:
        """All kept records after the one with this number and step. A shared store answers with the latest truth."""

    @abstractmethod
    async def last(self, origin: Origin) -> Record | None: ...

    @abstractmethod
    async def save_snapshot(self, origin: Origin, snapshot: Record, drop_to_step: int) -> None:
        """Keep the state after record `snapshot.number`, unless a later one is kept already.

        Then drop the records whose step is `drop_to_step` or less, which is always below `snapshot.step`.
        """

    @abstractmethod
    async def load_snapshot(self, origin: Origin) -> Record | None: ...

    async def follow(self, origin: Origin, on_note: Callable[[bytes], None]) -> None:  # noqa: B027
        """Hear of other servers' changes to this session, and what they `tell`. Either may be lost on the way."""

    def unfollow(self, origin: Origin) -> None: ...  # noqa: B027

    async def follow_all(self, on_change: Callable[[str], None]) -> None:  # noqa: B027
        """Hear the id of any session that another server creates, changes or deletes. It may be lost on the way."""

    def unfollow_all(self) -> None: ...  # noqa: B027

    async def tell(self, origin: Origin, note: bytes) -> None:  # noqa: B027
        """Pass a note, which is not empty, to the other servers that follow this session. Never raises."""

    @abstractmethod
    async def ready(self) -> bool:
        """Whether a write would succeed now. Never raises."""

    def stop_waiting(self) -> None:  # noqa: B027
        """From now on a call does not sit out an outage, and a write in doubt raises OutcomeUnknown."""

    @abstractmethod
    async def close(self) -> None: ...
