"""The commands that need no controller."""

import subprocess

import pytest
from commands import PRICEPATH, refusal, run, run_json, without_compiling

from pricepath.topologies import load_network


def test_simulate_prints_the_documented_json(tmp_path):
    (tmp_path / "t.csv").write_text("src,dst,rate,value\ns1,s3,50,30\ns1,s3,50,30\n")
    result = run_json("simulate", "line:3", "--requests", tmp_path / "t.csv", "-o", "gamma=2")
    assert result.items() >= {"mechanism": "exponential", "admitted": 1, "welfare": 30}.items()
    assert (result["version"], result["options"]["gamma"]) == (1, 2)
    assert result["decisions"][0]["paths"] == [{"nodes": ["s1", "s2", "s3"], "rate": 50}]
    assert result["decisions"][1]["reason"] == "price"


def test_mechanisms_side_by_side_take_only_their_own_options():
    both = ["--mechanism", "first-come", "--mechanism", "exponential"]
    first, priced = run_json("simulate", "ring:5", *both, "-o", "gamma=2")["results"]
    assert "gamma" not in first["options"] and priced["options"]["gamma"] == 2
    assert "did you mean 'gamma'" in refusal("simulate", "ring:5", *both, "-o", "gama=2")


def test_names_stay_text_in_tables_and_pictures(tmp_path):
    (tmp_path / "n.yaml").write_text(r"links: [{from: '[/bold]', to: '$\nosuch$', capacity: 9}]")
    assert "[/bold]" in run("simulate", tmp_path / "n.yaml", "--traffic", 9, "--details").stdout
    assert run("topology", tmp_path / "n.yaml", "--draw", tmp_path / "n.png").returncode == 0
    assert (tmp_path / "n.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["n.yaml", "n.json"])
def test_topology_converts(tmp_path, name):
    assert "12" in run("topology", "sndlib/polska", "--output", tmp_path / name).stdout
    assert load_network(tmp_path / name) == load_network("sndlib/polska")


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("simulate line:3 --load nan", "load must be a number"),
        ("simulate line:3 --traffic 0", "number of requests must be at least 1"),
        ("simulate line:3 --capacity 0", "capacity must be above 0"),
        ("simulate line:3 -o gamma", "KEY=VALUE"),
        ("simulate line:3 --requests none.csv", "none.csv: cannot read it"),
        ("simulate line:3 --requests none.csv --load 2", "cannot go with --requests"),
        ("topology line:3 --draw picture.doc", "must end in .png"),
        ("topology line:3 --output missing/n.yaml", "cannot write it"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(tmp_path, arguments, message):
    assert message in refusal(*arguments.split(), cwd=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("flags", [["--traffic", "2"], ["--traffic", "900", "--json"]])
def test_output_to_a_full_disk_is_an_error(flags):
    with open("/dev/full", "w") as full:
        command = [PRICEPATH, "simulate", "line:3", "--mechanism", "first-come", *flags]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    message = "error: cannot write the output: No space left on device\n"
    assert (done.returncode, without_compiling(done.stderr)) == (1, message)
