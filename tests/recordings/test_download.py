"""Downloads from loopback servers that fail in each way."""

import errno
import hashlib
import shutil
import socket
import ssl
import struct
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

from hwtrain.errors import UserError
from hwtrain.recordings import download as downloading

CONTENT = bytes(range(256)) * 1000
SHA256 = hashlib.sha256(CONTENT).hexdigest()
OK = b"HTTP/1.1 200 OK\r\n"
WHOLE = OK + b"Content-Length: %d\r\n\r\n" % len(CONTENT) + CONTENT
CHUNKED = OK + b"Transfer-Encoding: chunked\r\n\r\n%x\r\n" % len(CONTENT) + CONTENT + b"\r\n0\r\n\r\n"
OPEN_ENDED = OK + b"\r\n" + CONTENT
TRIES = 4


def status(code, headers=""):
    return f"HTTP/1.1 {code} Text\r\n{headers}Content-Length: 0\r\n\r\n".encode()


def stalled(start):
    def answer(handler):
        handler.wfile.write(start)
        handler.rfile.read(1)  # until the client gives up

    return answer


def reset(handler):
    handler.wfile.write(WHOLE[:1000])
    handler.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    handler.rfile.close()
    handler.connection.close()


@pytest.fixture(autouse=True)
def pauses_s(monkeypatch):
    """The pauses that were asked for. None is taken, and no proxy of this machine is used."""
    for name in ("http_proxy", "https_proxy", "all_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)
    monkeypatch.setenv("no_proxy", "unused.invalid")  # any such variable keeps a Mac's own settings out
    asked = []
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=asked.append))
    return asked


@pytest.fixture(autouse=True)
def _loopback_only(monkeypatch):
    def look_up(host, *others, real=socket.getaddrinfo):
        assert host == "127.0.0.1"
        return real(host, *others)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)


@pytest.fixture
def serve():
    """Starts a server that gives these answers in turn, and the last from then on. Returns its address."""
    servers = []

    def start(*answers, tls=None):
        left = list(answers)

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                answer = left.pop(0) if len(left) > 1 else left[0]
                (answer if callable(answer) else lambda handler: handler.wfile.write(answer))(self)

            do_CONNECT = do_GET

        servers.append(server := ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        server.handle_error = lambda *_: None  # the client hangs up on some answers
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        return f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture
def closed_port():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        port = unused.getsockname()[1]
    return f"http://127.0.0.1:{port}"


@pytest.fixture
def fetch(tmp_path):
    return lambda address, sha256=SHA256: downloading.download(
        f"{address}/a.edf", sha256, tmp_path / "cache", "Remedy."
    )


@pytest.fixture
def refusal(fetch, tmp_path):
    """The cause that a failed download gives. It must leave no file."""

    def cause(*arguments):
        with pytest.raises(UserError) as raised:
            fetch(*arguments)
        first, second = str(raised.value).splitlines()
        assert second == "Remedy."
        assert list(tmp_path.glob("cache/*")) == []
        return first

    return cause


@pytest.mark.parametrize(
    ("answer", "sha256"), [(WHOLE, None), (CHUNKED, None), (OPEN_ENDED, SHA256)], ids=["length", "chunks", "checksum"]
)
def test_a_whole_file_is_fetched_once(serve, fetch, pauses_s, answer, sha256):
    address = serve(answer, status(404))
    assert fetch(address, sha256).read_bytes() == fetch(address, sha256).read_bytes() == CONTENT
    assert pauses_s == []


TRANSIENT = {
    "cut": (WHOLE[:-1], None, "the transfer was cut short"),
    "cut, with a checksum": (WHOLE[:1000], SHA256, "the transfer was cut short"),
    "cut between chunks": (CHUNKED[:-5], None, "the transfer was cut short"),
    "cut, of unknown length": (OPEN_ENDED[:-1], SHA256, "the transfer may have been cut"),
    "reset": (reset, None, "the transfer was cut short"),
    "no answer": (b"", None, "the server closed the connection without an answer"),
    "nonsense": (b"hello\r\n", None, "not valid HTTP"),
    "busy": (status(503), None, "the server answered 503 Service Unavailable"),
}


@pytest.mark.parametrize("fault", TRANSIENT)
def test_a_transient_fault_is_tried_again(serve, fetch, pauses_s, fault):
    answer, sha256, _ = TRANSIENT[fault]
    path = fetch(serve(answer, answer, WHOLE), sha256)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (CONTENT, [path])
    assert len(pauses_s) == 2


LASTING = {
    "missing": (status(404), SHA256, "the server answered 404 Not Found"),
    "forbidden": (status(403), SHA256, "the server answered 403 Forbidden"),
    "another file": (WHOLE, "0" * 64, "wrong checksum"),
    "a circle": (status(302, "Location: /a.edf\r\nConnection: close\r\n"), None, "redirects it without end"),
}


@pytest.mark.parametrize("fault", TRANSIENT | LASTING)
def test_a_fault_that_stays_is_named_and_nothing_is_kept(serve, refusal, pauses_s, fault):
    answer, sha256, cause = (TRANSIENT | LASTING)[fault]
    message = refusal(serve(answer), sha256)
    assert cause in message
    assert f"in {TRIES} tries" in message
    assert len(pauses_s) == TRIES - 1


def test_a_file_that_cannot_be_checked_is_refused_at_once(serve, refusal, pauses_s):
    assert "a cut would go unnoticed" in refusal(serve(OPEN_ENDED[:-1]), None)
    assert pauses_s == []


@pytest.mark.parametrize("start", [b"", WHOLE[:1000]], ids=["before", "during"])
def test_a_timeout(serve, refusal, monkeypatch, start):
    monkeypatch.setattr(downloading, "_TIMEOUT_S", 0.1)
    assert f"in {TRIES} tries: it timed out" in refusal(serve(stalled(start)))


def test_a_refused_connection(refusal, closed_port):
    assert f"in {TRIES} tries: the server refused the connection" in refusal(closed_port)


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (socket.gaierror(socket.EAI_NONAME, "unknown"), "host name is unknown"),
        (socket.gaierror(socket.EAI_AGAIN, "not now"), "this machine is offline"),
        (OSError(errno.ENETUNREACH, "Network is unreachable"), "cannot be reached (Network is unreachable)"),
    ],
)
def test_a_host_that_is_not_found(refusal, closed_port, pauses_s, monkeypatch, error, cause):
    def look_up(*_):
        raise error

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    assert cause in refusal(closed_port)
    assert len(pauses_s) == TRIES - 1


