"""Ports on loopback that stay a test's own, also while nothing listens on them."""

import atexit
import contextlib
import random
import socket

_CLAIMS = contextlib.ExitStack()
atexit.register(_CLAIMS.close)


def free_port():
    """Below the range that the system hands out, so that no connection takes it during a restart."""
    for port in random.SystemRandom().sample(range(15000, 30000), 1000):
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            # Its UDP twin stays taken, which keeps a parallel test from choosing it.
            _CLAIMS.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", port))
            return port
    raise RuntimeError("no free port")


def is_listening(port):
    with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False
