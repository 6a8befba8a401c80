"""Who gets in. One guard stands before HTTP and WebSocket alike, since Starlette's CORS skips sockets."""

import base64
import hmac
import ipaddress
import logging
import re
import time

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.errors import Forbidden, ServiceError, StartError, Unauthorized
from app.settings import Settings
from app.web import problems, sockets

log = logging.getLogger("corridor.access")

_PUBLIC = re.compile(r"/(|docs|openapi\.json|asyncapi\.json|healthz|readyz|favicon\.ico|static/.*)")
_HOST = re.compile(r"(\[[0-9a-f:.]+\]|[a-z0-9._-]+)(:\d{1,5})?")
_SITE = re.compile(r"\*|(https?://)?(\*\.)?[a-z0-9.-]+(:(\d{1,5}|\*))?")  # a host-source of CSP, less its path


def listed(setting: str) -> list[str]:
    return [item.strip().lower().rstrip("/") for item in setting.split(",") if item.strip()]


def safety_headers(settings: Settings) -> list[tuple[bytes, bytes]]:
    """Raises StartError."""
    for site in (sites := listed(settings.frame_ancestors)):
        if not _SITE.fullmatch(site):
            raise StartError(
                f"--frame-ancestors takes sites such as https://grafana.example, with commas; not {site!a}"
            )
    ancestors = " ".join(sites) or "'none'"
    policy = (
        f"default-src 'self'; img-src 'self' data:; frame-ancestors {ancestors}; base-uri 'none'; form-action 'self'"
    )
    return [
        (b"content-security-policy", policy.encode()),
        (b"x-content-type-options", b"nosniff"),
        (b"referrer-policy", b"same-origin"),
    ]


def is_loopback(host: str) -> bool:
    address = _address(host)
    return host == "localhost" if address is None else address.is_loopback


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return None


class Guard:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings
        self._hosts = {settings.host.lower(), *listed(settings.allowed_hosts)}
        self._origins = set(listed(settings.allowed_origins))
        self._safety_headers = safety_headers(settings)
        self._next_log = 0.0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)

        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *self._safety_headers]
            await send(message)

        is_socket, headers = scope["type"] == "websocket", Headers(scope=scope)
        problem = self._check_place(scope, headers) or self._check_token(scope, headers)
        if problem is None:
            return await self._app(scope, receive, send if is_socket else send_safely)
        if time.monotonic() > self._next_log:  # a scanner must not fill the log
            self._next_log = time.monotonic() + 1
            log.warning("refused %s: %s", (scope.get("client") or ["a client"])[0], problem)
        if is_socket and problem.code not in ("bad_host", "bad_origin"):
            return await sockets.refuse(scope, receive, send, problem)
        return await problems.respond(problem)(scope, receive, send_safely)

    def _check_place(self, scope: Scope, headers: Headers) -> ServiceError | None:
        host = headers.get("host", "").lower()
        if not self._knows(host):
            return Forbidden(f"the Host {host[:100]!a} is not allowed; add it to --allowed-hosts", code="bad_host")
        # A page names its origin for its own scripts too, and must be able to load them to say that it is refused.
        origin = None if scope["path"].startswith("/static/") else headers.get("origin")
        own = (f"http://{host}", f"https://{host}")
        if origin is None or origin.lower() in own or not self._origins.isdisjoint((origin.lower(), "*")):
            return None
        return Forbidden(f"the Origin {origin[:100]!a} is not allowed; add it to --allowed-origins", code="bad_origin")

    def _knows(self, host: str) -> bool:
        if not (match := _HOST.fullmatch(host)):
            return False
        if is_loopback(match[1]) or not self._hosts.isdisjoint((match[1], host, "*")):
            return True
        # DNS rebinding needs a name, so a server that faces a network may be called by any address.
        return _address(match[1]) is not None and not is_loopback(self._settings.host)

    def _check_token(self, scope: Scope, headers: Headers) -> ServiceError | None:
        reads = scope["path"].endswith("/watch") if scope["type"] == "websocket" else scope["method"] in ("GET", "HEAD")
        if not self._settings.token or (scope["type"] == "http" and reads and _PUBLIC.fullmatch(scope["path"])):
            return None
        token = _token(scope, headers)
        if hmac.compare_digest(token, self._settings.token.encode()):
            return None
        if token and hmac.compare_digest(token, self._settings.read_token.encode()):
            return None if reads else Forbidden("the read token cannot change anything; use the full token")
        return Unauthorized("no valid token; send it in the header 'Authorization: Bearer TOKEN'")


def _token(scope: Scope, headers: Headers) -> bytes:
    scheme, _, value = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return value.strip().encode("latin-1")
    # A browser cannot set a socket's headers, but it can offer subprotocols.
    for offer in scope.get("subprotocols", ()):
        if offer.startswith("bearer."):
            try:
                return base64.urlsafe_b64decode(offer.removeprefix("bearer.") + "==")
            except ValueError:
                break
    return b""
