"""Kills a server 200 times under eight producers, and checks the history against an unbroken run."""

import asyncio

from benchmarks.service.tools import fresh_server
from tests.app.crashes import survive

KILLS = 200

if __name__ == "__main__":
    with fresh_server() as server:
        samples = asyncio.run(survive(server, KILLS))
    print(f"{KILLS} kills, {samples:,} samples: none lost, none applied twice, every reply as in an unbroken run")
