"""A TCP relay on loopback that can lose a server's replies."""

import socket
import socketserver
import threading
from contextlib import suppress


class Relay(socketserver.ThreadingTCPServer):
    """Cuts each connection once the server has sent `budget` bytes on it, in the middle of whatever that was."""

    daemon_threads = True

    def __init__(self, port, budget):
        super().__init__(("127.0.0.1", 0), None)
        self.port, self.budget, self.cuts = port, budget, 0
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def finish_request(self, client, _):
        with socket.create_connection(("127.0.0.1", self.port)) as server:
            threading.Thread(target=_copy, args=(client, server, 1 << 40), daemon=True).start()
            if _copy(server, client, self.budget):
                self.cuts += 1

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()


def _copy(source, target, budget):
    with suppress(OSError):
        while budget and (data := source.recv(min(budget, 1 << 16))):
            target.sendall(data)
            budget -= len(data)
    for end in (source, target):
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
    return not budget
