"""Where sessions are kept."""

from app.settings import Settings, Sync
from app.stores.base import Store
from app.stores.sqlite import SQLiteStore


async def open_store(settings: Settings) -> Store:
    """Raises StartError. NATS may still be down afterwards: the store then connects when it can."""
    if not settings.store:
        return SQLiteStore(settings.data, survive_power_loss=settings.sync is Sync.FULL)
    from app.stores.nats.store import NatsStore

    store = NatsStore(settings)
    await store.start()
    return store


def where(settings: Settings) -> str:
    """Ends a sentence on where sessions are kept. An address of NATS may hold a password, so none is given."""
    return "on NATS" if settings.store else f"in {settings.data}"
