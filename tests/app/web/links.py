"""A client of the websockets library, joined to a channel without a socket."""

import asyncio
from unittest import mock

import uvicorn
from uvicorn.server import ServerState
from websockets.client import ClientProtocol
from websockets.uri import parse_uri

from app.web.channel import CHANNEL, Channel

LARGEST = 70_000


class Link:
    @classmethod
    async def open(cls, serve):
        """`serve` gets the channel once it is open."""

        async def app(scope, receive, send):
            await receive()
            await send({"type": "websocket.accept"})
            await serve(scope["extensions"][CHANNEL])

        link = cls(app)
        link.client.send_request(link.client.connect())
        (response,) = await link.exchange(*link.client.data_to_send())
        assert response.status_code == 101
        return link

    def __init__(self, app):
        self.client = ClientProtocol(parse_uri("ws://localhost/"), max_size=None)
        self.transport = mock.Mock(write=self.client.receive_data, get_extra_info=lambda name, default=None: default)
        self.transport.is_closing = lambda: self.transport.close.called
        config = uvicorn.Config(app, log_config=None, ws_max_size=LARGEST, ws_ping_interval=None, proxy_headers=False)
        self.channel = Channel(30, config=config, server_state=ServerState(), app_state={})
        self.channel.connection_made(self.transport)

    async def exchange(self, *pieces):
        for piece in pieces:
            self.channel.data_received(piece)
        for _ in range(30):
            await asyncio.sleep(0)
        return self.client.events_received()

    def send(self, *texts):
        for text in texts:
            self.client.send_text(text.encode())
            self.channel.data_received(b"".join(self.client.data_to_send()))

    async def receive(self, count):
        frames = []
        async with asyncio.timeout(60):
            while len(frames) < count:
                frames += await self.exchange()
        return [frame.data for frame in frames]

    async def close(self):
        self.channel.connection_lost(None)
        await asyncio.gather(*self.channel.tasks)
