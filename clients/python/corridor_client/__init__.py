"""Clients for Corridor. They reconnect and resend by themselves, so each sample counts exactly once."""

from corridor_client._async import AsyncClient, AsyncSession
from corridor_client._errors import (
    AuthError,
    CorridorError,
    GapError,
    NotFoundError,
    RequestError,
    SampleError,
    UnavailableError,
)
from corridor_client._messages import Estimate, Forecast, RaisedAlarm, Sample, SessionInfo
from corridor_client._sync import Client, Session

__all__ = [
    "AsyncClient",
    "AsyncSession",
    "AuthError",
    "Client",
    "CorridorError",
    "Estimate",
    "Forecast",
    "GapError",
    "NotFoundError",
    "RaisedAlarm",
    "RequestError",
    "Sample",
    "SampleError",
    "Session",
    "SessionInfo",
    "UnavailableError",
]
