import json
import re
import subprocess

import httpx
import yaml

from tests.support.processes import eventually, free_port, full_site, program, started
from tests.support.sites import ROOT

RULES = ROOT / "deploy/prometheus/rules.yml"


def promtool(*args, **keys):
    done = subprocess.run([program("promtool"), *map(str, args)], capture_output=True, text=True, **keys)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_rule_passes_its_unit_test():
    promtool("test", "rules", RULES.with_name("rules.test.yml"))
    assert set(re.findall(r"alert: (\w+)", RULES.read_text())) == set(
        re.findall(r"alertname: (\w+)", RULES.with_name("rules.test.yml").read_text())
    )


def test_prometheus_scrapes_a_full_site_and_every_dashboard_query_has_data(tmp_path):
    boards = [json.loads(path.read_text()) for path in (ROOT / "deploy/grafana/dashboards").glob("*.json")]
    queries = [target["expr"] for board in boards for panel in board["panels"] for target in panel["targets"]]
    queries += re.findall(r"chasectl_\w+", RULES.read_text())
    assert len(boards) == 3 and len(queries) > 40
    (tmp_path / "other").mkdir()
    address = f"127.0.0.1:{free_port()}"
    with (
        full_site(tmp_path, 300, "generation_cap_kw:reads=900") as client,
        full_site(tmp_path / "other", 300, name="every-kind") as other,
        httpx.Client(base_url=f"http://{address}") as prometheus,
    ):
        for each in (client, other):
            promtool("check", "metrics", input=each.get("/metrics").text)
        job = {
            "job_name": "chasectl",
            "static_configs": [{"targets": [each.base_url.netloc.decode() for each in (client, other)]}],
        }
        config = {"global": {"scrape_interval": "500ms"}, "rule_files": [str(RULES)], "scrape_configs": [job]}
        (tmp_path / "prometheus.yml").write_text(yaml.dump(config))
        command = [
            program("prometheus"),
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=tsdb",
            f"--web.listen-address={address}",
        ]
        with started(command, tmp_path / "prometheus.log", cwd=tmp_path):

            def data(query):
                filled = (
                    query.replace("$site", "full|every").replace("$__rate_interval", "1m").replace("$__range", "1h")
                )
                answer = prometheus.get("/api/v1/query", params={"query": filled})
                assert answer.status_code in (200, 503), answer.text
                return answer.is_success and [
                    row for row in answer.json()["data"]["result"] if row["value"][1] != "NaN"
                ]

            eventually(lambda: data("count_over_time(chasectl_info[1m]) > 3"))
            # The review needs days of slots, and the real plant needs shadow mode. Their own tests read these metrics.
            later = ["chasectl_hindsight_share_ratio", "chasectl_hindsight_lost", "chasectl_added_saving"]
            # The island's metrics are read in the test of its demo.
            assert [query.partition("{")[0] for query in queries if not data(query) and "island" not in query] == later
