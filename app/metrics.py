"""Prometheus metrics. No label holds a name that a user chose, so their number is bounded."""

from prometheus_client import Counter, Gauge, Histogram

SAMPLES = Counter("corridor_samples", "Samples accepted and stored")
DUPLICATES = Counter("corridor_duplicates", "Resent samples that got their original reply")
OUTLIERS = Counter("corridor_outliers", "Samples with the status outlier")
REFUSALS = Counter("corridor_refusals", "Refused samples, frames and requests", ["code"])
LATENCY = Histogram(
    "corridor_latency_seconds",
    "From handing samples to a session until their replies are ready",
    buckets=(1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5),
)
SESSIONS = Gauge("corridor_sessions", "Stored sessions")
SESSIONS_IN_MEMORY = Gauge("corridor_sessions_in_memory", "Sessions in memory")
CONNECTIONS = Gauge("corridor_connections", "Open WebSockets", ["kind"])
STORE_READY = Gauge("corridor_store_ready", "1 while the store takes writes")
