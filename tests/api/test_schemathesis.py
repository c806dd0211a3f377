import subprocess
import sys
from pathlib import Path

from tests.support.processes import TOKEN, demo


def test_no_request_causes_a_server_error_or_an_undocumented_answer(tmp_path):
    (tmp_path / "schemathesis.toml").write_text('[parameters]\nunit = "chp-1"\n')
    checks = "not_a_server_error,status_code_conformance,response_schema_conformance"
    with demo(tmp_path, 300) as (_, client):
        options = [
            "-H",
            f"Authorization: Bearer {TOKEN}",
            "--checks",
            checks,
            "--max-examples",
            "20",
            "--seed",
            "1",
        ]
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{client.base_url}/openapi.json",
            *options,
        ]
        done = subprocess.run([*command, "--phases", "coverage,fuzzing"], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-5000:]
        assert client.get("/healthz").status_code == 200
    assert "Traceback" not in (tmp_path / "service.log").read_text()
