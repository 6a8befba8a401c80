"""Corridor on uvicorn's own WebSocket protocol, to show what `app/web/channel.py` saves."""

import asyncio

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from app import server
from app.cli import main
from app.web.channel import CHANNEL


class Plain(WebSocketsSansIOProtocol):
    """Only what the benchmark needs, through ASGI's messages: it neither groups frames nor drops a client."""

    def __init__(self, patience, **uvicorns):
        super().__init__(**uvicorns)

    async def run_asgi(self):
        self.scope["extensions"][CHANNEL] = self
        await super().run_asgi()

    async def take(self):
        message = await self.receive()
        return [message["text"].encode()] if "text" in message else []

    async def give(self, texts):
        await asyncio.sleep(0)  # so that the sends of one turn come together, as the channel's do
        for text in texts:
            await self.send({"type": "websocket.send", "text": text.decode()})

    def wake(self):
        pass

    def stop(self):
        self.transport.close()


if __name__ == "__main__":
    server.Channel = Plain
    main()
