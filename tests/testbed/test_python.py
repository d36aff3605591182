"""The testbed as a script or a notebook uses it."""

import json
import math
import re
import subprocess
import sys

import nbformat
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from commands import ROOT
from nbclient import NotebookClient
from typer.testing import CliRunner

from pricepath.cli.app import app
from pricepath.mechanisms import PostedPrice, Request
from pricepath.mechanisms.registry import BUILT_IN
from pricepath.testbed import (
    Comparison,
    compare,
    equilibrium,
    generate_bookings,
    generate_requests,
    hindsight_optimum,
    read_requests,
    simulate,
)
from pricepath.topologies import InputError, Link, Network, Node, load_network

RING = load_network("ring:5")
NUMBERED = load_network(nx.path_graph(3), capacity=10)
BOOKINGS = generate_bookings(RING, 60, days=1, load=2, windows=0.2, seed=1)


def test_whole_numbers_name_nodes():
    network = Network([Link(0, np.int64(1), 5)], [Node(1)], demands={(0, 1): 2})
    assert network == Network([Link("0", "1", 5)], [Node("1")], demands={("0", "1"): 2})
    assert network.index(0) == 1
    (decision,) = simulate(NUMBERED, [Request(0, np.int32(2), 1)]).decisions
    assert decision.paths[0].nodes == ("0", "1", "2")
    with pytest.raises(InputError, match="request 1: unknown node '7'"):
        simulate(NUMBERED, [Request(0, 7, 1)])


@pytest.mark.parametrize("trace", [generate_requests(RING, 50, duration=9), BOOKINGS])
def test_requests_come_back_from_a_frame_unchanged(trace):
    assert read_requests(pd.DataFrame(trace), RING) == trace
    assert read_requests(pd.DataFrame(trace).convert_dtypes(), RING) == trace
    with pytest.warns(UserWarning, match="ignored, as no field of a request: 'admitted'"):
        assert read_requests(simulate(RING, trace).to_frame(), RING) == trace


def test_a_frame_is_read_as_pandas_users_build_it():
    frame = pd.DataFrame(
        {
            "Source": [0.0, 2.0],
            "target": pd.Categorical([2, 1]),
            "rate_kbps": [500, 2000],
            "value": pd.array([None, 3], dtype="Int64"),
            "duration": pd.to_timedelta(["90s", None]),
            "max_hops": [math.nan, 2],
        },
        index=pd.DatetimeIndex(["2024-03-01 10:00", "2024-03-01 10:05"], tz="CET", name="time"),
    )
    with pytest.warns(UserWarning, match="times are seconds from"):
        assert read_requests(frame, NUMBERED) == [
            Request("0", "2", 0.5, time=0, duration=90),
            Request("2", "1", 2, 3, time=300, max_hops=2),
        ]


@pytest.mark.parametrize(
    "columns, message",
    [
        ({"dst": [1, 9]}, "DataFrame, row b: unknown node '9'"),
        ({"rate": [1, None]}, "DataFrame, row b: rate is missing"),
        ({"rate": [-1, 1]}, "DataFrame, row a: rate"),
        ({"rate": [True, True]}, "DataFrame, row a: rate"),
        ({"valeu": 1}, "did you mean 'value'"),
    ],
)
def test_a_mistake_in_a_frame_is_named_with_its_row(columns, message):
    frame = pd.DataFrame({"src": 0, "dst": 1, "rate": 1} | columns, index=["a", "b"])
    with pytest.raises(InputError, match=message):
        simulate(NUMBERED, frame)


def test_everything_that_takes_requests_takes_a_frame():
    frame = pd.DataFrame({"src": 0, "dst": 2, "rate": [8, 4], "value": [8, 2]})
    assert hindsight_optimum(NUMBERED, frame).value == pytest.approx(9)
    assert compare(NUMBERED, frame, "first-come").summary[0]["share"] == pytest.approx(8 / 9)
    small = frame[1:]
    assert equilibrium(NUMBERED, small) == equilibrium(NUMBERED, [Request(0, 2, 4, 2)])
    with pytest.raises(InputError, match="holds no requests"):
        simulate(NUMBERED, frame[:0])


@pytest.mark.parametrize("mechanism", BUILT_IN)
@pytest.mark.parametrize("trace", [generate_requests(RING, 60), BOOKINGS], ids=["now", "calendar"])
def test_a_results_frames_add_up_to_its_totals(mechanism, trace):
    if mechanism in ("auction", "vcg"):
        trace = [request for request in trace if request.volume is None]
    result = simulate(RING, trace, mechanism)
    frame, paths = result.to_frame(), result.paths_frame()
    assert 0 < frame.admitted.sum() == result.admitted == paths.request.nunique()
    assert [frame.won.sum(), frame.paid.sum()] == pytest.approx([result.value, result.revenue])
    assert frame.reason.isna().equals(frame.admitted)
    if "volume" in frame:
        sent = (paths.rate * (paths.end - paths.start) * 125_000).groupby(paths.request).sum()
        volumes = frame.volume[frame.admitted].dropna()
        assert sent[volumes.index].tolist() == pytest.approx(volumes.tolist(), rel=1e-4)


