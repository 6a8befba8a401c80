"""A TCP relay on loopback that can lose a server's replies, or stand before it as a TLS proxy."""

import select
import socket
import socketserver
import threading
from contextlib import suppress


class Relay(socketserver.ThreadingTCPServer):
    """Cuts each connection once the server has sent `budget` bytes on it, in the middle of whatever that was."""

    daemon_threads = True

    def __init__(self, port, budget=1 << 30, tls=None):
        super().__init__(("127.0.0.1", 0), None)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.port, self.budget, self.cuts = port, budget, 0
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def finish_request(self, client, _):
        left = self.budget
        with socket.create_connection(("127.0.0.1", self.port)) as server, suppress(OSError):
            while left:
                source = select.select([client, server], [], [])[0][0]
                if not (data := source.recv(1 << 16)):
                    return
                if source is client:
                    server.sendall(data)
                else:
                    client.sendall(data := data[:left])
                    left -= len(data)
            self.cuts += 1

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()
