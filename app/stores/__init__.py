"""Where sessions are kept."""

from app.settings import Settings, Sync
from app.stores.base import Store
from app.stores.sqlite import SQLiteStore


async def open_store(settings: Settings) -> Store:
    """Raises StartError."""
    return SQLiteStore(settings.data, survive_power_loss=settings.sync is Sync.FULL)
