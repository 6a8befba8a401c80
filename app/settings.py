"""A server's settings. Each field is a flag of `corridor serve` and a CORRIDOR_* variable."""

from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any


class Sync(StrEnum):
    NORMAL = "normal"
    FULL = "full"


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def _setting(default: Any, group: str, text: str, **limits: float) -> Any:
    metadata = {"help": text, "rich_help_panel": group, **limits}
    return field(default=default, repr=group != "NATS", metadata=metadata)  # an address may hold a password


@dataclass(frozen=True)
class Settings:
    host: str = _setting("127.0.0.1", "Server", "Address to listen on. Beyond loopback it needs CORRIDOR_TOKEN.")
    port: int = _setting(8000, "Server", "Port to listen on; 0 picks a free one.", min=0, max=65535)
    config: Path | None = _setting(None, "Server", "File that declares sessions and MQTT sources.")
    compile_on_demand: bool = _setting(False, "Server", "Compile no filter until a session needs it.")
    log_level: LogLevel = _setting(LogLevel.INFO, "Server", "Least severe message to log.")

    data: Path = _setting(Path("corridor-data"), "Storage", "Folder of the SQLite store.")
    sync: Sync = _setting(Sync.NORMAL, "Storage", "normal: a reply survives a crash. full: a power loss too.")
    history: int = _setting(10_000, "Storage", "Replies kept for each session, at least.", min=1)
    idle_timeout: float = _setting(300.0, "Storage", "Seconds before an unused session leaves memory.", min=0.1)
    session_memory: int = _setting(512, "Storage", "Megabytes for sessions in memory; the least used leave.", min=1)

    store: str | None = _setting(None, "NATS", "Servers to keep sessions on, in place of SQLite: nats://A,nats://B.")
    store_name: str = _setting("corridor", "NATS", "Starts the names of streams and subjects; replicas share it.")
    store_copies: int | None = _setting(
        None, "NATS", "Copies when the streams are created: by default 3 in a cluster, else 1.", min=1, max=5
    )
    store_timeout: float = _setting(15.0, "NATS", "Seconds of an outage for which requests wait.", min=0.1)
    store_credentials: Path | None = _setting(None, "NATS", "A user's .creds file.")
    store_ca: Path | None = _setting(None, "NATS", "Certificates to trust, in PEM. Turns on TLS, as tls:// does.")
    store_cert: Path | None = _setting(None, "NATS", "This client's certificate, in PEM.")
    store_key: Path | None = _setting(None, "NATS", "The key of that certificate, if it is in a file of its own.")

    allowed_hosts: str = _setting("", "Access", "More names to accept in the Host header, with commas; * for any.")
    allowed_origins: str = _setting("", "Access", "Other sites whose pages may call this server, with commas.")
    frame_ancestors: str = _setting("", "Access", "Sites whose pages may embed the dashboard, with commas.")
    allow_no_token: bool = _setting(False, "Access", "Listen beyond loopback although no token is set.")

    max_frame_bytes: int = _setting(1 << 20, "Limits", "Size of a frame or a request body.", min=1)
    max_file_bytes: int = _setting(16 << 20, "Limits", "Size of a file that is dropped on the dashboard.", min=1)
    max_frame_samples: int = _setting(10_000, "Limits", "Samples in a frame.", min=1)
    max_nesting: int = _setting(16, "Limits", "Depth of JSON.", min=4, max=100)
    max_states: int = _setting(32, "Limits", "States, channels, inputs or disturbances of a model.", min=1)
    max_window: int = _setting(10_000, "Limits", "Length of a filter's window.", min=1)
    max_magnitude: float = _setting(1e100, "Limits", "Size of a number in a sample.", min=1)
    max_horizon_steps: int = _setting(10_000, "Limits", "Horizon of a forecast in steps.", min=0)
    max_horizon_seconds: float = _setting(1e9, "Limits", "Horizon of a forecast in seconds.", min=0)
    max_sessions: int = _setting(100_000, "Limits", "Stored sessions.", min=1)
    max_connections: int = _setting(4096, "Limits", "Open WebSockets.", min=1)
    max_producers: int = _setting(1024, "Limits", "Producers that a session remembers.", min=1)
    producer_timeout: float = _setting(
        3600.0, "Limits", "Seconds of silence after which a producer may give way to a new one, at the limit.", min=0
    )
    client_timeout: float = _setting(30.0, "Limits", "Seconds before a client that stalls is dropped.", min=0.1)

    # No flags, since a command line is visible to every user of the machine.
    token: str = field(default="", repr=False)
    read_token: str = field(default="", repr=False)
    store_user: str = field(default="", repr=False)
    store_password: str = field(default="", repr=False)
    store_token: str = field(default="", repr=False)

    def limit(self, name: str) -> str:
        """Names a limit and its cure, for a refusal."""
        value = getattr(self, name)
        shown = f"{value:g}" if isinstance(value, float) else value
        return f"the limit {name} = {shown} (the server's --{name.replace('_', '-')})"