def test_compare_gives_what_the_command_does():
    found = compare(RING, 60, ["first-come", "exponential:gamma=3"], seeds=2, load=3)
    flags = "--traffic=60 --seeds=2 --load=3 --mechanism=first-come --mechanism=exponential:gamma=3"
    printed = CliRunner().invoke(app, ["compare", "ring:5", *flags.split(), "--json"]).stdout
    assert found.to_dict() == json.loads(printed)
    means = found.runs_frame().groupby("mechanism").share.mean()
    assert found.to_frame().share.to_dict() == pytest.approx(means.to_dict())


@pytest.mark.filterwarnings("error:a hindsight problem")
def test_compare_takes_classes_and_bookings_on_workers():
    class Free(PostedPrice):
        def prices(self, loads):
            return 0 * loads.capacity

    how = {"days": 1, "windows": 0.2, "load": 3, "workers": 2, "time_limit": 250}
    runs = compare(RING, 16, [Free, "exponential:gamma=1e-9"], [4, 7], **how).runs_frame()
    assert runs.mechanism.tolist() == ["Free", "exponential:gamma=1e-9"] * 2
    trace = generate_bookings(RING, 16, days=1, windows=0.2, load=3, seed=7)
    assert runs.welfare[2] == simulate(RING, trace, Free, seed=7).welfare
    bound = hindsight_optimum(RING, trace).bound
    assert 0 < runs.share[2] == pytest.approx(runs.welfare[2] / bound, rel=1e-4)
    assert runs.share.max() <= 1


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"seeds": 0}, "seeds that differ"),
        ({"seeds": [1, 1]}, "seeds that differ"),
        ({"seed": 1}, "takes seeds"),
        ({"mechanisms": [len]}, "neither a mechanism's name nor"),
        ({"traffic": BOOKINGS, "load": 2}, "load is for generated traffic"),
        ({"options": {"gama": 1}}, "did you mean 'gamma'"),
    ],
)
def test_compare_names_a_mistake(arguments, message):
    with pytest.raises(InputError, match=message):
        compare(RING, **arguments)


def comparison(comparable=True, **welfare):
    unused = dict.fromkeys(
        ("share", "admitted", "revenue", "cost", "peak_utilization", "bound", "gap")
    )
    runs = [
        unused | {"mechanism": name, "welfare": won} for name in welfare for won in welfare[name]
    ]
    return Comparison("net", range(len(runs) // len(welfare)), None, runs, comparable)


def test_a_winner_is_named_only_when_its_interval_is_clear_of_the_others():
    # Three runs that are 1 apart have a margin of 2.484.
    assert comparison(a=[1, 2, 3], b=[6, 7, 8]).winner == "b"
    assert comparison(a=[1, 2, 3], b=[5.9, 6.9, 7.9]).winner is None
    assert comparison(a=[1, 2, 3], b=[6, 7, 8], c=[-9, 0, 9]).winner is None
    assert comparison(a=[0.3, 0.3], b=[0.1 + 0.2] * 2).winner is None
    assert "one seed" in comparison(a=[1], b=[9]).verdict
    assert "social cost" in comparison(False, a=[1, 2, 3], b=[6, 7, 8]).verdict
    assert not compare(RING, 20, ["first-come", "congestion"], 1, optimum=None).comparable
    assert compare(RING, 20, ["index", "congestion"], 1, optimum=None).comparable


def test_what_is_printed_is_short_whatever_the_size():
    network = load_network("sndlib/germany50", capacity=100)
    trace = generate_requests(network, 500)
    found = compare(network, trace, ["first-come", "exponential"], optimum=None)
    for shown in (network, simulate(network, trace), found, equilibrium(network, trace[:9])):
        assert "germany50" in repr(shown) and len(repr(shown)) < 160
    assert repr(Request(1, 2, 5, duration=3)) == "Request(src='1', dst='2', rate=5, duration=3)"


def test_names_stay_text_in_a_notebook():
    network = Network([Link("<script>$a^$", "b", 10)], name="<script>", notes=["<script>"])
    trace = [Request("<script>$a^$", "b", 1, 1)]
    for shown in (network, simulate(network, trace), compare(network, trace, "first-come")):
        page = shown._repr_html_()
        assert "<script" not in page and "<table" in page and "<img" in page


def test_only_frames_need_pandas():
    script = """
import sys; sys.modules["pandas"] = None
from pricepath.testbed import compare
from pricepath.topologies import load_network
found = compare(load_network("line:2"), 5, "first-come", optimum=None)
print(len(found._repr_html_()) > 0)
found.to_frame()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "True\n"
    assert done.stderr.endswith("ImportError: DataFrames need pandas: pip install pandas\n")


def test_the_example_notebook_runs_and_shows_tables_and_pictures(tmp_path, monkeypatch):
    for variable in ("JUPYTER_DATA_DIR", "IPYTHONDIR"):  # Or a user's own kernel might be chosen.
        monkeypatch.setenv(variable, str(tmp_path))
    notebook = nbformat.read(ROOT / "examples/comparing.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    pages = [output.data["text/html"] for output in outputs if "data" in output]
    assert [("<table" in page, "<img" in page) for page in pages] == [
        (True, picture) for picture in (True, True, False, True, False)
    ]
    assert re.findall(r"<td>(price|capacity)</td>", pages[2]) == ["price", "capacity"]
    assert "adaptive:horizon=400 wins" in pages[3]
