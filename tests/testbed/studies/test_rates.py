"""The rate of the line and tree studies, their optimum, and how their findings are judged."""

import io
import json
import math
from collections import Counter
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from pricepath.cli.app import app
from pricepath.testbed import hindsight_optimum
from pricepath.testbed.studies import STUDIES
from pricepath.testbed.studies.equal_rates import equal_rate_optimum
from pricepath.testbed.studies.path_findings import GAMMAS, findings
from pricepath.testbed.traffic.line_and_tree import random_on_line, random_on_tree
from pricepath.topologies import load_network


@pytest.mark.parametrize("seed, rate", [(0, 1), (1, 3), (2, 2.5)])
def test_the_optimum_for_equal_rates_is_the_integer_programs(seed, rate):
    for name, trace in (
        ("line:12", random_on_line(12, 60, 1, 6, 6, seed, rate)),
        ("tree:depth=3,decay=0.5", random_on_tree(60, 1, 3, 6, seed, rate)),
    ):
        network = load_network(name, capacity=14)
        best = equal_rate_optimum(network, trace)
        assert best.admitted < len(trace)
        assert best.value == pytest.approx(hindsight_optimum(network, trace, kind="exact").value)


def test_each_rate_is_the_least_that_offers_the_busiest_link_twice_its_capacity():
    line = random_on_line(100, 9000, 1, 50, 6, 0)
    crossing = Counter(k for r in line for k in range(int(r.src[1:]), int(r.dst[1:])))
    tree = random_on_tree(9000, 1, 8, 6, 0)
    first_hop = Counter(bin(int(request.dst[1:]))[3] for request in tree)
    for name, counts, requests, capacity in (
        ("line", crossing, 300, 100),
        ("tree", first_hop, 3000, 2560),
    ):
        offered = max(counts.values()) / 9000 * requests / capacity
        assert {job.rate for job in STUDIES[name].jobs(False)} == {math.ceil(2 / offered)}


def holding(ratio, margin):
    """The line's findings that hold if the ratio is this function of the varied length."""
    rows = [
        {"rate": 1, "varied": varied, varied: hops, "gamma": gamma}
        | {"ratio": ratio(hops), "ratio_margin": margin, "acceptance": 1, "acceptance_margin": 0}
        for varied in "Mm"
        for gamma in GAMMAS
        for hops in (1, 5, 10, 20, 40, 50)
    ]
    held = (claim for claim, holds in findings("line", rows) if holds["rate 1"])
    return {claim.removeprefix("γ = 2: ") for claim in held if claim.startswith("γ = 2")}


def test_a_finding_holds_only_if_the_trend_is_clear_of_the_intervals():
    grows = {"the ratio grows with M", "the ratio grows with m"}
    assert holding(float, 0.1) == grows
    assert holding(math.log, 0.1) == {*grows, "it grows logarithmically"}
    assert holding(math.log, 2) == holding(lambda hops: 1, 0) == set()
    assert holding(lambda hops: hops % 50, 0.1) == {
        "the ratio grows with m",
        "it drops as m nears M",
    }


def test_a_full_run_reports_its_findings_at_each_rate(monkeypatch, tmp_path):
    study = STUDIES["tree-rates"]
    few = [job for job in study.jobs(False) if job.rate in (1, 4) and job.seed == 0]
    few = [job for job in few if getattr(job, job.varied) in (1, 2, 8)]
    monkeypatch.setitem(STUDIES, study.name, replace(study, jobs=lambda quick: few))
    command = ["study", study.name, "--workers=1", f"--output={tmp_path}", "--json"]
    printed = json.loads(CliRunner().invoke(app, command, catch_exceptions=False).stdout)
    holds = {finding["claim"]: finding["holds"] for finding in printed["findings"]}
    assert holds["γ = 2 is the best at every M"] == {"rate 1": False, "rate 4": True}
    assert holds["γ = 4: the ratio falls with M"] == {"rate 1": True, "rate 4": True}


def test_the_line_is_drawn_at_each_rate():
    rows = STUDIES["line-rates"].carry_out(quick=True)
    figure = STUDIES["line-rates"].draw(rows)
    figure.savefig(io.BytesIO())
    assert [axes.get_title() for axes in figure.axes[:2]] == ["rate 1", "rate 4"]
