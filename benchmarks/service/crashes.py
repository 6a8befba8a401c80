"""Kills a server under eight producers, on a disk that is by turns sound, slow, full and failing.

It checks the history against an unbroken run. Give the number of kills, or get 200. It needs gcc and root.
"""

import asyncio
import contextlib
import functools
import sys
import tempfile
from pathlib import Path

from tests.app.crashes import survive
from tests.app.disks import SlowDisk, SmallDisk, failing_writes
from tests.servers import Server


def main(kills=200):
    with tempfile.TemporaryDirectory() as name, SmallDisk(Path(name) / "disk", 48) as small:
        slow = SlowDisk(Path(name), "gcc")
        with Server(small.folder / "data", slow.env) as server:
            faults = [contextlib.nullcontext, slow.slow, small.full, functools.partial(failing_writes, server)]
            samples, refusals = asyncio.run(survive(server, kills, faults=faults))
    print(
        f"{kills} kills, {samples:,} samples, {refusals:,} refusals: "
        "none lost, none applied twice, every reply as in an unbroken run"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
