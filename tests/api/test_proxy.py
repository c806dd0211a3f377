"""Reads without a token, when a reverse proxy on the same machine stands in front of the API."""

import threading
from contextlib import contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

from tests.support.processes import TOKEN, chasectl, free_port, service

PROXY_HEADERS = {
    "Forwarded": "for=192.0.2.1",
    "Via": "1.1 proxy",
    "X-Real-IP": "192.0.2.1",
    "X-Forwarded-For": "192.0.2.1",
    "X-Forwarded-Host": "plant.example",
    "X-Forwarded-Proto": "https",
    "x-forwarded-port": "",
}


@contextmanager
def bare_proxy(port):
    """A client of a proxy that rewrites Host and adds no header, as nginx does with only `proxy_pass`."""

    class Relay(BaseHTTPRequestHandler):
        def do_GET(self):
            upstream = HTTPConnection("127.0.0.1", port, timeout=20)
            upstream.request("GET", self.path, headers=dict(self.headers) | {"Host": f"127.0.0.1:{port}"})
            answer = upstream.getresponse()
            self.send_response_only(answer.status)
            self.end_headers()
            self.wfile.write(answer.read())
            upstream.close()

    with HTTPServer(("127.0.0.1", 0), Relay) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            address = f"http://127.0.0.1:{server.server_port}"
            with httpx.Client(base_url=address, headers={"Host": "plant.example"}, timeout=20) as client:
                yield client
        finally:
            server.shutdown()


async def test_any_header_of_a_proxy_makes_a_read_need_a_token(rig):
    site = await rig()
    client, operator = site.client(token=None), site.client()
    assert (await client.get("/api/v1/status", headers={"X-Request-Id": "1"})).status_code == 200
    for name, value in PROXY_HEADERS.items():
        assert (await client.get("/api/v1/status", headers={name: value})).status_code == 401, name
        assert (await operator.get("/api/v1/status", headers={name: value})).status_code == 200, name


@pytest.mark.parametrize(("api_keys", "status"), [("", 200), ("require_token = true", 401)])
def test_only_require_token_closes_reads_behind_a_proxy_that_does_not_show(tmp_path, api_keys, status):
    site, port = tmp_path / "site.toml", free_port()
    assert chasectl("init", site).returncode == 0
    site.write_text(site.read_text().replace("port = 5020", f"port = {free_port()}") + f"\n[api]\n{api_keys}\n")
    with service(tmp_path, "run", site, port=port), bare_proxy(port) as client:
        for path in ("/api/v1/status", "/metrics"):
            assert client.get(path).status_code == status, path
            assert client.get(path, headers={"Authorization": f"Bearer {TOKEN}"}).status_code == 200, path
        assert client.get("/healthz").status_code == 200
