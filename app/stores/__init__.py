"""Where sessions are kept."""

from app.settings import Settings, Sync
from app.stores.base import Store
from app.stores.sqlite import SQLiteStore


async def open_store(settings: Settings, only_reading: bool = False) -> Store:
    """Raises StartError. NATS may still be down afterwards: the store then connects when it can.

    With `only_reading` its format is not upgraded, and a server may be running on it.
    """
    if not settings.store:
        return SQLiteStore(settings.data, settings.sync is Sync.FULL, only_reading)
    from app.stores.nats.store import NatsStore

    store = NatsStore(settings, only_reading)
    await store.start()
    return store


def where(settings: Settings) -> str:
    """Ends a sentence on where sessions are kept. An address of NATS may hold a password, so none is given."""
    return "on NATS" if settings.store else f"in {settings.data}"
