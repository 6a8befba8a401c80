"""A relay between a store and a test's own NATS node, which loses what it is told to."""

import asyncio
import contextlib
import re


class Relay:
    def __init__(self, node):
        self._node, self._writers, self._trap = node, [], None
        self.cut, self.sprung, self.held = False, asyncio.Event(), b""
        self._late, self._answered = None, asyncio.Event()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.url = f"nats://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *error):
        self._server.close()
        self._hang_up()

    def cut_at(self, text, deliver):
        """The link fails at the next write that holds `text`, which does or does not get through, until `mend`."""
        self._trap = text, deliver
        self.sprung.clear()

    def mend(self):
        self.cut = False

    async def deliver_late(self):
        """What was held back arrives after all, on the connection that it was sent on."""
        self._answered.clear()
        self._late.write(self.held)
        await asyncio.wait_for(self._answered.wait(), 60)

    async def _serve(self, reader, writer):
        if self.cut:
            return writer.close()
        from_node, to_node = await asyncio.open_connection("127.0.0.1", self._node.port)
        self._writers.append(writer)
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(to_node):
            await asyncio.gather(self._pass(reader, to_node), self._answer(from_node, writer, to_node))
        return None

    async def _pass(self, reader, writer):
        while data := await reader.read(1 << 20):
            if self._trap and self._trap[0] in data:
                deliver, self._trap, self.cut = self._trap[1], None, True
                self._hang_up()
                self.held, self._late = data, writer
                self._inbox = re.findall(rb"PUB \S+ (_INBOX\S+ )", data)[-1]
                if deliver:
                    await self.deliver_late()
                self.sprung.set()
            elif not writer.is_closing():
                writer.write(data)

    async def _answer(self, reader, writer, to_node):
        while data := await reader.read(1 << 20):
            if to_node is self._late and self._inbox in data:
                self._answered.set()
            if not writer.is_closing():
                writer.write(data)

    def _hang_up(self):
        for writer in self._writers:
            writer.close()
