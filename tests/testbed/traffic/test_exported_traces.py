"""Traces as other programs export them: units, timestamps, end times and empty demands."""

import csv
import io
import json
import warnings
from datetime import datetime, timedelta
from itertools import pairwise

import pytest
from workbooks import workbook

from pricepath.mechanisms import Request
from pricepath.testbed import read_requests, simulate
from pricepath.topologies import InputError, Link, Network

NETWORK = Network([Link("a", "b", 100), Link("b", "#1", 100)])


def as_csv(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


def records(rows):
    return [{k: v for k, v in zip(rows[0], row, strict=True) if v is not None} for row in rows[1:]]


WRITERS = {
    "csv": as_csv,
    "tsv": lambda rows: as_csv(rows, "\t"),
    "jsonl": lambda rows: "\n".join(map(json.dumps, records(rows))),
    "json": lambda rows: json.dumps(records(rows), indent=1),
    "xlsx": lambda rows: workbook(trace=rows),
}


@pytest.fixture
def read(tmp_path):
    def read(content, options=""):
        (tmp_path / "trace").write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            requests = read_requests(f"{tmp_path / 'trace'}{options}", NETWORK)
        read.notes = [str(note.message).removeprefix(f"{tmp_path}/") for note in caught]
        return requests

    return read


@pytest.fixture(params=WRITERS.values(), ids=WRITERS)
def read_columns(request, read):
    """Reads requests from a to b with these columns, in each format in turn."""

    def read_columns(columns):
        rows = [["a", "b", *row] for row in zip(*columns.values(), strict=True)]
        return read(request.param([["src", "dst", *columns], *rows]))

    return read_columns


@pytest.mark.parametrize(
    "columns",
    [
        {"arrival_time": [0, 100], "holding_time": [10, 10]},
        {"Time (ms)": [0, 100_000], "Duration (seconds)": [10, "10s"]},
        {"start": [0, 100], "end": [10, 110]},
        {"startTime": ["0:00", "00:01:40"], "durationSec": [10, "PT10S"]},
        {"timestamp": ["2024-03-01T23:59:00Z", "2024-03-02T01:00:40+01:00"], "duration": [10, 10]},
        {
            "Start Time": ["2024-03-01 10:00:00.5", "2024-03-01 10:01:40.5"],
            "End Time": ["2024-03-01 10:00:10.5", "2024-03-01 10:01:50.5"],
        },
        {"Date": ["31.03.2024", "01.04.2024"], "Time": ["23:59", "0:00:40"], "duration": [10, 10]},
        {"time": ["3/31/24 11:59 PM", "4/1/24 12:00:40 AM"], "duration": [10, 10]},
        {"time": ["Fri, 01 Mar 2024 10:00 GMT", "2024/03/01 11:01:40 UTC+1"], "duration": [10, 10]},
        {"ts": ["01/Mar/2024:10:00:00 +0000", "2024-03-01 10:01:40 UTC"], "duration": [10, 10]},
    ],
    ids=range(10),
)
def test_times_are_read_as_exports_write_them(read_columns, columns):
    requests = read_columns({"rate": [80, 80]} | columns)
    assert requests == [Request("a", "b", 80, time=time, duration=10) for time in (0, 100)]
    assert simulate(NETWORK, requests, "first-come").admitted == 2


def test_bookings_ahead_windows_and_transfers_are_read(read_columns):
    assert read_columns(
        {
            "rate": ["10G", 5, 5],
            "time": [0, 1, 2],
            "start": ["2h", None, 10],
            "duration": ["1h30m", 60, None],
            "deadline": [None, 600, "1d"],
            "volume": [None, None, "500GB"],
            "max_total": [7, None, None],
            "tenant": ["physics", 42, None],
        }
    ) == [
        Request("a", "b", 10_000, time=0, start=7200, duration=5400, max_total=7, tenant="physics"),
        Request("a", "b", 5, time=1, duration=60, deadline=600, tenant="42"),
        Request("a", "b", 5, time=2, start=10, deadline=86_400, volume=5e11),
    ]


def test_all_timestamps_count_from_the_first(read_columns, read):
    moments = {"time": "2024-03-01", "start": "2024-03-01 02:00", "deadline": "2024-03-02"}
    assert read_columns(
        {"rate": [1], "Volume (GiB)": [2]} | {k: [v] for k, v in moments.items()}
    ) == [Request("a", "b", 1, time=0, start=7200, deadline=86_400, volume=2**31)]
    [note] = read.notes
    assert "times are seconds from 2024-03-01 00:00:00" in note


def test_a_workbooks_own_dates_and_durations_are_read(read):
    first = datetime(2024, 3, 1)
    rows = [["a", "b", 1, first + timedelta(hours=h), timedelta(hours=30)] for h in (0, 6)]
    requests = read(workbook(a=[["src", "dst", "rate", "time", "duration"], *rows]))
    assert [(r.time, r.duration) for r in requests] == [(0, 108_000), (21_600, 108_000)]


def test_milliseconds_since_1970_are_recognised(read_columns, read):
    requests = read_columns({"rate": [1, 1], "timestamp": [1709287200000, 1709287200500]})
    assert [request.time for request in requests] == [1709287200, 1709287200.5]
    assert "read as milliseconds since 1970" in read.notes[0]


def test_a_spreadsheets_count_of_days_is_pointed_out(read_columns, read):
    read_columns({"rate": [1], "time": [45365.4166667]})
    assert "if it is a spreadsheet's date" in read.notes[0]


def test_a_request_that_ends_as_the_next_arrives_has_left(read):
    times = [round(0.1 * step**2, 1) for step in range(200)]
    rows = [["a", "b", 80, *span] for span in pairwise(times)]
    requests = read(as_csv([["src", "dst", "rate", "time", "end"], *rows]))
    assert simulate(NETWORK, requests, "first-come").admitted == 199


@pytest.mark.parametrize(
    "columns",
    [
        {"rate": ["2x1G"]},
        {"rate_kbps": [2e6]},
        {"Bandwidth [Gbit/s]": [2]},
        {"throughput in bytes per second": [2.5e8]},
        {"rate": [2], "unit": ["Gbps"]},
    ],
    ids=range(5),
)
def test_a_rate_has_its_unit_anywhere(read_columns, columns):
    assert read_columns(columns) == [Request("a", "b", 2000)]


def test_options_after_the_name_set_units_and_the_order_of_dates(read):
    text = "src,dst,rate,time\na,b,5e9,01/02/2024\na,b,5e9,02/02/2024"
    assert read(text, ":rate_unit=bit/s,dates=day-first")[1] == Request("a", "b", 5000, time=86_400)
    with pytest.raises(InputError, match=r"line 2: rate must be at most 1e\+09 Mbit/s"):
        read(text, ":dates=month-first")


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_zero_and_diagonal_rows_are_dropped_with_a_warning(read, write):
    rows = [["src", "dst", "demand"], ["a", "a", 0], ["a", "b", 8], ["b", "a", 0], ["b", "b", 1]]
    assert read(write(rows)) == [Request("a", "b", 8)]
    looped, zero = read.notes
    assert "to itself are dropped: 2, at " in looped and "rate of 0 are dropped: 1, at " in zero


@pytest.mark.parametrize(
    "text",
    [
        "src,dst,rate\n#a,b,2\n#1,b,1 # ours, since May\n// b,a,1\n",
        'src,dst,note,rate\n#1,b,"two\n# lines",1\n',
        '# Ours\n{"src": "#1", "dst": "b", "rate": 1}\n// {"src": "a"}\n',
    ],
)
def test_comments_are_skipped_but_a_nodes_name_is_not_one(read, text):
    assert read(text) == [Request("#1", "b", 1)]


def test_thousands_with_only_one_reading_are_read(read):
    text = "src;dst;rate\na;b;1.234.567\na;b;1.234,5\na;b;12 345\na;b;0,5"
    assert [request.rate for request in read(text)] == [1_234_567, 1234.5, 12_345, 0.5]


def test_columns_that_only_resemble_the_newer_fields_are_left_out(read):
    text = "src,dst,rate,time,timestamp,state,project,unit\na,b,1,5,noon,ok,x,physics"
    assert read(text) == [Request("a", "b", 1, time=5)]
    assert all(f"'{name}'" in read.notes[0] for name in ("timestamp", "state", "project", "unit"))


@pytest.mark.parametrize(
    "heading, first, second, message",
    [
        ("time", "01/02/2024", "03/02/2024", "line 2: .*may begin with the day or the month"),
        ("time", "2024-03-01", "2024-02-30", "line 3: .*not a valid date"),
        ("time", "2024-03-01", "2024-13-02", "line 3: .*not a valid date"),
        ("time", "2024-03-02", "2024-03-01", "line 3: time '2024-03-01' is before the one above"),
        ("time", "2024-03-01", "5", "line 3: times must be all timestamps or all seconds"),
        ("time", "2024-03-01T00:00Z", "2024-03-02T00:00", "line 3: .*has no time zone"),
        ("time", "2024-03-01 10:00 CST", "", "line 2: .*give an offset"),
        ("time,end", "0,5", "7,7", "line 3: end '7' is not after the request begins"),
        ("volume,deadline", "1GB,9", "1GB,", "line 3: a transfer needs a deadline"),
        ("volume,deadline", "1GB,9", "8Gb,9", "line 3: .*may mean bits"),
    ],
)
def test_a_doubtful_time_or_volume_is_refused_with_its_line(read, heading, first, second, message):
    with pytest.raises(InputError, match=f"trace, {message}"):
        read(f"src,dst,rate,{heading}\na,b,1,{first}\na,b,1,{second}\n")


@pytest.mark.parametrize("space", ["", " "])
def test_a_key_that_comes_twice_is_refused(read, space):
    with pytest.raises(InputError, match="key 'rate' is given twice"):
        read(f'{{"src": "a", "dst": "b", "rate": 1, "rate"{space}: 2}}')
