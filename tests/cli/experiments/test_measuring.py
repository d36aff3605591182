"""`curve`, `compare`, `study` and `--optimum`."""

import csv
import json

import pytest
from scipy import stats
from typer.testing import CliRunner

from pricepath.cli.app import app
from pricepath.testbed import generate_requests, hindsight_optimum, simulate
from pricepath.topologies import InputError, load_network


def run(*arguments):
    """In this process, which spares each call the second or two of its imports."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def run_json(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


def test_curve_gives_the_ratio_the_points_and_a_picture(tmp_path):
    arguments = ("curve", "congestion", "--capacity", 40, "-o", "max_density=5")
    curve = run_json(*arguments, "--plot", tmp_path / "c.png")
    assert round(curve["ratio"], 4) == 5.3647
    assert round(dict(map(tuple, curve["points"]))[0.5] * 40, 3) == 26.062
    assert curve["points"][-1] == pytest.approx([1 - 200**-0.5, 5])
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")
    table = run("curve", "exponential", "-o", "max_hops=8", "-o", "gamma=2").stdout
    assert "51.64" in table and "tree, to a leaf, halving capacities" in table


def test_a_ratio_says_which_optimum_it_uses(tmp_path):
    (tmp_path / "t.csv").write_text("src,dst,rate,value\ns1,s2,40,2\ns1,s2,80,8\n")
    arguments = ("simulate", "line:2", "--requests", tmp_path / "t.csv", "--optimum")
    exact = run_json(*arguments, "exact")["optimum"]
    assert (exact["objective"], exact["kind"], exact["proven"]) == ("welfare", "exact", True)
    assert [exact["value"], exact["bound"], exact["ratio"]] == pytest.approx([8, 8, 4])
    last = run(*arguments, "bound").stdout.splitlines()[-1]
    assert last.startswith("ratio to the fractional bound") and last.endswith("4.5")


def test_compare_agrees_with_single_runs_in_every_format(tmp_path):
    (tmp_path / "n.yaml").write_text(
        "name: '=1+$\\nosuch$'\n"
        "links: [{from: a, to: b, capacity: 9}, {from: b, to: c, capacity: 5}]"
    )
    found = run_json(
        *("compare", tmp_path / "n.yaml", "--traffic", 80, "--seeds", 3, "--seed", 4),
        *("--mechanism", "exponential:gamma=3", "--mechanism", "index", "-o", "weight=2"),
        *("--csv", tmp_path / "t.csv", "--plot", tmp_path / "p.svg"),
    )
    network = load_network(tmp_path / "n.yaml")
    traces = {seed: generate_requests(network, 80, seed=seed) for seed in (4, 5, 6)}
    for row, (name, options) in zip(
        found["summary"], [("exponential", {"gamma": 3}), ("index", {"weight": 2})], strict=True
    ):
        shares = [
            simulate(network, trace, name, options, seed=seed).welfare
            / hindsight_optimum(network, trace, name, options).bound
            for seed, trace in traces.items()
        ]
        ends = [row["share"] - row["share_margin"], row["share"] + row["share_margin"]]
        assert ends == pytest.approx(stats.ttest_1samp(shares, 0).confidence_interval())
    saved = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert [float(row["share"]) for row in saved] == [row["share"] for row in found["summary"]]
    assert saved[0]["network"] == "'=1+$\\nosuch$"
    assert "share of the fractional bound" in (tmp_path / "p.svg").read_text()


def test_compare_on_a_file_has_no_interval_from_one_run(tmp_path):
    (tmp_path / "t.csv").write_text("src,dst,rate\ns1,s2,40\n")
    done = run("compare", "line:2", "--requests", tmp_path / "t.csv", "--plot", tmp_path / "p.png")
    assert done.exit_code == 0 and "adaptive" in done.stdout and "±" not in done.stdout
    assert "without a value count for 0" in done.stderr


def test_a_study_writes_its_figure_and_the_worst_case_meets_alpha(tmp_path):
    found = run_json("study", "alpha", "--quick", "--output", tmp_path / "new")
    assert sorted(p.name for p in (tmp_path / "new").iterdir()) == [
        "study-alpha.csv",
        "study-alpha.png",
    ]
    for row in found["rows"]:
        if row["mechanism"] == "congestion":
            assert row["two_phase_ratio"] == pytest.approx(row["guarantee"], rel=0.02)
        else:
            assert 10 < row["two_phase_ratio"] < row["guarantee"]


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("curve congestoin", "did you mean 'congestion'"),
        ("curve index --capacity inf", "capacity must be finite"),
        ("simulate line:3 --optimum best", "choose from bound, exact"),
        ("simulate line:3 --time-limit 5", "needs --optimum"),
        ("compare line:3 --seeds 0", "seeds must be at least 1"),
        ("compare line:3 --mechanism adaptive:horizon=0", "--mechanism adaptive:horizon=0: "),
        ("compare line:3 --plot p.png --csv missing/t.csv", "cannot write it"),
        ("study lines", "did you mean 'line'"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        run(*arguments.split())
    assert not list(tmp_path.iterdir())
