"""Serves the dashboard and the API reference: static files that load nothing from another host."""

import mimetypes
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

_STATIC = Path(__file__).parent / "static"
# A wheel holds the JavaScript client among the static files. In a checkout it lies here.
_CLIENT = Path(__file__).parents[2] / "clients" / "js"


class _Files(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        if path == "corridor.js" and not (_STATIC / path).exists():
            response = await StaticFiles(directory=_CLIENT).get_response(path, scope)
        else:
            response = await super().get_response(path, scope)
        response.headers["Cache-Control"] = "no-cache"  # or an upgrade would mix old modules with new ones
        return response


def mount(app: FastAPI) -> None:
    """Adds `/`, `/docs` and `/static`."""
    mimetypes.add_type("text/javascript", ".js")  # Windows may say text/plain, which browsers refuse for a module
    files = _Files(directory=_STATIC)

    async def dashboard(request: Request) -> Response:
        return await files.get_response("index.html", request.scope)

    async def reference(request: Request) -> Response:
        return await files.get_response("docs.html", request.scope)

    app.add_route("/", dashboard, include_in_schema=False)
    app.add_route("/docs", reference, include_in_schema=False)
    app.mount("/static", files)
