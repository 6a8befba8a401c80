"""Hands the outcomes of samples to callers, alike for threads and for asyncio."""

import asyncio
import concurrent.futures
from collections.abc import Callable
from contextlib import suppress

from corridor_client._errors import SampleError
from corridor_client._messages import Estimate
from corridor_client._outbox import Outcome, Settle

OnError = Callable[[SampleError], object] | None


def accepted(outcome: Estimate | BaseException, on_error: OnError) -> Estimate | None:
    if isinstance(outcome, Estimate):
        return outcome
    if on_error is None or not isinstance(outcome, SampleError):
        raise outcome
    on_error(outcome)
    return None


def all_accepted(outcomes: list[Outcome], on_error: OnError) -> list[Estimate]:
    for outcome in outcomes:  # a refused sample must not hide that later ones were never stored
        if not isinstance(outcome, Estimate | SampleError):
            raise outcome
    return [estimate for outcome in outcomes if (estimate := accepted(outcome, on_error))]


def resolver(future: "asyncio.Future[Estimate] | concurrent.futures.Future[Estimate]") -> Settle:
    def settle(outcome: Outcome) -> None:
        with suppress(asyncio.InvalidStateError, concurrent.futures.InvalidStateError):  # the caller stopped waiting
            if isinstance(outcome, Estimate):
                future.set_result(outcome)
            else:
                future.set_exception(outcome)

    return settle
