"""The Python clients, as a user meets them."""

import asyncio
import itertools
import json
import math
import pickle
import socket
import ssl
import subprocess
import sys
import threading
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest

import filters
from corridor_client import (
    AsyncClient,
    AuthError,
    Client,
    CorridorError,
    Estimate,
    Forecast,
    GapError,
    NotFoundError,
    RequestError,
    SampleError,
    UnavailableError,
)
from tests.certificates import self_signed
from tests.clients.relay import Relay
from tests.servers import ROOT

MEAN = {"model": {"type": "constant"}, "sensor": {"std": 1}, "filter": {"type": "kalman"}}


@pytest.fixture
def client(server):
    with Client(server.url) as opened:
        yield opened


@pytest.fixture
def nowhere():
    """An address on loopback that refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


def test_a_session_from_creation_to_deletion(client):
    session = client.create(MEAN, details=True)
    session.send(5)
    second = session.send(7, t=2.5)
    assert (second.step, second.t, second.estimate, second.conflicts) == (2, 2.5, [pytest.approx(6)], None)
    assert json.loads(json.dumps(second))["details"]["cov"] == [[pytest.approx(0.5)]]
    forecast = session.forecast(10)
    assert (type(forecast), forecast.t, forecast.horizon, hasattr(forecast, "status")) == (Forecast, 12.5, 10, False)
    assert [(it.y, it.details) for it in session.history(1)] == [([7], second.details)]
    assert session.id in [info.id for info in client.sessions()]
    latest = client.create(MEAN | {"id": session.id}).info().latest
    assert (type(latest), latest.step) == (Estimate, 2)
    session.reset()
    assert session.send(1).estimate == [pytest.approx(1)]
    session.delete()
    with pytest.raises(NotFoundError, match=session.id):
        session.send(1)


def test_samples_may_be_numpy_values_decimals_dates_or_missing(client):
    session = client.create(MEAN | {"model": {"type": "constant", "channels": 2}})
    session.send(np.array([1, np.nan], np.float32), t=datetime(2026, 1, 1, tzinfo=UTC))
    session.send({"y": (Decimal("2.5"), np.int64(3)), "t": np.datetime64("2026-01-01T00:00:01", "ns")})
    session.send(math.nan, t=None)
    assert [(estimate.t - 1767225600, estimate.y) for estimate in session.history()] == [
        (0, [1, None]),
        (1, [2.5, 3]),
        (2, None),
    ]


def test_sessions_come_by_id(client):
    for name in "cab":
        client.create(MEAN | {"id": f"listed-{name}"})
    assert [info.id for info in client.sessions("listed-", limit=2)] == ["listed-a", "listed-b"]


def test_a_time_may_be_a_day_or_a_duration_in_any_unit(client):
    coarse = [np.datetime64("2026-01-01", unit) for unit in ("Y", "M", "W", "D", "h", "m", "10m")]
    replies = client.create(MEAN).send_many({"y": 1, "t": t} for t in [date(2026, 1, 1), *coarse])
    assert [reply.t for reply in replies] == [1767225600] * 8
    spans = [timedelta(seconds=1.5), np.timedelta64(1500, "ms"), np.timedelta64(1_500_000_000, "ns")]
    assert [reply.t for reply in client.create(MEAN).send_many({"y": 1, "t": t} for t in spans)] == [1.5] * 3


@pytest.mark.parametrize(
    "kind", [filters.SampleError, CorridorError, SampleError, RequestError, GapError, UnavailableError]
)
def test_errors_take_a_code_and_a_message_as_the_library_does(kind):
    error = pickle.loads(pickle.dumps(kind("some_code", "what to do")))
    assert (error.code, error.message, str(error)) == ("some_code", "what to do", "what to do")


def test_a_refused_sample_spoils_no_other(client):
    session, refused = client.create(MEAN), []
    samples = [1, [1, 2], math.inf, object(), {"y": 1, "t": math.nan}, {"y": 1, "t": -5}, 3]
    assert session.send_many(samples, on_error=refused.append)[-1].estimate == [pytest.approx(2)]
    assert [error.code for error in refused] == ["wrong_length", *["bad_sample"] * 3, "out_of_order"]
    assert refused[0].sample == {"y": [1, 2], "seq": 2}
    with pytest.raises(SampleError, match="before the last accepted"):
        session.send_many([{"y": 1, "t": -5}, 2])
    assert session.info().step == 3


def test_a_bad_configuration_names_its_field(client):
    with pytest.raises(RequestError, match="did you mean 'bound'") as caught:
        client.create({"sensor": {"bund": 1}})
    assert list(caught.value.fields) == ["sensor.bund"]


def test_a_fixed_producer_skips_what_an_earlier_run_sent(server):
    session_id = server.create(MEAN)
    for count, repeats in [(3, 0), (5, 3)]:
        with Client(server.url) as client:
            replies = client.session(session_id, producer="file").send_many(range(count))
        assert [bool(reply.duplicate) for reply in replies] == [k < repeats for k in range(count)]
    assert replies[-1].step == 5


def test_seq_must_rise(client):
    session = client.create(MEAN)
    assert [session.send(1, seq=10).seq, session.send(1).seq] == [10, 11]
    with pytest.raises(ValueError, match=r"above the last \(11\)"):
        session.send(1, seq=11)


def test_threads_share_a_session_and_its_producer(client):
    session_id = client.create(MEAN).id
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(lambda y: client.session(session_id).send(y), range(200)))
    assert sorted((reply.step, reply.seq) for reply in replies) == [(k, k) for k in range(1, 201)]


def test_closing_waits_for_what_was_submitted(server):
    with Client(server.url) as client:
        session = client.create(MEAN)
        futures = [session.submit(y) for y in range(300)]
    assert futures[-1].result(0).step == 300
    with pytest.raises(CorridorError, match="closed"):
        session.send(1)


def test_a_source_that_blocks_holds_back_no_estimate(client):
    answered = threading.Event()

    def source():
        yield 1
        assert answered.wait(20)
        yield 2
        raise OSError("the port was unplugged")

    estimates = client.create(MEAN).stream(source())
    assert next(estimates).step == 1
    answered.set()
    assert next(estimates).step == 2
    with pytest.raises(OSError, match="unplugged"):
        next(estimates)


def test_an_endless_source_is_read_only_a_buffer_ahead(server):
    source = itertools.count()
    with Client(server.url, buffer=50) as client:
        session = client.create(MEAN)
        estimates = session.stream(source)
        next(estimates)
        time.sleep(0.2)
        estimates.close()
    assert next(source) <= 53


def test_a_wrong_address_fails_soon_and_says_why(nowhere):
    with Client(nowhere, connect_timeout=0.1) as client, pytest.raises(UnavailableError, match="refused"):
        client.create()
    with pytest.raises(ValueError, match="such as http"):
        Client("ftp://127.0.0.1")


def test_an_address_that_stays_silent_fails_soon_too():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        client = Client(f"127.0.0.1:{mute.getsockname()[1]}", connect_timeout=0)
        with client, pytest.raises(UnavailableError, match=r"after \d s \(timed out"):
            client.session("any").send(1)


def test_tls_with_a_private_authority(server, program, tmp_path):
    certificate, key = self_signed(program("openssl"), tmp_path, "proxy")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate, key)
    with Relay(server.port, tls=context) as relay:
        with Client(relay.url) as client, pytest.raises(CorridorError, match="not trusted"):
            client.create()
        with Client(relay.url, ssl=ssl.create_default_context(cafile=certificate)) as client:
            assert client.create(MEAN).send(1).step == 1


def test_an_outage_fills_only_the_buffer_and_ends_in_an_error(server):
    source = itertools.count()
    with Relay(server.port) as relay, Client(relay.url, retry_for=0.3, buffer=20) as client:
        session = client.create(MEAN)
        relay.budget = 0
        with pytest.raises(UnavailableError):
            session.send_many(source)
        assert next(source) == 21
        relay.budget = 1 << 30
        assert session.send(1).step == 1


@pytest.mark.parametrize("budget", [0, 280], ids=["never-arrived", "stored"])
def test_a_fixed_producer_resends_what_it_gave_up_on(server, budget):
    with Relay(server.port) as relay, Client(relay.url, retry_for=0) as client:
        session = client.create(MEAN, producer="scale")
        session.send(1)
        for resend in (lambda _: session.send(2), lambda error: session.send(error.sample)):
            session.close()
            relay.budget = budget  # 280 bytes are the handshake and a piece of the reply
            with pytest.raises(UnavailableError) as caught:
                session.send(2)
            relay.budget = 1 << 30
            with pytest.raises(ValueError, match="send that again first"):
                session.send(3)
            assert bool(resend(caught.value).duplicate) == bool(budget)
        session.send(3)
        assert [(it.seq, it.y) for it in session.history()] == [(1, [1]), (2, [2]), (3, [2]), (4, [3])]


def test_a_fixed_producer_finishes_a_list_through_outages(server):
    ys, done, outages = list(range(3000)), 0, 0
    with Relay(server.port, budget=250_000) as relay, Client(relay.url, retry_for=0) as client:
        session = client.create(MEAN, producer="file")
        while outages < 20:
            try:
                session.send_many(ys[done:])
                break
            except UnavailableError as error:
                done, outages = error.sample["seq"] - 1, outages + 1
    stored = server.http.get(f"/v1/sessions/{session.id}/estimates?limit=10000").json()["estimates"]
    assert outages >= 2 and [it["y"][0] for it in stored] == ys


def test_tokens(strict_server):
    session_id = strict_server.create(MEAN)
    with Client(strict_server.url, token="wrong") as client:
        for attempt in (client.sessions, lambda: client.session(session_id).send(1)):
            with pytest.raises(AuthError, match="no valid token"):
                attempt()
    with Client(strict_server.url, token=strict_server.env["CORRIDOR_READ_TOKEN"] + "\n") as client:
        assert client.session(session_id).info().step == 0
        with pytest.raises(AuthError, match="read token"):
            client.session(session_id).send(1)


def test_small_limits_and_a_short_history(strict_server):
    with Client(strict_server.url, token=strict_server.env["CORRIDOR_TOKEN"]) as client:
        session, refused, gaps = client.create(MEAN), [], []
        assert len(session.send_many([1, [0.5] * 2000, *range(2999)], on_error=refused.append)) == 3000
        assert [error.code for error in refused] == ["too_large"]
        with pytest.raises(GapError):
            next(session.watch(0))
        assert next(session.watch(0, on_gap=gaps.append)).step == gaps[0].first > 1
        assert next(session.history()).step == gaps[0].first


def test_a_watch_starts_at_its_call_and_ends_with_its_session(client):
    session = client.create(MEAN)
    session.send(1)
    estimates = session.watch()
    session.send(2)
    assert next(estimates).y == [2]
    session.delete()
    with pytest.raises(NotFoundError):
        next(estimates)


def test_a_watch_does_not_go_on_in_a_session_that_took_the_id(server, client):
    session = client.create(MEAN)
    session.send_many(range(100))
    with Relay(server.port, budget=3000) as relay, Client(relay.url) as remote:
        estimates = remote.session(session.id).watch(0)
        next(estimates)
        session.delete()
        client.create(MEAN | {"id": session.id}).send_many(range(100))
        with pytest.raises(NotFoundError, match="another has taken its id"):
            list(itertools.islice(estimates, 99))


async def test_asyncio_sends_from_tasks_and_from_an_asynchronous_source(server):
    async def source():
        for y in (4, 5):
            yield y

    async with AsyncClient(server.url, buffer=2) as client:
        session = await client.create(MEAN)
        assert [reply.step for reply in await asyncio.gather(*map(session.send, (1, 2, 3)))] == [1, 2, 3]
        assert [reply.step async for reply in session.stream(source())] == [4, 5]
        (await session.submit(6)).cancel()  # the sample still goes
        assert (await session.send_many([7]))[0].estimate == [pytest.approx(4)]


async def test_cancellation_does_not_wait_out_an_outage(nowhere):
    with pytest.raises(TimeoutError):
        async with asyncio.timeout(0.1), AsyncClient(nowhere, connect_timeout=600) as client:
            await client.session("any").send(1)


def test_the_wheel_needs_only_websockets_and_exits_without_close(server, tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT / "clients" / "python", check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert (tmp_path / "site" / "corridor_client" / "py.typed").exists()
    (tmp_path / "site" / "websockets").symlink_to(sys.modules["websockets"].__path__[0])
    script = f"from corridor_client import Client; c = Client('{server.url}'); print(c.create({MEAN}).send(3).step)"
    run = subprocess.run(
        [sys.executable, "-S", "-E", "-c", script], cwd=tmp_path / "site", capture_output=True, text=True, timeout=60
    )
    assert (run.stdout, run.stderr) == ("1\n", "")


def test_a_patch_follows_the_queued_samples_and_history_goes_by_time(client):
    session = client.create(MEAN | {"title": "Old"})
    for k in range(10_000):
        session.submit(k % 2, t=1.8e9 + k)
    info = session.patch({"title": None, "sensor": {"range": [-5, 5]}})
    assert (info.retuned, "title" in info.config) == (10_000, False)
    assert session.send(9).cause == "range"
    between = session.history(from_=datetime.fromtimestamp(1.8e9 + 3, UTC), to=1.8e9 + 2500)
    assert [it.step for it in between] == list(range(4, 2502))
    assert [it.step for it in session.history(last=10_001)] == list(range(1, 10_002))
    with pytest.raises(RequestError) as refused:
        session.patch({"sensor": {"std": -1}})
    assert "sensor.std" in refused.value.fields
