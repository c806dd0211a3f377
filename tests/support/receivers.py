"""A webhook, a mail server and a scripted web service on loopback, which keep what they are sent."""

import gzip
import json
import ssl
import subprocess
import threading
from contextlib import contextmanager, suppress
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from aiosmtpd.controller import Controller

from tests.support.processes import free_port, program

SECRET = "s3cr3t-t0ken"


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.pings.append(self.path)
        self._answer()

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        if self.path.startswith(("/hook", "/refuse")):
            self.server.posts.append(json.loads(body))
        self._answer()

    do_PUT = do_POST

    def _answer(self):
        if self.path.startswith("/hang"):
            self.server.closing.wait()
            return
        if self.path.startswith("/login"):
            self.server.logins.append(self.path)
            self.send_response(200)
        else:
            self.send_response(401 if self.path.startswith("/refuse") else self.server.status)
            self.send_header("Location", f"/login?next={self.path}")
        self.end_headers()
        self.wfile.write(self.path.encode())  # as some servers do, it repeats the secret

    def log_message(self, *_):
        pass


class Webhook(ThreadingHTTPServer):
    """It answers with `status`, except that it refuses under /refuse and never answers under /hang.

    A redirect leads to a login page, which answers 200 to anything.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.posts, self.pings, self.status, self.closing = [], [], 200, threading.Event()
        self.logins = []

    def url(self, scheme="json", path="hook"):
        return f"{scheme}://127.0.0.1:{self.server_port}/{path}/{SECRET}"


@contextmanager
def webhook():
    with Webhook() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()


class _Scripted(BaseHTTPRequestHandler):
    def do_GET(self):
        address = urlsplit(self.path)
        self.server.asked.append((address.path, dict(parse_qsl(address.query)), self.headers))
        answer = self.server.answers.pop(0)
        code, body, headers = (200, answer, {}) if isinstance(answer, str) else answer
        if code:
            self.send_response_only(code)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            with suppress(ConnectionError):  # the client hangs up on a reply that is too large
                self.wfile.write(body.encode() if isinstance(body, str) else body)


@contextmanager
def web_service(tls_folder=None):
    """It gives its `answers` in turn, and notes each request's path, query and headers in `asked`.

    An answer is a body, or a status with a body and headers. With no status, the connection is dropped. Given a
    folder, it speaks https, and leaves its certificate there as cert.pem.
    """
    with ThreadingHTTPServer(("127.0.0.1", 0), _Scripted) as server:
        server.answers, server.asked = [], []
        server.url = f"{'https' if tls_folder else 'http'}://127.0.0.1:{server.server_port}"
        if tls_folder:
            certify = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
            subprocess.run([program("openssl"), *certify.split()], cwd=tls_folder, check=True, capture_output=True)
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(tls_folder / "cert.pem", tls_folder / "key.pem")
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def redirect(address, status=302):
    return status, "", {"Location": address}


def gzipped(body):
    return 200, gzip.compress(body.encode()), {"Content-Encoding": "gzip"}


class Mailbox:
    def __init__(self):
        self.port, self.mails = free_port(), []
        self.url = f"mailto://127.0.0.1:{self.port}?from=plant@example.com&to=duty@example.com"

    async def handle_DATA(self, _server, _session, envelope):
        self.mails.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"


@contextmanager
def mailbox():
    box = Mailbox()
    server = Controller(box, hostname="127.0.0.1", port=box.port, server_hostname="localhost")
    server.start()
    try:
        yield box
    finally:
        server.stop()
