"""Prometheus' own tool on the metrics, and on examples/monitoring."""

import json
import re
import subprocess

import pytest

from tests.servers import ROOT

FOLDER = ROOT / "examples/monitoring"


@pytest.fixture(scope="module")
def promtool(program):
    def run(*args, text=None):
        done = subprocess.run([program("promtool"), *args], input=text, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stdout + done.stderr

    return run


@pytest.fixture(scope="module")
def metrics(server):
    awkward = 'a "b"\\\nü'
    alarms = {awkward: {"above": 1}, "quiet": {"silent": 60}}
    session = server.create(model={"names": [awkward]}, sensor={"std": 1}, disturbance={"std": 1}, alarms=alarms)
    server.http.post(f"/v1/sessions/{session}/samples", json=[{"y": y} for y in (1, 2, 3, "refused")])
    return [server.http.get(path).text for path in ("/metrics", "/metrics/sessions")]


def test_the_metrics_are_accepted(promtool, metrics):
    for text in metrics:
        promtool("check", "metrics", text=text)


def test_the_rules_are_accepted_and_fire_when_they_should(promtool):
    promtool("check", "config", FOLDER / "prometheus.yml")
    promtool("test", "rules", FOLDER / "rules_test.yml")


def test_the_dashboards_queries_parse(promtool, tmp_path):
    panels = json.loads((FOLDER / "grafana.json").read_text())["panels"]
    queries = [it["expr"].replace("$__rate_interval", "1m") for panel in panels for it in panel["targets"]]
    rules = [{"record": f"query{k}", "expr": query} for k, query in enumerate(queries)]
    (tmp_path / "queries.yml").write_text(json.dumps({"groups": [{"name": "dashboard", "rules": rules}]}))
    promtool("check", "rules", tmp_path / "queries.yml")


@pytest.mark.parametrize("name", ["rules.yml", "grafana.json"])
def test_the_examples_use_metrics_that_exist(metrics, name):
    used = set(re.findall(r"corridor_\w+", (FOLDER / name).read_text()))
    assert used and used <= set(re.findall(r"^corridor_\w+", "".join(metrics), re.MULTILINE))
