import pytest

from pricepath.topologies import InputError
from pricepath.topologies.quantities import VOLUME, parse_duration, parse_number, parse_rate


def parse_size(name, text):
    return parse_number(name, text, VOLUME)


RATES = {
    "250": 250,
    "10G": 10_000,
    "100 M": 100,
    "64k": 0.064,
    "10GbE": 10_000,
    "GigE": 1000,
    "2.5 Gb": 2500,
    "3 megabits per second": 3,
    "1e9 bit/s": 1000,
    "2x10Gb/s": 20_000,
    "10G × 4": 40_000,
    "OC-192c": 9953.28,
    "oc3": 155.52,
    "STM-16": 2488.32,
    "2 x STM 1": 311.04,
    "DS-3": 44.736,
    "T1": 1.544,
    "E3": 34.368,
    "4xE1": 8.192,
}
DURATIONS = {
    "90": 90,
    "2h": 7200,
    "1h30m": 5400,
    "1 hour, 5 minutes": 3900,
    "1.5 days": 129_600,
    "250ms": 0.25,
    "01:30:00": 5400,
    "1 days 00:00:02.5": 86_402.5,
    "PT1H30M": 5400,
    "P1DT1S": 86_401,
}
SIZES = {"1500": 1500, "500GB": 5e11, "2 TiB": 2**41, "8 Gbit": 1e9, "10G": 1e10, "64kb": 64_000}


@pytest.mark.parametrize(
    "parse, cases", [(parse_rate, RATES), (parse_duration, DURATIONS), (parse_size, SIZES)]
)
def test_quantities_are_read_as_people_write_them(parse, cases):
    assert {text: parse("it", text) for text in cases} == cases


@pytest.mark.parametrize(
    "parse, text, message",
    [
        (parse_rate, "5 MB/s", "may mean bytes"),
        (parse_rate, "10GB", "may mean bytes"),
        (parse_rate, "OC-5", "must be a number"),
        (parse_rate, "0x10", "must be a number"),
        (parse_size, "500Gb", "may mean bits"),
        (parse_duration, "1:30", "must be a number"),
        (parse_duration, "P1M", "must be a number"),
        (parse_duration, "1h30", "must be a number"),
    ],
)
def test_a_quantity_with_two_readings_or_none_is_refused(parse, text, message):
    with pytest.raises(InputError, match=message):
        parse("it", text)
