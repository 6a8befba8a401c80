"""Getting in, and refusing a NATS that will not do."""

import asyncio
import base64
import json
import secrets

import nats
import nkeys
import pytest

from app.errors import StartError
from app.settings import Settings
from tests.app.stores.logs import filled, records
from tests.certificates import self_signed
from tests.nats_nodes import Nodes
from tests.ports import free_port
from tests.waiting import until

SECRET = "hunter2"


async def works(store):
    log = records(1, 1, length=20_000)
    return await store.tail(await filled(store, log, secrets.token_hex(4)), 0, 0) == log


async def refusal(opener, caplog, **settings):
    with pytest.raises(StartError) as refused:
        await opener(**settings)
    assert SECRET not in f"{refused.value} {caplog.text} {Settings(**settings)}"
    return str(refused.value)


@pytest.mark.parametrize(
    "address",
    ["a:4222", "http://a", "nats://", "nats://a,", "nats://a:x", f"nats://u:{SECRET},x@a", f"nats://u:1/{SECRET}@a"],
)
async def test_a_bad_address_is_refused_and_not_repeated(opener, caplog, address):
    assert "nats://HOST:4222" in await refusal(opener, caplog, store=address)


async def test_bad_settings_name_their_flag(opener, caplog, on_nats, tmp_path):
    (junk := tmp_path / "junk").write_text(SECRET)
    for setting, value, named in [
        ("store_name", "a.b", "--store-name"),
        ("store_password", SECRET, "CORRIDOR_STORE_USER"),
        ("store_credentials", junk, "--store-credentials"),
        ("store_credentials", tmp_path / "absent", "--store-credentials"),
        ("store_ca", junk, "--store-ca"),
        ("store_cert", junk, "--store-cert"),
        ("store_key", junk, "--store-cert"),
    ]:
        assert named in await refusal(opener, caplog, **on_nats | {setting: value})
    assert "offers no TLS" in await refusal(opener, caplog, store=on_nats["store"].replace("nats:", "tls:"))


async def test_a_password_or_a_token_gets_in(opener, caplog, tmp_path):
    with Nodes(tmp_path / "a", 1, f'authorization {{ user: u, password: "{SECRET},@" }}') as nodes:
        assert await works(await opener(store=nodes.url, store_user="u", store_password=f"{SECRET},@"))
        assert await works(await opener(store=nodes.url.replace("//", f"//u:{SECRET}%2C%40@")))
        for address in (nodes.url, nodes.url.replace("//", f"//u:{SECRET}@")):
            assert "refuses the login" in await refusal(opener, caplog, store=address)
    with Nodes(tmp_path / "b", 1, f"authorization {{ token: {SECRET} }}") as nodes:
        assert await works(await opener(store=nodes.url, store_token=SECRET))


async def test_a_creds_file_gets_in(opener, tmp_path):
    def key(prefix):
        return nkeys.from_seed(nkeys.encode_seed(secrets.token_bytes(32), prefix))

    def jwt(subject, issuer, **claims):
        def text(data):
            return base64.urlsafe_b64encode(data).rstrip(b"=").decode()

        body = {"sub": subject.public_key.decode(), "iss": issuer.public_key.decode(), "nats": claims | {"version": 2}}
        signed = ".".join(text(json.dumps(part).encode()) for part in ({"typ": "JWT", "alg": "ed25519-nkey"}, body))
        return f"{signed}.{text(issuer.sign(signed.encode()))}"

    operator, user = key(nkeys.PREFIX_BYTE_OPERATOR), key(nkeys.PREFIX_BYTE_USER)
    system, account = key(nkeys.PREFIX_BYTE_ACCOUNT), key(nkeys.PREFIX_BYTE_ACCOUNT)
    free = dict.fromkeys(["subs", "data", "payload"], -1)
    limits = free | dict.fromkeys(["conn", "disk_storage", "streams", "consumer"], -1)
    config = f"""
        operator: {jwt(operator, operator, type="operator")}
        system_account: {system.public_key.decode()}
        resolver: MEMORY
        resolver_preload {{
            {system.public_key.decode()}: {jwt(system, operator, type="account")}
            {account.public_key.decode()}: {jwt(account, operator, type="account", limits=limits)}
        }}"""
    (creds := tmp_path / "user.creds").write_text(
        f"-----BEGIN NATS USER JWT-----\n{jwt(user, account, type='user', **free)}\n------END NATS USER JWT------\n\n"
        f"-----BEGIN USER NKEY SEED-----\n{user.seed.decode()}\n------END USER NKEY SEED------\n"
    )
    with Nodes(tmp_path, 1, config) as nodes:
        assert await works(await opener(store=nodes.url, store_credentials=creds))


