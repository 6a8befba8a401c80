"""Compiles every kernel into numba's cache, from the lists that the image is built with."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from tests.servers import ROOT, environment


def compile_all():
    """Gives the two jobs, which take about as long and seldom meet at one kernel."""
    filters, smoothers = ((ROOT / "docker" / f"{it}.jsonl").read_text().splitlines() for it in ("kernels", "smoothers"))
    apart = [it for it in filters if json.loads(it).get("filter", {}).get("type") in ("guaranteed", "adaptive-window")]

    def those_apart():
        _compile(apart)
        _compile(smoothers, "--smoothing")

    pool = ThreadPoolExecutor()
    return [pool.submit(those_apart), pool.submit(_compile, [it for it in filters if it not in apart])]


def _compile(configs, *flags):
    """A fault is left for the tests to show."""
    command = [sys.executable, "-m", "app.sessions.compiler", *flags]
    subprocess.run(command, input="\n".join(configs), text=True, env=environment(), capture_output=True)
