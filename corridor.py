"""Corridor: the filters as a library, and the clients of the service."""

from importlib.metadata import version

from corridor_client import AsyncClient, Client
from filters import (
    ConfigError,
    Estimate,
    Estimates,
    Filter,
    SampleError,
    SnapshotError,
    create_filter,
    fit_noise,
    restore_filter,
    smooth,
)

__version__ = version("corridor")
__all__ = [
    "AsyncClient",
    "Client",
    "ConfigError",
    "Estimate",
    "Estimates",
    "Filter",
    "SampleError",
    "SnapshotError",
    "__version__",
    "create_filter",
    "fit_noise",
    "restore_filter",
    "smooth",
]
