import base64
import html
import json
import math
import re
import shlex
from contextlib import chdir
from importlib.metadata import version

import pytest
from browser import expect, needs_browser, open_page
from commands import refusal, run_json
from typer.testing import CliRunner

from pricepath.cli.app import app

NAME = "<script>$x^$ Köln"
EDGES = f"from;to;capacity\n{NAME};b;10\nb;c;20\n"
TRACE = f"src,dst,rate,value,duration,time\n{NAME},c,6,6,1,0\n{NAME},b,8,40,1,2\nb,c,30,1,1,2\n"


@pytest.fixture
def inputs(tmp_path):
    (tmp_path / "my links.csv").write_text(EDGES)
    (tmp_path / "trace.csv").write_text(TRACE)
    return tmp_path / "my links.csv", "--requests", tmp_path / "trace.csv"


def run_here(*arguments):
    """As `run_json`, without the seconds that a new process spends on imports."""
    done = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


def run_again(report, folder):
    """Do as the report says, in a folder that has nothing else."""
    folder.mkdir()
    page = report.read_text()
    for name, data in re.findall(r'download="(.*?)" href="data:.*?,(.*?)"', page):
        (folder / name).write_bytes(base64.b64decode(data))
    command = shlex.split(html.unescape(re.search("<pre>(.*)</pre>", page)[1]))
    with chdir(folder):
        return run_here(*command[1:])


def rows(report, section):
    part = re.search(f'<section id="{section}">.*?</section>', report.read_text(), re.S)[0]
    found = (re.findall("<td>(.*?)</td>", row) for row in re.findall("<tr>.*", part))
    return {html.unescape(cells[0]): cells[1:] for cells in found if cells}


@needs_browser
def test_a_report_shows_the_run_and_is_enough_to_repeat_it(inputs, tmp_path):
    report = tmp_path / "run.html"
    result = run_here("simulate", *inputs, "-o", "gamma=2", "--seed", 7, "--report", report)
    assert run_again(report, tmp_path / "again") == result
    assert rows(report, "value")["welfare"] == ["46"]
    assert rows(report, "value")["share of the fractional bound"] == ["98.6%"]  # Of 46 + 2/3.
    assert rows(report, "utilization")[f"{NAME} → b"] == ["10", "80.0%"]
    assert rows(report, "rates") == {"asked for": ["44"], "promised": ["14"]}
    assert rows(report, "prices")[f"{NAME} → b"] == ["10", f"{math.expm1(2 * 0.8):.4g}"]
    assert rows(report, "refusals") == {"capacity: no path had room": ["1 (33.3%)"]}
    assert str(tmp_path) not in report.read_text()
    with open_page(report.as_uri()) as page:
        expect(page.locator("#maps svg text", has_text=NAME)).to_be_visible()
        expect(page.locator("#again")).to_contain_text(f"pricepath {version('pricepath')}")
        assert (page.locator("svg").count(), page.locator("script").count()) == (5, 0)


def test_a_comparison_has_a_map_for_each_contender_and_can_be_repeated(tmp_path):
    report, labels = tmp_path / "run.html", ["first-come", "exponential:gamma=3"]
    flags = [f"--mechanism={label}" for label in labels]
    result = run_here("compare", "ring:4", "--traffic=30", "--seeds=2", *flags, "--report", report)
    assert run_again(report, tmp_path / "again") == result
    assert re.findall("<h3>(.*?)</h3>", report.read_text()) == list(rows(report, "value")) == labels


@pytest.mark.parametrize("rival, wins", [("gamma=60", True), ("gamma=0.001", False)])
def test_only_a_clear_winner_is_marked(rival, wins, tmp_path):
    report = tmp_path / "run.html"
    flags = ("--mechanism=first-come", f"--mechanism=exponential:{rival}", "--report", report)
    result = run_here("compare", "line:3", "--traffic=60", "--load=1.2", "--workers=1", *flags)
    assert result["winner"] == ("first-come" if wins else None)
    value = re.search('<section id="value">.*?</section>', report.read_text(), re.S)[0]
    assert ("first-come wins" in value, "No clear winner" in value) == (wins, not wins)
    assert value.count("fill: #17557f") == wins


def test_bookings_ahead_and_transfers_count_when_they_hold_their_paths(tmp_path):
    """All are asked for at once, and would overfill the link if they all began then."""
    trace, report = tmp_path / "trace.csv", tmp_path / "run.html"
    trace.write_text(
        "src,dst,rate,value,time,start,duration,deadline,volume\n"
        "s1,s2,70,9,0,100,10,,\ns1,s2,60,9,0,200,10,,\ns1,s2,60,999,0,205,10,,\n"
        "s1,s2,50,9,0,300,10,400,\ns1,s2,40,9,0,500,,800,1e9\n"
    )
    result = run_here("simulate", "line:2", "--requests", trace, "--report", report)
    assert run_again(report, tmp_path / "again") == result
    assert rows(report, "utilization")["s1 → s2"] == ["100", "70.0%"]
    assert rows(report, "prices")["s1 → s2"] == ["100", f"{7**0.7 - 1:.4g}"]
    assert rows(report, "refusals") == {
        "capacity: no path had room": ["1 (20.0%)"],
        "booked ahead": ["3", "2 (66.7%)"],
        "transfers": ["1", "1 (100.0%)"],
        "windows": ["1", "1 (100.0%)"],
    }
    shown = rows(report, "rates")
    assert (shown["promised"], shown["transfers promised, GB"]) == (["180"], ["1"])


def test_a_file_that_is_named_with_options_is_kept_as_it_was_read(tmp_path):
    trace, report = tmp_path / "trace.csv", tmp_path / "run.html"
    trace.write_text("src,dst,rate,value\ns1,s2,2,9\n")
    flags = ("--requests", f"{trace}:rate_unit=Gbit/s", "--report", report)
    result = run_here("simulate", "line:2,capacity=5000", *flags)
    assert result["decisions"][0]["rate"] == 2000
    assert run_again(report, tmp_path / "again") == result
    assert str(tmp_path) not in report.read_text()


@pytest.mark.emulation
def test_an_emulations_report_has_what_was_delivered(tmp_path):
    (tmp_path / "trace.csv").write_text("src,dst,rate,value\ns1,s2,5,5\ns1,s2,500,5\n")
    report = tmp_path / "run.html"
    flags = ("--requests", tmp_path / "trace.csv", "--seconds=1", "--report", report)
    measured = run_json("emulate", "line:2", *flags)["decisions"][0]["measured"]
    shown = rows(report, "rates")
    assert (shown["promised"], shown["delivered to refused"]) == (["5"], ["0"])
    assert shown["delivered"] == [shown["1: s1 → s2"][4]] == [f"{measured['delivered']:.4g}"]


def test_a_report_that_cannot_be_written_is_refused_before_the_run(tmp_path):
    assert "must end in .html" in refusal("simulate", "line:2", "--report", tmp_path / "a.csv")
    assert "folder is missing" in refusal("emulate", "line:2", "--report", tmp_path / "no/a.html")
