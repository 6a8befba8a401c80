"""Reads where NATS is and how to get in. An address may hold a password, so no message repeats one."""

import ipaddress
import ssl
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit

from app.errors import StartError
from app.settings import Settings

_PORT = 4222


def servers(settings: Settings) -> dict[str, dict[str, Any]]:
    """The options to connect with, by an address that is safe to show."""
    urls = [_parse(text.strip()) for text in (settings.store or "").split(",")]
    secured = any(url.scheme == "tls" for url in urls) or settings.store_ca or settings.store_cert or settings.store_key
    common = _login(settings) | ({"tls": _tls(settings)} if secured else {})
    fallback = next(filter(None, map(_login_in, urls)), {})
    return {
        f"nats://{url.netloc.rpartition('@')[2]}{'' if url.port else f':{_PORT}'}": {
            "tls_hostname": url.hostname,
            **(_login_in(url) or fallback),
            **common,
        }
        for url in urls
    }


def like(options: dict[str, Any], host: str) -> dict[str, Any]:
    """The options for a node that another has named. If it is named by number, it must have that one's certificate."""
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return options | {"tls_hostname": host}
    return options


def _parse(text: str) -> SplitResult:
    try:
        url = urlsplit(text)
        rest = url.path.strip("/") + url.query + url.fragment
        if url.scheme in ("nats", "tls") and url.hostname and url.port != 0 and not rest:
            return url
    except ValueError:
        pass
    raise StartError(
        "--store must be addresses such as nats://HOST:4222 or tls://HOST:4222, with commas between them; "
        "a password goes into CORRIDOR_STORE_PASSWORD"
    )


def _login_in(url: SplitResult) -> dict[str, Any]:
    if url.password is not None:
        return {"user": unquote(url.username or ""), "password": unquote(url.password)}
    return {"token": unquote(url.username)} if url.username else {}


def _login(settings: Settings) -> dict[str, Any]:
    if bool(settings.store_user) != bool(settings.store_password):
        raise StartError("CORRIDOR_STORE_USER and CORRIDOR_STORE_PASSWORD go together; set both")
    login = {"user": settings.store_user, "password": settings.store_password, "token": settings.store_token}
    if path := settings.store_credentials:
        try:
            text = path.read_bytes()
        except OSError as error:
            raise StartError(f"cannot read --store-credentials {path} ({error.strerror})") from None
        if b"BEGIN NATS USER JWT" not in text or b"BEGIN USER NKEY SEED" not in text:
            raise StartError(f"--store-credentials {path} is not a .creds file, with a user's JWT and seed")
        login["user_credentials"] = str(path)
    return {key: value for key, value in login.items() if value}


def _tls(settings: Settings) -> ssl.SSLContext:
    if settings.store_key and not settings.store_cert:
        raise StartError("--store-key needs its certificate; name it with --store-cert")
    try:
        context = ssl.create_default_context(cafile=settings.store_ca)
    except OSError as error:
        raise StartError(f"cannot use --store-ca {settings.store_ca} ({error}); it must be a PEM file") from None
    try:
        if settings.store_cert:
            context.load_cert_chain(settings.store_cert, settings.store_key, password="")
    except OSError as error:
        raise StartError(
            f"cannot use --store-cert and --store-key ({error}); they must be a pair in PEM, without a passphrase"
        ) from None
    return context
