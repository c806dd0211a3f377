"""The deployment files, as far as they can be run without Docker or systemd."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import yaml

from tests.support.processes import CHASECTL, environment, eventually, free_port, program, started
from tests.support.sites import ROOT

DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()


def test_the_systemd_unit_verifies_and_is_hardened(tmp_path):
    unit = (ROOT / "deploy/chasectl.service").read_text().replace("/opt/chasectl/bin", str(Path(sys.executable).parent))
    (tmp_path / "chasectl.service").write_text(unit)
    verified = subprocess.run(
        [program("systemd-analyze"), "verify", tmp_path / "chasectl.service"], capture_output=True, text=True
    )
    assert verified.returncode == 0 and "chasectl" not in verified.stderr
    subprocess.run(
        ["systemd-analyze", "security", "--offline=true", "--threshold=25", tmp_path / "chasectl.service"],
        check=True,
        capture_output=True,
    )


def test_compose_and_systemd_both_allow_an_exit_30_seconds():
    controller = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["controller"]
    assert controller["stop_grace_period"] == "30s"
    assert re.findall(r"^TimeoutStopSec=(.*)", (ROOT / "deploy/chasectl.service").read_text(), re.MULTILINE) == ["30"]


def test_the_compose_file_validates_and_its_commands_run(tmp_path, postgres):
    shutil.copytree(ROOT / "deploy", tmp_path / "deploy")
    shutil.copy(ROOT / "docker-compose.yml", tmp_path)

    def validated():
        return subprocess.run(
            [program("docker-compose"), "config"],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            env={"PATH": "/usr/bin"},
        )

    assert "make-env" in validated().stderr  # there is no default password
    subprocess.run([tmp_path / "deploy/make-env"], check=True)
    services = yaml.safe_load(validated().stdout)["services"]
    written = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert all(port.startswith("127.0.0.1:") for service in written.values() for port in service.get("ports", ()))
    mounts = [volume.split(":")[0] for service in written.values() for volume in service["volumes"] if volume[0] == "."]
    assert all((ROOT / path).exists() for path in mounts)
    assert re.search(r"^USER [1-9]", DOCKERFILE, re.MULTILINE) and 'ENTRYPOINT ["chasectl"]' in DOCKERFILE

    # Containers' names, ports and paths become this machine's.
    web, modbus, monitor = (str(free_port()) for _ in range(3))
    local = {
        "/tmp/chasectl-token": f"{tmp_path}/token", "=/prometheus": f"={tmp_path}/tsdb", "$$": "$",
        "/etc/chasectl/site.toml": f"{tmp_path}/deploy/compose-site.toml", "/etc/prometheus": f"{tmp_path}/deploy/prometheus",
        "0.0.0.0": "127.0.0.1", 't = "plant"': 't = "127.0.0.1"', "controller:": "127.0.0.1:", "8000": web, "5020": modbus, "9090": monitor,
    }  # fmt: skip

    def here(text):
        return re.sub("|".join(map(re.escape, local)), lambda found: local[found[0]], text)

    for path in (tmp_path / "deploy/compose-site.toml", tmp_path / "deploy/prometheus/prometheus.yml"):
        path.write_text(here(path.read_text()).replace("15s", "1s"))
    run, check = (
        json.loads(re.search(rf"^{start}CMD (.*)", DOCKERFILE, re.MULTILINE)[1]) for start in ("", "HEALTHCHECK .*")
    )
    secrets = services["controller"]["environment"] | {
        "CHASECTL_DATABASE_URL": postgres.new_url(),
        "CHASECTL_DATA_DIR": str(tmp_path / "data"),
    }
    program("prometheus")
    with ExitStack() as running:
        for command, env in (
            ([*CHASECTL, *map(here, services["plant"]["command"])], {}),
            ([*CHASECTL, *map(here, run)], secrets),
            (
                [*services["prometheus"]["entrypoint"], *map(here, services["prometheus"]["command"])],
                services["prometheus"]["environment"],
            ),
        ):
            running.enter_context(started(command, tmp_path / "log", env=environment(**env)))
        scraped = f"http://127.0.0.1:{monitor}/api/v1/query?query=chasectl_unit_output_watts"
        eventually(lambda: '"site":"compose"' in httpx.get(scraped).text)
        assert httpx.get(f"http://127.0.0.1:{web}/readyz").is_success
        subprocess.run([sys.executable, *map(here, check[1:])], check=True)
