"""Corridor's filters, as a library. The names below are its whole public interface."""

from filters.errors import ConfigError, SampleError, SnapshotError
from filters.fitting import fit_noise
from filters.results import Estimate, Estimates
from filters.smoothing import smooth
from filters.streaming import Filter, create_filter, restore_filter

__all__ = [
    "ConfigError",
    "Estimate",
    "Estimates",
    "Filter",
    "SampleError",
    "SnapshotError",
    "create_filter",
    "fit_noise",
    "restore_filter",
    "smooth",
]
