"""Python programs as real processes, forked from a parent that has spent the two seconds of imports already."""

import contextlib
import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import threading
import time

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.preloaded"])
_LOCK = threading.Lock()  # a start asks after every other child, and a child's status can be read only once


class Fork:
    """Like a `Popen` of `python *arguments` that prints to the file `output`. What is preloaded misses `env`."""

    def __init__(self, arguments, env, output, cwd="."):
        self._child = _CONTEXT.Process(target=_run, args=(arguments, env, output, cwd), daemon=True)
        with _LOCK:
            self._child.start()
        self.pid, self.returncode = self._child.pid, None

    def poll(self):
        with _LOCK:
            if self.returncode is None and self._child.exitcode is not None:
                self.returncode = self._child.exitcode
                self._child.close()
        return self.returncode

    def wait(self, timeout):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired(str(self.pid), timeout)
            time.sleep(0.005)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def output_of(arguments, env, cwd="."):
    """Runs a program that must succeed, and gives all that it has printed."""
    with tempfile.NamedTemporaryFile("r") as output:
        child = Fork([str(it) for it in arguments], env, output.name, cwd)
        try:
            status = child.wait(300)
        finally:
            child.kill()
        assert status == 0, output.read()
        return output.read()


def _run(arguments, env, output, cwd):
    with open(output, "ab") as file:  # noqa: PTH123
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.dont_write_bytecode = False
    kind = arguments[0]
    sys.argv = arguments[kind in ("-m", "-c") :]
    if kind == "-c":
        sys.path.insert(0, "")
        exec(sys.argv[0], {"__name__": "__main__"})
    else:
        (runpy.run_module if kind == "-m" else runpy.run_path)(sys.argv[0], run_name="__main__")
