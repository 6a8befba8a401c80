"""What the parent of `tests.forks` does once, for all its children."""

import gc
import importlib

from numba.core.registry import cpu_target

for name in ("app.cli", "app.server", "corridor", "nats", "paho.mqtt.client", "uvloop", "yaml"):
    importlib.import_module(name)
cpu_target.target_context.refresh()  # as before the first kernel is loaded
gc.freeze()
