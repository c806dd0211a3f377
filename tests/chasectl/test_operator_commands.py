import csv
import io
import ssl
import subprocess
from datetime import UTC, datetime, timedelta

import httpx

from tests.support.processes import CHASECTL, chasectl, eventually, free_port, program, started
from tests.support.sites import ROOT


def test_token_override_status_and_export_over_tls(tmp_path):
    certify = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([program("openssl"), *certify.split()], cwd=tmp_path, check=True, capture_output=True)
    site, port = tmp_path / "site.toml", free_port()
    site.write_text(
        (ROOT / "chasectl/sites/demo.toml").read_text()
        + f'[api]\nport = {port}\ntls_cert = "cert.pem"\ntls_key = "key.pem"\n'
    )
    token = chasectl("token", "create", site, "night shift", "--role", "operator").stdout.strip()
    url, log = f"https://127.0.0.1:{port}", tmp_path / "log"

    def remote(*args, token=token):
        return chasectl(*args, "--ca", tmp_path / "cert.pem", CHASECTL_URL=url, CHASECTL_TOKEN=token)

    with started([*CHASECTL, "run", site, "--shadow"], log):
        eventually(lambda: httpx.get(f"{url}/healthz", verify=ssl.create_default_context(cafile=tmp_path / "cert.pem")))
        assert "held off" in remote("override", "chp-2", "off", "--reason", "=1+1, [red]").stdout
        later = ["--starts-at", f"{datetime.now(UTC) + timedelta(9):%Y-%m-%d}T06:00"]
        assert "held on from" in remote("override", "chp-1", "on", "--reason", "test", *later).stdout
        shown = remote("status")
        assert f"Later: chp-1 on from {later[1]}:00" in shown.stdout
        assert "is cancelled" in remote("override", "chp-1", "lift", *later).stdout
        assert shown.returncode == 1 and "demand: no reading yet" in shown.stdout and "[until lifted]" in shown.stdout
        assert chasectl("token", "revoke", site, "night shift").returncode == 0
        refused = remote("override", "chp-2", "lift")
        assert refused.returncode == 2 and "CHASECTL_TOKEN" in refused.stderr
    assert token not in log.read_text()
    events = list(csv.DictReader(io.StringIO(chasectl("export", site, "events", "--shadow").stdout)))
    assert [(row["author"], row["message"]) for row in events if row["kind"] == "override_set"] == [
        ("night shift", "off until lifted: =1+1, [red]")
    ]
    assert chasectl("export", site, "--shadow").stdout.splitlines()[1].split(",")[9] == "chp-1"


def test_csv_cells_that_look_like_formulas_stay_text():
    from drivers.files.writing import write_csv

    write_csv(out := io.StringIO(), ["a"], [["=cmd()", " @x", -1.5]])
    assert out.getvalue() == "a\n'=cmd(),' @x,-1.5\n"
