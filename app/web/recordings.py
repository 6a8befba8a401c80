"""The dashboard's route for a dropped file. It is the page's own, and no part of the API."""

import asyncio
import dataclasses
import os
import sys
import tempfile
from collections.abc import Iterator
from typing import IO, Annotated, Literal

import msgspec
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from app.dashboard.job import Job, Refusal
from app.errors import ServiceError
from app.web.bodies import TheHub, read_body

_MOST_WAITING = 8  # each holds a request's body
_MOST_SECONDS = 300  # enough to compile a filter on a small machine


def recordings() -> APIRouter:
    router, turn, waiting = APIRouter(include_in_schema=False), asyncio.Lock(), 0

    async def in_turn(job: Job, out: IO[bytes]) -> None:
        async with turn:
            await _run(job, out)

    @router.post("/recording")
    async def filter_recording(
        request: Request,
        hub: TheHub,
        name: Annotated[str, Query(max_length=255)] = "the file",
        flags: str = "",
        config: str = "{}",
        format: Literal["json", "csv"] = "json",
        smooth: bool = False,
    ) -> Response:
        """Filters the body as `corridor run` would, and keeps nothing."""
        nonlocal waiting
        if waiting >= _MOST_WAITING:
            raise ServiceError("other files are being filtered; try again shortly", code="too_many_files", status=429)
        limits = {key: value for key, value in dataclasses.asdict(hub.settings).items() if key.startswith("max_")}
        out = tempfile.TemporaryFile()  # noqa: SIM115
        waiting += 1
        try:
            job = Job(name, await read_body(request, hub, "max_file_bytes"), flags, config, format, smooth, limits)
            # With the body read, all that can still be received is the client's leaving.
            work, left = asyncio.create_task(in_turn(job, out)), asyncio.ensure_future(request.receive())
            try:
                await asyncio.wait([work, left], return_when=asyncio.FIRST_COMPLETED)
            finally:
                left.cancel()
                abandoned = work.cancel()
            if abandoned:
                raise ServiceError("the client left before its file was filtered")
            work.result()
        except BaseException:
            out.close()
            raise
        finally:
            waiting -= 1
        return StreamingResponse(_chunks(out), media_type="text/csv" if format == "csv" else "application/json")

    return router


async def _run(job: Job, out: IO[bytes]) -> None:
    """In a child process, which can be ended at any point. In a thread the reader would hold the GIL."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    child = await asyncio.create_subprocess_exec(
        sys.executable,
        "-P",
        "-m",
        "app.dashboard.recording",
        stdin=asyncio.subprocess.PIPE,
        stdout=out,
        env=environment,
    )
    try:
        await asyncio.wait_for(child.communicate(msgspec.msgpack.encode(job)), _MOST_SECONDS)
    except TimeoutError:
        detail = f"the file took longer than {_MOST_SECONDS} s; filter it with corridor run"
        raise ServiceError(detail, code="too_slow", status=413) from None
    finally:
        if child.returncode is None:
            child.kill()
    out.seek(0)
    if child.returncode == Refusal.EXIT:
        raise msgspec.json.decode(out.read(), type=Refusal).error()
    if child.returncode:
        raise RuntimeError(f"filtering a file ended with status {child.returncode}")


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        while chunk := file.read(1 << 18):
            yield chunk
