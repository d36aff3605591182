import gzip
import io
import tarfile
import warnings
import zipfile

import numpy as np
import pytest
from commands import ROOT
from workbooks import workbook

from pricepath.mechanisms import Request
from pricepath.testbed import read_requests
from pricepath.testbed.traffic.matrices import read_matrices
from pricepath.topologies import InputError, Link, Network, load_network

WEEK = ROOT.parent / "shared" / "data" / "abilene" / "matrices.txt"
NETWORK = Network([Link("s2", "s1", 100), Link("s1", "s10", 100)])
DEMANDS = {("s1", "s2"): 4, ("s1", "s10"): 0.5, ("s10", "s2"): 7}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def sndlib_xml(time="20240101-0000", scale=1):
    demands = "".join(
        f"<demand><source>{a}</source><target>{b}</target>"
        f"<demandValue> {rate * scale * 1000} </demandValue></demand>"
        for (a, b), rate in DEMANDS.items()
    )
    return f"""<?xml version="1.0"?><network xmlns="http://sndlib.zib.de/network">
<meta><granularity>15min</granularity><time>{time}</time><unit>KBITPERSEC</unit></meta>
<networkStructure><nodes><node id="s1"/><node id="s2"/></nodes><links/></networkStructure>
<demands>{demands}</demands></network>"""


ONE = {
    "sndlib xml": sndlib_xml(),
    "sndlib native": "?SNDlib native format\nMETA (\n time = 200403\n granularity = 1month\n)\n"
    "DEMANDS (\n a ( s1 s2 ) 1 4 UNLIMITED\n b ( s1 s10 ) 1 0.5 2\n c ( s10 s2 ) 1 7 2\n)",
    "repetita": "DEMANDS 4\nlabel src dest bw\nd0 1 0 3000\nd1 1 2 500\nd2 2 0 7000\nd3 1 0 1000",
    "tntp": "<NUMBER OF ZONES> 3\n<END OF METADATA>\nOrigin s1\n s2 : 4; s10 : 0.5;\n"
    "Origin\ts10\n s10 : 0; s2 : 7.0;",
    "line": "0 4 0.5 0 0 0 0 7 0\n",
    "line without diagonal": "4,0.5,0,0,0,7\n",
    "bare square": "# unit: kbit/s\n0 4000 500\n0 0 0\n0 7e3 0 # the busiest\n",
    "square": ",s10,s2,s1\ns1,0.5,4,0\ns10,-,7,\ns2,0,0,0\n",
    "square with a title": "Our traffic\n\nGbit/s;s1;s2;s10\ns1;;0,004;500k\ns2\ns10;0;0,007\n",
    "square with no corner": "  s1 s2 s10\ns1 0 4 0.5\ns2 0 0 0\ns10 0 7 0\n",
    "square with no row names": "s1,s2,s10\n0,4,0.5\n0,0,0\n0,7,0\n",
    "square with no header": "s10\t0\t0\t7\ns1\t0.5\t0\t4\ns2\t0\t0\t0\n",
    "workbook": workbook(
        about=[["Ours"]], m=[["from/to", "s2", "s10"], ["s1", 4, 0.5], ["s10", 7, None]]
    ),
}
SERIES = {
    "lines": "# interval: 15min\n0 4 0.5 0 0 0 0 7 0\n0 8 1 0 0 0 0 14 0\n",
    "gzip": gzip.compress(b"0,0,4,0.5,0,0,0,0,7,0\n900,0,8,1,0,0,0,0,14,0\n", mtime=0),
    "squares": "Interval 900 s\n0 4 0.5\n0 0 0\n0 7 0\n\n0 8 1\n0 0 0\n0 14 0\n",
    "pairs": "time,s10->s2,s1_s2,s1-s10\n2024-03-01 00:15,14,8,1\n2024-03-01 00:00,7,4,0.5\n",
    "rows": "time,src,dst,demand\n"
    + "".join(f"{900 * k},{a},{b},{r * k}\n" for k in (1, 2) for (a, b), r in DEMANDS.items()),
}


