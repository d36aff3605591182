"""The example alert rules: valid, about metrics that exist, and firing when they should."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from commands import ROOT
from prometheus_client.parser import text_string_to_metric_families

from pricepath.controller.delivery.flows import Traffic
from pricepath.controller.engine.metrics import Metrics
from pricepath.controller.model.problems import Problem

FILE = ROOT / "examples/alerts.yml"
RULES = yaml.safe_load(FILE.read_text())["groups"][0]["rules"]
PROMTOOL = shutil.which("promtool", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
MINUTES = 45


def scrape(metrics, *, ill):
    """One minute of a controller's life, as the samples that it would serve."""
    answer = Problem(409, "", reason="capacity") if ill else [object()]
    metrics.count([answer], [1e9] if ill else [])
    for gauge in (metrics.reload_failed, metrics.ledger_unwritable):
        gauge.set(ill)
    metrics.webhook_failing.labels("ops").set(ill)
    link = {"from": "a", "to": "b", "link": 0, "up": not ill, "capacity": 10, "price": 1}
    link |= {"reserved": 9.5 if ill else 9, "backup": 0, "measured": 0}
    health = {"switches": 1 if ill else 2, "flows": {"up": 1, "down": int(ill)}}
    flow = SimpleNamespace(id=1, tenant="red"), Traffic(1.0, 0.0 if ill else 1.0, 0)
    text = metrics.render(health, [link], [flow]).decode()
    return [one for family in text_string_to_metric_families(text) for one in family.samples]


def series(ill_from):
    metrics, values = Metrics(), {}
    for minute in range(MINUTES):
        for sample in scrape(metrics, ill=minute >= ill_from):
            labels = sample.labels | {"job": "pricepath", "instance": "one"}
            key = sample.name + "{" + ",".join(f'{k}="{v}"' for k, v in labels.items()) + "}"
            values.setdefault(key, ["_"] * minute).append(f"{sample.value:f}")
    return [{"series": key, "values": " ".join(own)} for key, own in values.items()]


def test_every_metric_that_a_rule_names_is_served():
    named = {name for rule in RULES for name in re.findall(r"pricepath_\w+", rule["expr"])}
    assert len(named) > 10 and named <= {sample.name for sample in scrape(Metrics(), ill=True)}


@pytest.mark.skipif(not PROMTOOL and not os.environ.get("CI"), reason="needs scripts/setup --test")
def test_each_alert_fires_on_its_trouble_and_none_in_good_health(tmp_path):
    def case(samples, firing):
        check = {
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
            "eval_time": f"{MINUTES - 1}m",
            "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in firing],
        }
        return {"interval": "1m", "input_series": samples, "promql_expr_test": [check]}

    absent, *others = (rule["alert"] for rule in RULES)
    cases = [case(series(MINUTES), []), case(series(5), others), case([], [absent])]
    (tmp_path / "cases.yml").write_text(json.dumps({"rule_files": [str(FILE)], "tests": cases}))
    for words in (("check", "rules", FILE), ("test", "rules", tmp_path / "cases.yml")):
        done = subprocess.run([PROMTOOL, *words], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
