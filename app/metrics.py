"""Prometheus metrics. No label holds a name that a user chose, so their number is bounded."""

import bisect
import itertools
from collections.abc import Iterator

from prometheus_client import REGISTRY, Counter, Gauge, Metric
from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily
from prometheus_client.utils import floatToGoString

_WAITS = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, float("inf"))


class _Traffic:
    """What every frame counts, in plain numbers: the library's own metrics cost as much as a filter's step."""

    def __init__(self) -> None:
        self.samples = self.outliers = 0
        self._waits, self._seconds = [0] * len(_WAITS), 0.0

    def waited(self, seconds: float, frames: int = 1) -> None:
        self._waits[bisect.bisect_left(_WAITS, seconds)] += frames
        self._seconds += seconds * frames

    def collect(self) -> Iterator[Metric]:
        yield CounterMetricFamily("corridor_samples", "Samples accepted and stored", self.samples)
        yield CounterMetricFamily("corridor_outliers", "Samples with the status outlier", self.outliers)
        buckets = list(zip(map(floatToGoString, _WAITS), itertools.accumulate(self._waits), strict=True))
        about = "From handing samples to a session until their replies are ready"
        yield HistogramMetricFamily("corridor_latency_seconds", about, buckets, self._seconds)


TRAFFIC = _Traffic()
REGISTRY.register(TRAFFIC)
DUPLICATES = Counter("corridor_duplicates", "Resent samples that got their original reply")
REFUSALS = Counter("corridor_refusals", "Refused samples, frames and requests", ["code"])
SESSIONS = Gauge("corridor_sessions", "Stored sessions")
SESSIONS_IN_MEMORY = Gauge("corridor_sessions_in_memory", "Sessions in memory")
SESSION_BYTES = Gauge("corridor_session_memory_bytes", "What the sessions in memory count against their budget")
CONNECTIONS = Gauge("corridor_connections", "Open WebSockets", ["kind"])
STORE_READY = Gauge("corridor_store_ready", "1 while the store takes writes")
