"""Disks that are slow or full, on Linux."""

import contextlib
import resource
import subprocess
from pathlib import Path

import pytest


class SlowDisk:
    """A server that gets `env` waits at each flush, as on an SD card."""

    def __init__(self, folder, compiler):
        self._delay, library = folder / "delay", folder / "slow_flush.so"
        source = Path(__file__).with_name("slow_flush.c")
        subprocess.run([compiler, "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
        self.env = {"LD_PRELOAD": library, "SLOW_FLUSH": self._delay}

    def flushes_take(self, seconds):
        self._delay.write_bytes(bytes(int(1000 * seconds)))

    @contextlib.contextmanager
    def slow(self):
        self.flushes_take(0.2)
        yield
        self.flushes_take(0)


class SmallDisk:
    """A file system in memory, which something else can fill."""

    def __init__(self, folder, megabytes):
        self.folder, self._size = folder, f"size={megabytes}m"

    def fill(self):
        with contextlib.suppress(OSError), (self.folder / "filler").open("ab", buffering=0) as filler:
            while True:
                filler.write(bytes(1 << 20))

    @contextlib.contextmanager
    def full(self):
        self.fill()
        yield
        (self.folder / "filler").unlink()

    def __enter__(self):
        self.folder.mkdir()
        if subprocess.run(
            ["mount", "-t", "tmpfs", "-o", self._size, "tmpfs", self.folder], capture_output=True
        ).returncode:
            pytest.skip("mounting a small disk needs root on Linux")
        return self

    def __exit__(self, *error):
        subprocess.run(["umount", "--lazy", self.folder], check=True)


@contextlib.contextmanager
def failing_writes(server):
    """No file takes a write past its first page. A restart ends it too."""
    process = server.process
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
    yield
    if process.poll() is None:
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
