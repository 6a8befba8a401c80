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