@pytest.fixture
def save(tmp_path):
    def save(content, name="tm"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def demands_of(series, step=0):
    rates = series.rates[step]
    return {(series.nodes[i], series.nodes[j]): rates[i, j] for i, j in np.argwhere(rates)}


def assert_two_quarter_hours(series):
    assert (series.times.tolist(), series.interval) == ([0, 900], 900)
    assert demands_of(series) == DEMANDS
    assert demands_of(series, 1) == {pair: 2 * rate for pair, rate in DEMANDS.items()}


@pytest.mark.parametrize("content", ONE.values(), ids=ONE)
def test_every_format_gives_the_same_matrix_and_is_no_network(save, content):
    series = read_matrices(save(content), NETWORK)
    assert series.times.tolist() == [0] and demands_of(series) == DEMANDS
    requests = read_requests(save(content), NETWORK)
    assert set(requests) == {Request(*pair, rate) for pair, rate in DEMANDS.items()}
    with pytest.raises(InputError, match=r"tm.*this is a demand matrix"):
        load_network(save(content))


@pytest.mark.parametrize("content", SERIES.values(), ids=SERIES)
def test_every_format_gives_the_same_series(save, content):
    assert_two_quarter_hours(read_matrices(save(content), NETWORK))


def test_a_series_as_a_trace_has_a_request_for_each_demand_and_interval(save):
    with pytest.warns(UserWarning, match="a series of 2 demand matrices"):
        requests = read_requests(save(SERIES["lines"]), NETWORK)
    assert len(requests) == 6 and requests[3] == Request("s1", "s2", 8, time=900, duration=900)


def test_a_folder_or_an_archive_is_a_series_in_the_order_of_its_times(tmp_path, save):
    (tmp_path / "days").mkdir()
    files = {"a.xml": sndlib_xml("20240101-0015", 2), "b.xml": sndlib_xml(), "README": "Ours."}
    with (
        tarfile.open(tmp_path / "t.tgz", "w:gz") as tape,
        zipfile.ZipFile(tmp_path / "z", "w") as z,
    ):
        for name, text in files.items():
            tape.add(save(text, f"days/{name}"), f"days/{name}")
            z.writestr(name, text)
    for name in ("days", "t.tgz", "z"):
        assert_two_quarter_hours(read_matrices(tmp_path / name, NETWORK))
    assert len(read_requests(tmp_path / "days", NETWORK)) == 6
    save(sndlib_xml(), "days/c.xml")
    with pytest.raises(InputError, match=r"c\.xml: has the same time as .*b\.xml"):
        read_matrices(tmp_path / "days", NETWORK)


def test_files_with_no_times_go_by_their_names_and_a_guess_is_told_once(save):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("tm10", ",s1,s2\ns1,0,2\ns2,0,0")
        archive.writestr("tm9", ",s1,s2\ns1,0,1\ns2,0,0")
    with pytest.warns(UserWarning) as caught:
        series = read_matrices(f"{save(packed.getvalue())}:interval=1h", NETWORK)
    assert [demands_of(series, step)["s1", "s2"] for step in (0, 1)] == [1, 2]
    assert series.nodes == ("s2", "s1") and series.times[1] == 3600 and len(caught) == 1


def test_each_guess_is_told_and_an_option_replaces_it(save):
    path = save("9 4 0 0 0 0 0 0 0\n" * 3)
    with pytest.warns(UserWarning) as caught:
        assert demands_of(read_matrices(path, NETWORK)) == {("s1", "s2"): 4}
    for note, words in zip(
        caught, ("sorted by name", "to be Mbit/s", "to itself is dropped", "5 minutes"), strict=True
    ):
        assert words in str(note.message)
    path = save("0 4 0 0 0 0 0 0 0\n" * 3)
    with warnings.catch_warnings(action="error"):
        series = read_matrices(f"{path}:rate_unit=Gbit/s,interval=1h,order=network", NETWORK)
    assert demands_of(series) == {("s2", "s1"): 4000} and series.times[-1] == 7200


@pytest.mark.parametrize("text", [",2,1\n1,3,0\n2,0,1\n", "2 1\n1 3 0\n2 0 1\n", "0 3\n1 0\n"])
def test_nodes_may_be_numbers(save, text):
    series = read_matrices(save(text), Network([Link("1", "2", 1)]))
    assert demands_of(series) == {("1", "2"): 3, ("2", "1"): 1}


@pytest.mark.parametrize("copies", [1, 5])
def test_abilenes_own_unit_is_recognised(save, copies):
    line = " ".join(["3.75e6", *["1"] * (copies - 1)] * 144)
    with pytest.warns(UserWarning, match="100 bytes in 5 minutes"):
        series = read_matrices(save(line), load_network("sndlib/abilene"))
    assert series.rates[0] == pytest.approx(10 * (1 - np.eye(12)))


@pytest.mark.skipif(not WEEK.exists(), reason="needs the published samples")
def test_abilenes_week_has_its_published_totals():
    series = read_matrices(WEEK, load_network("sndlib/abilene"))
    totals = series.rates.sum(axis=(1, 2))
    assert series.rates.shape == (2016, 12, 12) and series.times[-1] == 7 * 86_400 - 300
    assert (round(totals.min(), -2), round(totals.max(), -2)) == (1800, 6200)
    assert demands_of(series)["ATLAM5", "ATLAng"] == pytest.approx(195_828 * 800 / 300 / 1e6)


@pytest.mark.parametrize(
    "content, message",
    [
        ("0 1 2 3 4\n", "line 1: 5 numbers, but with 3 nodes"),
        ("0 1 2 3 4 5 6 7 8\n0 1 2\n", "line 2: 3 rates, where 9 are needed"),
        ("0 1 2\n3 0 4\n", "3 columns, but 2 rows"),
        ("0 1 2\n3 0 -4\n5 6 0\n", "line 2: a rate must be a number from 0 up, not '-4'"),
        ("0 1 2\n3 0 nan\n5 6 0\n", "line 2: a rate must be a number from 0 up"),
        (",s1,S2\ns1,0,1\nS2,1,0\n", "line 1: unknown node 'S2'; did you mean 's2'"),
        (",s1,s2\ns1,0,1\ns1,1,0\n", "line 3: 's1' has two rows"),
        (";s1;s2\ns1;0;1,500\ns2;1;0\n", "line 2: '1,500' may be a decimal or"),
        ("DEMANDS 1\nlabel src dest bw\nd 0 3 1\n", "line 3: a node's position must be at most 2"),
        (sndlib_xml().replace(">s10<", ">s11<"), "line 4: unknown node 's11'"),
        ("0 0 0\n" * 3, "holds no demand"),
        ("Dear reader,\nno numbers here.\n", "known formats are SNDlib"),
    ],
    ids=range(12),
)
def test_a_bad_matrix_is_refused_with_its_place(save, content, message):
    with pytest.raises(InputError, match=f"tm.*{message}"):
        read_matrices(save(content), NETWORK)
