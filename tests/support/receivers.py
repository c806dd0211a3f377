"""A webhook and a mail server on loopback, which keep what they are sent."""

import json
import threading
from contextlib import contextmanager
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from tests.support.processes import free_port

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
