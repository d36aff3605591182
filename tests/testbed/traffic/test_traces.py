import json

import pytest

from pricepath.mechanisms import Request
from pricepath.testbed import read_requests
from pricepath.topologies import InputError, Link, Network

NETWORK = Network([Link("Köln", "007", 10), Link("007", "b", 10)])
CLEAN = "src,dst,rate,value,duration\nKöln,b,0.5,3,\n007,b,1500,,2.5\n"
EXPECTED = [Request("Köln", "b", 0.5, 3), Request("007", "b", 1500, duration=2.5)]


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "trace").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_requests(tmp_path / "trace", NETWORK)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        "Requests, March\n\n" + CLEAN.replace(",", " , ") + ",,,,\n",
        "Source,Target,Bandwidth (Gbit/s),Value,Duration\nKöln,b,500kbps,3\n007,b,1.5,,2500ms",
        '{"src": "Köln", "dst": "b", "rate": 0.5, "value": 3}\n\n'
        '{"src": "007", "dst": "b", "rate": 1500, "value": null, "duration": 2.5}\n',
    ],
)
def test_a_trace_reads_the_same_however_it_was_saved(read, content):
    assert read(content) == EXPECTED


def test_a_column_of_the_users_own_is_left_out_with_a_warning(read):
    with pytest.warns(UserWarning, match="'comment'"):
        assert read("src,dst,rate,comment\nb,007,1,hello") == [Request("b", "007", 1)]


@pytest.mark.parametrize(
    "content, message",
    [
        ("src,dst,rate\nb,007,1\nb,Kölm,1", "line 3: unknown node 'Kölm'; did you mean 'Köln'"),
        ("src,dst,rate\nb,007,-1", "line 2: rate must be above 0, not -1"),
        ("src,dst,rate\nb,007,0", "line 2: rate must be above 0, not 0"),
        ("src,dst,rate\nb,007,NaN", "line 2: rate must be a number"),
        ("src,dst,rate\nb,007,inf", "line 2: rate must be finite"),
        ("src,dst,rate\nb,007", "line 2: rate is missing"),
        ("src,dst,rate\nb,007,1,5", "line 2: 4 cells"),
        ("src,dst,rate\nb,b,1", "line 2: src and dst are both 'b'"),
        ("src;dst;rate\nb;007;1,500", "line 2: '1,500' may be a decimal or"),
        ("src;dst;rate\nb;007;0,5\nb;007;1.500", "line 3: '1.500' may be a decimal or"),
        ("src,dst,rate,valeu\nb,007,1,1", "line 1: unknown field 'valeu'; did you mean 'value'"),
        ("src,dst,rate,time\nb,007,1,5\nb,007,1,4", "line 3: time 4 is before 5"),
        ('src,dst,rate,note\nb,007,1,"open\nb,007,2,x\n', "a quote is never closed"),
        ("b,007,1", "line 1: the header has no src"),
        ("src,dst,rate\n", "holds no requests"),
        ('{"src": "b", "dst": "007", "rate": 1}\n{"src": ', "line 2: not valid JSON"),
        ('{"src": "b", "dst": "007", "rate": true}', "line 1: rate must be a number"),
    ],
)
def test_a_bad_trace_is_refused_with_its_line(read, content, message):
    with pytest.raises(InputError, match=f"trace.*{message}"):
        read(content)


def long_trace(rows):
    lines = [f"007,b,{1 + number / 7},{number % 3 or ''},{number},2\n" for number in range(rows)]
    return ["src,dst,rate,value,time,max_hops\n", *lines]


def test_plain_numbers_take_a_short_cut_to_the_same_requests(read, monkeypatch):
    text = "".join(long_trace(35_000))
    assert len(text) > 2**20
    by_cell = read(text.replace("007,b,", "007 ,b ,").replace(",2\n", ",2.0\n\n"))
    monkeypatch.delattr("pricepath.testbed.traffic.request_tables.RequestReader._parser")
    expected = list(map(repr, by_cell))
    assert len(expected) == 35_000
    assert list(map(repr, read(text))) == expected
    assert list(map(repr, read(text.replace(",", ";").replace(".", ",")))) == expected
    keys = ("src", "dst", "rate", "value", "time", "max_hops")
    records = (json.dumps({key: getattr(request, key) for key in keys}) for request in by_cell)
    assert list(map(repr, read("\n".join(records)))) == expected


@pytest.mark.parametrize(
    "row, message",
    [
        ("007,b,1,1,5,2", "time 5 is before 2047"),
        ("007,b,,1,3000,2", "rate is missing"),
        ("007,b,1,nan,3000,2", "value must be a number"),
        ("007,b,1,1,3000,0", "max_hops must be at least 1"),
    ],
)
def test_a_mistake_deep_in_a_plain_trace_is_refused_with_its_line(read, row, message):
    with pytest.raises(InputError, match=f"line 2050: {message}"):
        read("".join([*long_trace(2048), row]))