async def test_tls_checks_both_ends(opener, caplog, tmp_path, program):
    cert, key = self_signed(program("openssl"), tmp_path, "nats")
    with Nodes(
        tmp_path, 1, f'tls {{ cert_file: "{cert}", key_file: "{key}", ca_file: "{cert}", verify: true }}'
    ) as nodes:
        assert await works(await opener(store=nodes.url, store_ca=cert, store_cert=cert, store_key=key))
        assert "--store-ca" in await refusal(opener, caplog, store=nodes.url.replace("nats:", "tls:"))
        assert "--store-cert" in await refusal(opener, caplog, store=nodes.url, store_ca=cert)


@pytest.mark.parametrize("version", ["2.9.10", "2.12.1-RC.3"])
async def test_an_unsafe_version_is_refused(opener, caplog, version):
    async def old_server(reader, writer):
        writer.write(b'INFO {"version": "%b", "headers": true, "jetstream": true}\r\n' % version.encode())
        await reader.readuntil(b"PING\r\n")
        writer.write(b"PONG\r\n")
        sent.append(await reader.read())
        writer.close()

    sent = []
    async with await asyncio.start_server(old_server, "127.0.0.1", 0) as server:
        message = await refusal(opener, caplog, store=f"nats://127.0.0.1:{server.sockets[0].getsockname()[1]}")
    assert version in message and "2.12.2 or later" in message
    assert b"PUB" not in b"".join(sent)


async def test_a_single_server_needs_jetstream_and_may_have_a_small_limit(opener, caplog, tmp_path):
    with Nodes(tmp_path / "a", 1, jetstream=None) as nodes:
        assert "JetStream" in await refusal(opener, caplog, store=nodes.url)
    with Nodes(tmp_path / "b", 1, "max_payload: 4096") as nodes:
        assert "--store-copies 1" in await refusal(opener, caplog, store=nodes.url, store_copies=3)
        assert await works(await opener(store=nodes.url))


async def test_stores_that_start_together_make_three_copies(opener, on_nats, nodes):
    stores = await asyncio.gather(*(opener(**on_nats) for _ in range(4)))
    assert all(await asyncio.gather(*map(works, stores)))
    assert await stores[0].count() == 4
    for node in nodes.all:
        until(
            lambda node=node: {f"{on_nats['store_name']}-{it}" for it in ("logs", "sessions")} <= node.streams().keys()
        )


async def test_a_foreign_or_newer_stream_is_refused(opener, caplog, on_nats, nodes):
    client = await nats.connect(nodes.all[0].url)
    for name, metadata, expected in [("other", {}, "--store-name"), ("newer", {"corridor_format": "99"}, "upgrade")]:
        await client.jetstream(timeout=60).add_stream(name=f"{name}-sessions", metadata=metadata)
        assert expected in await refusal(opener, caplog, **on_nats | {"store_name": name})
    await client.close()


async def test_a_single_leaf_node_keeps_one_copy(opener, caplog, tmp_path):
    port = free_port()
    remote = f'leafnodes {{ remotes: [{{url: "nats://127.0.0.1:{port}"}}] }}'
    with (
        Nodes(tmp_path / "hub", 1, f"server_name: hub\nleafnodes {{ listen: 127.0.0.1:{port} }}", jetstream=None),
        Nodes(tmp_path / "leaf", 1, remote, jetstream="domain: edge") as leaf,
    ):
        for count in (1, 2):  # one makes the streams, and one finds them
            store = await opener(store=leaf.url)
            assert await works(store) and await store.count() == count
    assert "copies" not in caplog.text
