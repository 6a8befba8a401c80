"""Which filters to compile before a session asks for them, and which of those this installation has compiled."""

import contextlib
import hashlib
import json
import sys
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

import filters
from filters.numerics import jit

_GAUSSIAN = {"sensor": {"std": 1}, "disturbance": {"std": 1}}
_BOUNDED = {"sensor": {"bound": 1}, "disturbance": {"bound": 1}}

# The most usual first.
USUAL: list[dict[str, Any]] = [
    {},
    {"filter": {"type": "guaranteed"}, "model": {"type": "level"}, **_BOUNDED},
    {"filter": {"type": "kalman"}, **_GAUSSIAN},
    {"filter": {"type": "fault-tolerant"}, **_GAUSSIAN},
    {"filter": {"type": "guaranteed"}, "model": {"type": "velocity"}, **_BOUNDED},
    {"filter": {"type": "guaranteed"}, "model": {"type": "acceleration"}, **_BOUNDED},
    {"filter": {"type": "adaptive-guaranteed"}, "model": {"type": "constant"}, "sensor": {"bound": 1}},
    {"filter": {"type": "adaptive-window"}, "model": {"type": "constant"}},
]


class Compiled:
    """A list in numba's cache. Asking numba would take seconds at every start, and load kernels that nobody needs."""

    def __init__(self) -> None:
        """Raises OSError or RuntimeError if there is no cache to write to."""
        # It has the ending of numba's own indexes, so that it goes when they are cleared.
        self._path = Path(numba.njit(jit.inline, cache=True).stats.cache_path) / "compiled-ahead.nbi"
        sources = [
            (it.stat().st_mtime, it.stat().st_size) for it in sorted(Path(filters.__file__).parent.rglob("*.py"))
        ]
        self._build = [sources, sys.version, numba.__version__, numba.config.CPU_NAME or binding.get_host_cpu_name()]
        self._path.touch()

    def __contains__(self, config: dict[str, Any]) -> bool:
        with contextlib.suppress(OSError):
            return self._line(config) in self._path.read_bytes()
        return False

    def add(self, config: dict[str, Any]) -> None:
        with contextlib.suppress(OSError), self._path.open("ab") as file:
            file.write(self._line(config))

    def _line(self, config: dict[str, Any]) -> bytes:
        return f"{hashlib.sha256(json.dumps([self._build, config], default=str).encode()).hexdigest()[:24]}\n".encode()
