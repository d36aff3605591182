"""Times as people type them, in Paris, on Friday 29 March 2030 at 09:30."""

import time
from datetime import datetime

import pytest

from pricepath.cli.operation.times import in_local_time, parse_month, parse_time
from pricepath.topologies import InputError


def unix(text):
    return datetime.fromisoformat(text).timestamp()


NOW = unix("2030-03-29T09:30+01:00")


@pytest.fixture(autouse=True)
def paris(monkeypatch):
    monkeypatch.setenv("TZ", "Europe/Paris")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    "typed, meant",
    [
        ("now", "2030-03-29T09:30+01:00"),
        ("in 1h30m", "2030-03-29T11:00+01:00"),
        ("+2h", "2030-03-29T11:30+01:00"),
        ("10:00", "2030-03-29T10:00+01:00"),
        ("08:00", "2030-03-30T08:00+01:00"),
        ("Tomorrow  at 2am", "2030-03-30T02:00+01:00"),
        ("tomorrow 02:00", "2030-03-30T02:00+01:00"),
        ("tonight 02:00", "2030-03-30T02:00+01:00"),
        ("tomorrow", "2030-03-30T00:00+01:00"),
        ("12 pm", "2030-03-29T12:00+01:00"),
        ("midnight", "2030-03-30T00:00+01:00"),
        ("mon 6:15pm", "2030-04-01T18:15+02:00"),
        ("friday 09:00", "2030-04-05T09:00+02:00"),
        ("2030-04-02 02:00 UTC", "2030-04-02T02:00+00:00"),
        ("2030-04-02T02:00:30.5Z", "2030-04-02T02:00:30.5+00:00"),
        ("2030-04-02T02:00:00-05:00", "2030-04-02T02:00-05:00"),
        ("2030-10-27 02:30 +0100", "2030-10-27T02:30+01:00"),
        ("2030-10-27 02:30:00 CEST", "2030-10-27T02:30+02:00"),
        ("18:00 Asia/Tokyo", "2030-03-29T18:00+09:00"),
        ("1901000000", "2030-03-29T07:33:20+00:00"),
    ],
)
def test_a_typed_time(typed, meant):
    assert parse_time("--start", typed, NOW) == unix(meant)


def test_a_deadline_is_the_next_such_hour_after_the_start():
    start = unix("2030-04-02T22:00+02:00")
    assert parse_time("--by", "08:00", NOW, start) == unix("2030-04-03T08:00+02:00")


@pytest.mark.parametrize(
    "typed, message",
    [
        ("sunday 02:30", "2030-03-31 02:30 does not exist, because the clocks go forward"),
        ("2030-10-27 02:30", "happens twice.*'2030-10-27 02:30 \\+0200' or .*\\+0100"),
        ("10:00 IST", "unknown zone 'IST'"),
        *((text, "must be a time such as") for text in ("01/02/2030", "25:00", "8", "", "soon")),
        *((text, "must be a time such as") for text in ("13pm", "2030-02-30", "10:00 +99:00")),
    ],
)
def test_a_time_that_is_not_clear_is_refused(typed, message):
    with pytest.raises(InputError, match=f"^--start.*{message}"):
        parse_time("--start", typed, NOW)


def test_months_are_in_utc_and_messages_in_local_time():
    assert parse_month("last", NOW) == (unix("2030-02-01T00:00Z"), unix("2030-03-01T00:00Z"))
    assert parse_month("2029-12", NOW)[1] == unix("2030-01-01T00:00Z")
    assert in_local_time("by 2030-07-01T10:00:00Z;") == "by 2030-07-01 12:00:00 CEST;"
