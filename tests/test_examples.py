"""Each example, run as its docstring says."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest
from commands import ROOT, run_json, run_script
from live import Bed, isolated

from pricepath.testbed.emulation.ovs import OpenVSwitch

EXAMPLES = ROOT / "examples"


def python(*arguments):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def example(name, *arguments):
    done = run_script(EXAMPLES / name, *arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_new_price_curve_beats_having_no_prices():
    won = dict(re.findall(r"(\S+) +won (\d+)", example("price_curve.py")))
    assert int(won["cubic"]) > int(won["first-come"])


def test_the_plugin_is_found_by_name_once_installed(tmp_path):
    source = shutil.copytree(EXAMPLES / "plugin", tmp_path / "plugin")
    offline = ("--no-build-isolation", "--no-index")
    python("-m", "pip", "install", *offline, "--target", tmp_path / "site", source)
    trace = [{"src": "s1", "dst": "s3", "rate": 2, "value": value} for value in (8, 7.9)]
    (tmp_path / "trace.json").write_text(json.dumps(trace))
    result = run_json(
        *("simulate", "line:3", "--requests", tmp_path / "trace.json"),
        *("--mechanism", "flat-fee", "-o", "fee=4"),
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
    )
    assert [(d["payment"], d["reason"]) for d in result["decisions"]] == [(8, None), (0, "price")]


@isolated
def test_the_client_books_at_rising_prices_and_releases():
    bed = Bed("line:2")
    shown = python(EXAMPLES / "client.py", "s1", "s2")
    payments = [2 * (7**share - 1) for share in (0, 0.2, 0.4)]
    figures = [float(figure) for figure in re.findall(r"\d+\.\d+", shown)]
    assert figures == pytest.approx([*payments, sum(payments)], abs=0.005)
    assert bed.client.flows() == []


@isolated
def test_a_users_own_mininet_passes_only_what_is_booked():
    OpenVSwitch()
    # Mininet's own start-up would raise the whole machine's sysctls.
    gently = "import mininet.net, runpy, sys; mininet.net.Mininet.inited = True; "
    shown = python("-c", gently + "runpy.run_path(sys.argv[1])", EXAMPLES / "own_mininet.py")
    assert shown == "before booking: 100% lost\nafter booking: 0% lost\n"
