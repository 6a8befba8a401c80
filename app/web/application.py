"""Puts the web application together."""

from fastapi import Depends, FastAPI
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import WebSocketRoute

from app.dashboard import pages
from app.sessions.hub import Hub
from app.web import asyncapi, openapi, problems
from app.web.access import Guard, listed
from app.web.data_routes import data
from app.web.queries import check_spelling
from app.web.recordings import recordings
from app.web.routes import alarms, probes, sessions
from app.web.sockets import Sockets


def create_app(hub: Hub, sockets: Sockets) -> FastAPI:
    app = FastAPI(
        title="Corridor",
        version="1",
        description=openapi.DESCRIPTION,
        docs_url=None,  # FastAPI's own page loads from another host
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.hub = hub
    app.router.routes.append(WebSocketRoute("/v1/sessions/{id}/{kind}", sockets))
    for router in (sessions, data, alarms):
        app.include_router(router, dependencies=[Depends(check_spelling)])
    app.include_router(probes)
    app.include_router(recordings())
    pages.mount(app)
    problems.install(app)
    openapi.install(app)
    asyncapi.install(app)
    app.add_middleware(Guard, settings=hub.settings)
    if origins := listed(hub.settings.allowed_origins):
        # Outside the guard, since a browser's preflight carries no token.
        app.add_middleware(CORSMiddleware, allow_origins=origins, allow_methods=["*"], allow_headers=["*"])
    return app
