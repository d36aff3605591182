"""Record what a release offers, computes and stores, for the tests beside this file.

    sudo RELEASE/.venv/bin/python tests/released/record.py RELEASE tests/released/VERSION

RELEASE is a checkout of the release with its own environment. Never record a version again.
"""

import importlib
import json
import re
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

release, output = (Path(argument).resolve() for argument in sys.argv[1:])
sys.path[:0] = [str(release / "tests/support"), str(Path(__file__).parents[1] / "support")]
live, seeded, surface = map(importlib.import_module, ("live", "seeded", "surface"))

FOLDERS = ("topologies", "mechanisms", "controller", "testbed", "cli")
ENTRY_POINTS = ("app:Pricepath", "ryu_manager:main", "ryu_manager:load_ryu")
ANY_PORTS = ("--listen", "127.0.0.1:0", "--api", "127.0.0.1:0")


def save(name, content):
    """One entry to a line, which keeps the file short and its entries easy to find."""
    sections = (
        f"{json.dumps(title)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for title, entries in content.items()
    )
    (output / name).write_text("{\n" + ",\n".join(sections) + "\n}\n")


def public_names():
    """Every `__all__`, and every import in the docs, the examples and the docstrings."""
    names = {f"pricepath.controller.{name}" for name in ENTRY_POINTS}
    sources = [file for folder in FOLDERS for file in (release / folder).rglob("*.py")]
    for file in sources:
        if "\n__all__" in file.read_text():
            parts = file.relative_to(release).with_suffix("").parts
            module = ".".join(("pricepath", *parts)).removesuffix(".__init__")
            names |= {f"{module}:{name}" for name in importlib.import_module(module).__all__}
    for file in (*sources, *release.glob("docs/*.md"), *release.glob("examples/**/*.py")):
        for module, listed in re.findall(r"from (pricepath\S+) import (.+)", file.read_text()):
            names |= {f"{module}:{name.strip()}" for name in listed.split(",")}
    return sorted(names)


@live.isolated
def write_ledger():
    """On a ring of real switches, leave flows that are up, down, released and expired."""
    bed = live.Bed("ring:4", "--mechanism", "adaptive")
    assert bed.rig.net.pingAll() == 0
    bed.book("s1", "s2", 6, 1, key="first")
    bed.book("s1", "s2", 6, 2, protocol="tcp")
    bed.book(bed.rig.address("s2"), bed.rig.address("s3"), 1, 3, value=50, duration=3e9)
    bed.book("s2", "s1", 1, 4, value=9, duration=0.5)
    for number in range(12):
        flow = bed.book("s3", "s1", 2, 10 + number, value=30 + number * 7 % 11)
        bed.client.release(flow["id"])
    bed.rig.net.configLinkStatus(*(bed.rig.switches[n].name for n in ("s3", "s4")), "down")

    def settled():
        assert bed.states() == {1: "up", 2: "down", 3: "up"}

    live.eventually(settled)
    bed.controller.stop()
    with closing(sqlite3.connect(live.SCRATCH / bed.ledger)) as db:
        marks = [
            f"PRAGMA {name} = {db.execute(f'PRAGMA {name}').fetchone()[0]};"
            for name in ("application_id", "user_version")
        ]
        (output / "ledger.sql").write_text("\n".join([*marks, *db.iterdump(), ""]))
        learned = seeded.learned_prices(live.SCRATCH / "network.json", db)
    shutil.copy(live.SCRATCH / "network.json", output)

    # What the release itself makes of that ledger, before any switch has connected.
    again = live.Controller("network.json", "--mechanism", "adaptive", *ANY_PORTS)
    routes = ("/v1/flows", "/v1/history", "/v1/links", "/v1/network", "/healthz")
    quote = {"src": bed.rig.address("s2"), "dst": bed.rig.address("s1"), "rate": 1}
    answers = {
        "answers": {route: again.send("GET", route)[1] for route in routes},
        "quote": {"request": quote, "answer": again.client.quote(**quote)},
        "learned": learned,
        "routes": surface.describe_routes(again.send("GET", "/openapi.json")[1]),
        "metrics": dict(
            re.findall(r"# TYPE (pricepath\S+) (\w+)", again.send("GET", "/metrics")[1])
        ),
    }
    again.stop()
    save("controller.json", answers)


output.mkdir(exist_ok=True)
write_ledger()
save(
    "surface.json",
    {"names": surface.describe_names(public_names()), "commands": surface.describe_commands()},
)
save(
    "results.json",
    {
        name: {stay: seeded.seeded_run(name, stay) for stay in seeded.STAYS}
        for name in seeded.MECHANISMS
    },
)
