"""Seconds from `corridor serve` to a first estimate, cold and warm, when installed outside the checkout.

It also reports the longest wait of a running session while the others' kernels compile.
"""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.service.tools import Wire, frame, sample
from tests.filters.catalogue import CONFIGS
from tests.servers import ROOT, Server

KINDS = [
    "fault-tolerant-learned",
    "kalman-velocity",
    "guaranteed-center-constant",
    "guaranteed-center-velocity",
    "guaranteed-center-acceleration",
    "adaptive-guaranteed-confidence-constant",
    "adaptive-guaranteed-confidence-acceleration",
    "adaptive-window-auto-window-constant",
]


def install(folder, source):
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run(
        [folder / "bin" / "pip", "install", "--quiet", "--constraint", folder.parent / "pins.txt", source], check=True
    )
    return folder / "bin" / "corridor"


def cold_server(folder, command, cache):
    env = {"PYTHONPATH": "", "NUMBA_CACHE_DIR": folder / cache, "CORRIDOR_COMPILE_ON_DEMAND": "false"}
    return Server(folder / "data", env, command=command)


def first_estimate(server, config):
    start = time.perf_counter()
    with server:
        channels = config["model"].get("channels", 1)
        assert (
            server.http.post(f"/v1/sessions/{server.create(config)}/samples", json={"y": [1] * channels}).json()["step"]
            == 1
        )
        return time.perf_counter() - start


def half_a_minute_later(server):
    """The seconds that the first `{}` session takes to its first estimate."""
    with server:
        time.sleep(30)
        start = time.perf_counter()
        server.http.post(f"/v1/sessions/{server.create()}/samples", json=1).raise_for_status()
        return time.perf_counter() - start


def longest_wait_while_compiling(server):
    with server, ThreadPoolExecutor(1) as pool:
        wire, waits = Wire(server, server.create()), []
        creating = pool.submit(server.create, CONFIGS["guaranteed-center-acceleration"])
        while not creating.done():
            waits.append(wire.round_trip(frame(sample(len(waits)))))
            time.sleep(0.005)
    return max(waits)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pins = [line.rstrip(" \\") for line in (ROOT / "requirements.txt").read_text().splitlines() if "==" in line]
        (folder / "pins.txt").write_text("\n".join(pins))
        subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], check=True, cwd=ROOT)
        for way, source, kinds in [
            ("wheel", next(folder.glob("*.whl")), KINDS),
            ("git", f"git+file://{ROOT}", KINDS[:1]),
        ]:
            command = [install(folder / way, source)]
            for kind in kinds:
                server = cold_server(folder, command, f"{way}-{kind}")
                cold, warm = (first_estimate(server, CONFIGS[kind]) for _ in range(2))
                print(
                    f"from {way:6}{kind:46} cold {cold:5.1f} s (target 20), warm {warm:4.1f} s (target 3)", flush=True
                )
        late = half_a_minute_later(cold_server(folder, command, "ahead"))
        print(f"the first {{}} session, half a minute after a cold start: {late:.1f} s")
        print(f"longest round trip while another session compiles: {longest_wait_while_compiling(server) * 1e3:.0f} ms")


if __name__ == "__main__":
    main()
