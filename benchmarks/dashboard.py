"""A session's page at 1,000 samples a second, beside the same page at rest.

python -m benchmarks.dashboard [SECONDS]

The page keeps 60,000 samples, so its memory must be level from the first minute on. The source sends ten samples
every 10 ms, and the page receives each estimate as a frame of its own. Chromium draws without a GPU.
"""

import math
import random
import re
import shutil
import statistics
import sys
import tempfile
import threading
import time

from corridor_client import Client
from tests.app.dashboard.browser import chromium
from tests.servers import Server

RATE = 1000
CONFIG = {"model": {"type": "velocity"}, "sensor": {"std": 0.1}, "disturbance": {"std": 0.5}, "dt": 1 / RATE}
FRAME_GAPS = """(seconds) => new Promise((resolve) => {
    const times = [];
    const frame = () => {
        if (times.push(performance.now()) < 2 || times.at(-1) - times[0] < 1000 * seconds) requestAnimationFrame(frame);
        else resolve(times.slice(1).map((time, k) => time - times[k]));
    };
    requestAnimationFrame(frame);
})"""
COLUMNS = ("samples/s", "frames/s", "frame p99 ms", "busy %", "steps behind", "memory MB", "nodes")


def feed(session, seconds):
    noise, start = random.Random(1), time.monotonic()
    for k in range(int(seconds * RATE)):
        if k % 10 == 0:
            time.sleep(max(0, start + k / RATE - time.monotonic()))
        session.submit(math.sin(k / RATE) + noise.gauss(0, 0.1) + (5 if k % 2500 == 99 else 0))
    session.flush()


def measure(page, tools, session, seconds):
    def metrics():
        return {metric["name"]: metric["value"] for metric in tools.send("Performance.getMetrics")["metrics"]}

    before, first = metrics(), session.info().step
    gaps = page.evaluate(FRAME_GAPS, seconds)
    after, last = metrics(), session.info().step
    shown = int(re.search(r"[\d,]+", page.locator(".position").text_content())[0].replace(",", ""))
    elapsed = after["Timestamp"] - before["Timestamp"]
    tools.send("HeapProfiler.collectGarbage")
    heap = tools.send("Runtime.getHeapUsage")
    return (
        (last - first) / elapsed,
        1000 / statistics.mean(gaps),
        statistics.quantiles(gaps, n=100, method="inclusive")[-1],
        100 * (after["TaskDuration"] - before["TaskDuration"]) / elapsed,
        max(0, last - shown),
        (heap["usedSize"] + heap.get("backingStorageSize", 0)) / 1e6,
        metrics()["Nodes"],
    )


def report(label, figures):
    print(f"{label:<12}" + "".join(f"{figure:>14.1f}" for figure in figures), flush=True)


def main(seconds=120.0):
    if not (path := shutil.which("chromium")):
        print("The dashboard is not measured: chromium is not installed.")
        return
    with (
        tempfile.TemporaryDirectory() as data,
        Server(data) as server,
        Client(server.url) as client,
        chromium(path) as browser,
    ):
        session = client.create(CONFIG)
        session.send(0)
        page = browser.new_page(viewport={"width": 1280, "height": 900})
        page.goto(f"{server.url}/#/sessions/{session.id}")
        page.get_by_text("Step 1 ·").wait_for()
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        print(" " * 12 + "".join(f"{name:>14}" for name in COLUMNS))
        report("at rest", rest := measure(page, tools, session, 3))
        source = threading.Thread(target=feed, args=(session, seconds + 5), daemon=True)
        source.start()
        for part in range(1, 5):
            report(f"to {part * seconds / 4:.0f} s", loaded := measure(page, tools, session, seconds / 4))
        source.join()
    print(f"Under load the page draws {loaded[1] / rest[1]:.2f} times its frames at rest.")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