def test_a_bad_certificate(serve, fetch, refusal, pauses_s, tmp_path, monkeypatch):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    (tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(certificate, key)
    address = serve(WHOLE[:1000], WHOLE, tls=tls)
    assert "the server's certificate is not trusted (self" in refusal(address)
    pauses_s.clear()
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))  # the remedy that it gives
    assert (fetch(address).read_bytes(), len(pauses_s)) == (CONTENT, 1)


def test_a_server_without_tls(refusal):
    def greet(listener):
        for _ in range(TRIES):
            with listener.accept()[0] as connection:
                connection.recv(1 << 16)
                connection.sendall(status(400))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=greet, args=(listener,), daemon=True).start()
        assert "no secure connection to the server" in refusal(f"https://127.0.0.1:{listener.getsockname()[1]}")


def test_a_proxy_that_is_down_is_named_without_its_password(serve, refusal, closed_port, monkeypatch):
    monkeypatch.setenv("http_proxy", closed_port.replace("//", "//name:secret@"))
    message = refusal(serve(WHOLE))
    assert "the proxy refused the connection (see HTTPS_PROXY" in message
    assert "secret" not in message


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_proxy_that_wants_a_password(serve, refusal, closed_port, monkeypatch, scheme):
    monkeypatch.setenv(f"{scheme}_proxy", serve(status(407)))
    assert "the proxy answered 407 Proxy Authentication Required" in refusal(closed_port.replace("http", scheme))


@pytest.mark.parametrize("address", ["no-scheme", "http://", "gopher://127.0.0.1", "http://127.0.0.1:port"])
def test_an_unusable_address(refusal, address):
    assert "is not a usable address" in refusal(address)


def test_a_full_disk_is_not_blamed_on_the_network(serve, refusal, pauses_s, monkeypatch, tmp_path):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "open", full)
    assert f"cannot be saved in {tmp_path / 'cache'} (No space left on device)" in refusal(serve(WHOLE))
    assert pauses_s == []
