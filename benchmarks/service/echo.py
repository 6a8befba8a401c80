"""The peer: a bare FastAPI echo that parses and writes each message with orjson. It takes `serve`'s arguments."""

import socket

import orjson
import uvicorn
from fastapi import FastAPI, WebSocket

app = FastAPI()


@app.websocket("/v1/sessions/echo/stream")
async def echo(websocket: WebSocket):
    await websocket.accept()
    async for text in websocket.iter_text():
        await websocket.send_text(orjson.dumps(orjson.loads(text)).decode())


if __name__ == "__main__":
    listener = socket.create_server(("127.0.0.1", 0))
    print(f"Corridor is at http://127.0.0.1:{listener.getsockname()[1]} (as an echo)", flush=True)
    uvicorn.Server(uvicorn.Config(app, log_level="warning", ws_per_message_deflate=False, ws_ping_timeout=None)).run(
        [listener]
    )
