"""Waiting for the very thing that a test needs. The deadline only ends a test that would hang."""

import time


def until(condition, seconds=120):
    """The first true result."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s in vain"
        time.sleep(0.02)
    return result
