"""What ordinary HTTP and WebSocket clients send, and whether they get to read a refusal."""

import json
import re
import socket as tcp
import subprocess
import time
import urllib.request

import pytest
from websockets.frames import Frame, Opcode

from tests.app.web.talk import KALMAN, closing, hear

BODY = json.dumps(KALMAN).encode()
H2C = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABkAAQCAAAAAAIAAAAA\r\n"
SIZED = b"Content-Length: %d\r\n\r\n|%b" % (len(BODY), BODY)
CHUNKED = b"Transfer-Encoding: chunked\r\n\r\n|%x\r\n%b\r\n0\r\n\r\n" % (len(BODY), BODY)
POST = b"POST /v1/sessions HTTP/1.1\r\nHost: localhost\r\n"
LAST = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n"

JAVA = """
import java.net.URI;
import java.net.http.*;
public class Create {
    public static void main(String[] args) throws Exception {
        var request = HttpRequest.newBuilder(URI.create(args[0])).POST(HttpRequest.BodyPublishers.ofString(args[1]));
        System.out.print(HttpClient.newHttpClient().send(request.build(), HttpResponse.BodyHandlers.ofString()).body());
    }
}
"""


def exchange(server, *parts):
    with tcp.create_connection(("127.0.0.1", server.port), timeout=60) as connection:
        for part in parts:
            connection.sendall(part)
            time.sleep(0.02)
        return connection.makefile("rb").read()


def statuses(answer):
    return [int(status) for status in re.findall(rb"HTTP/1.1 (\d+)", answer)]


@pytest.mark.parametrize("offer", [H2C, b"Connection: upgrade\r\nUpgrade: TLS/1.2\r\n"], ids=["h2c", "tls"])
@pytest.mark.parametrize("body", [SIZED, CHUNKED], ids=["sized", "chunked"])
@pytest.mark.parametrize("apart", [False, True])
def test_a_request_that_offers_an_upgrade_keeps_its_body_and_its_connection(server, offer, body, apart):
    sent = 2 * (POST + offer + body) + LAST
    answer = exchange(server, *(sent.split(b"|") if apart else [sent.replace(b"|", b"")]))
    assert statuses(answer) == [201, 201, 200] and b"kalman" in answer and b"fault-tolerant" not in answer


def test_curl_with_http2(server, program):
    command = [program("curl"), "-s", "--noproxy", "*", "--http2", f"{server.url}/v1/sessions", "-d", BODY]
    assert json.loads(subprocess.check_output(command))["config"]["filter"]["type"] == "kalman"


def test_the_default_client_of_java(server, program, tmp_path):
    program("javac")  # running a source file needs the compiler
    (tmp_path / "Create.java").write_text(JAVA)
    command = [program("java"), "-XX:TieredStopAtLevel=1", tmp_path / "Create.java", f"{server.url}/v1/sessions", BODY]
    assert json.loads(subprocess.check_output(command))["config"]["filter"]["type"] == "kalman"


@pytest.mark.parametrize("offer", [b"", H2C], ids=["plain", "h2c"])
@pytest.mark.parametrize("promise", [b"Content-Length: 9", b"Transfer-Encoding: chunked", b"Transfer-Encoding: gzip"])
def test_a_body_that_is_announced_and_never_comes_creates_nothing(server, offer, promise):
    with tcp.create_connection(("127.0.0.1", server.port), timeout=60) as connection:
        connection.sendall(b"PUT /v1/sessions/unsent HTTP/1.1\r\nHost: localhost\r\n%b%b\r\n\r\n" % (offer, promise))
        time.sleep(0.1)
    assert server.http.get("/v1/sessions/unsent").status_code == 404


@pytest.mark.parametrize(
    ("head", "status"),
    [
        (b"/healthz HTTP/1.1\r\nCookie: " + b"x" * 65_000, 200),
        (b"/healthz HTTP/1.1\r\nCookie: " + b"x" * 66_000, 400),
        (b"/healthz HTTP/1.1\r\nCookie: " + b"x" * 5_000_000, 400),
        (b"/healthz HTTP/1.1" + b"\r\nA: b" * 12_000, 400),
        (b"/healthz?" + b"x" * 40_000 + b" HTTP/1.1\r\nCookie: " + b"x" * 40_000, 400),
    ],
    ids=["within", "past", "far past", "many", "with the address"],
)
def test_headers_are_held_to_their_limit_also_when_they_come_at_once(server, head, status):
    answer = exchange(server, b"GET %b\r\nHost: localhost\r\nConnection: close\r\n\r\n" % head)
    assert statuses(answer) == [status] and (status == 200 or b"65536 bytes" in answer)


def test_a_client_that_sends_all_before_it_reads_is_told_that_its_body_is_too_large(server):
    with pytest.raises(urllib.error.HTTPError) as caught:
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"{server.url}/v1/sessions", b" " * (20 << 20)
        )
    assert json.load(caught.value)["code"] == "frame_too_large"


@pytest.mark.parametrize("fragments", [1, 160])
def test_an_oversized_frame_gets_1009_after_the_replies_to_those_before_it(server, fragments):
    opcodes, piece = [Opcode.TEXT] + [Opcode.CONT] * (fragments - 1), b" " * ((20 << 20) // fragments)
    frames = [Frame(Opcode.TEXT, b"1")] * 3 + [Frame(opcode, piece, fin=False) for opcode in opcodes]
    with server.socket(server.create(KALMAN)) as socket:
        with socket.protocol_mutex:  # the client reads nothing until it has sent all, which a reset would prevent
            socket.socket.sendall(b"".join(frame.serialize(mask=True) for frame in frames))
        assert [hear(socket)["step"] for _ in range(3)] == [1, 2, 3]
        assert closing(socket).code == 1009
