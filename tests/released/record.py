"""Record what a release offers, computes and stores, for the tests beside this file.

    sudo RELEASE/.venv/bin/python tests/released/record.py RELEASE tests/released/VERSION

RELEASE is a checkout of the release with its own environment, and is only read. Never record a
version again.
"""

import importlib
import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

release, output = (Path(argument).resolve() for argument in sys.argv[1:])
sys.dont_write_bytecode, os.environ["PYTHONDONTWRITEBYTECODE"] = True, "1"
# Today's code says what is recorded, and the release's own helpers drive its controller.
sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
seeded, surface = map(importlib.import_module, ("seeded", "surface"))
sys.path.insert(0, str(release / "tests/support"))
live, pinned, postgres, stories = map(
    importlib.import_module, ("live", "pinned", "postgres", "stories")
)
assert Path(importlib.import_module("pricepath.cli").__file__).is_relative_to(release)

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
    pages = (release / "README.md", *release.glob("docs/**/*.md"))
    for file in (*sources, *pages, *release.glob("examples/**/*.py")):
        for module, listed in re.findall(r"from (pricepath\S+) import (.+)", file.read_text()):
            names |= {f"{module}:{name.strip()}" for name in listed.split(",")}
    return sorted(names)


def dump(state, target):
    """A ledger as SQL, without what only describes this server or its tools."""
    if isinstance(state, Path):
        with closing(sqlite3.connect(state)) as db:
            lines = [
                f"PRAGMA {name} = {db.execute(f'PRAGMA {name}').fetchone()[0]};"
                for name in ("application_id", "user_version")
            ]
            lines += db.iterdump()
    else:
        program = importlib.import_module("pricepath.testbed.postgres").find_programs() / "pg_dump"
        text = subprocess.check_output([program, "--inserts", "--no-owner", state], text=True)
        lines = [one for one in text.split("\n") if one and not one.startswith(("--", "SET", "\\"))]
    target.write_text("\n".join([*lines, ""]), "utf-8")


def write_story(mechanism, back_end, new_state):
    """On scripted switches and a set clock. The answers are from a controller on the dump."""
    name = f"{mechanism}-{back_end}"
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        state = new_state(folder / "first.db")
        with pinned.start(output, mechanism, folder, state, stories.Earlier) as net:
            net.controller.wait_for_links(len(net.network.arcs))
            live.eventually(net._hosts_are_known)
            getattr(stories, mechanism)(net)
            net.controller.stop()
        dump(state, output / f"{name}.sql")
        state = pinned.restore(output / f"{name}.sql", new_state(folder / "second.db"))
        net = pinned.start(output, mechanism, folder, state)
        net.set_link(pinned.CUT, up=mechanism != "market")
        answers = pinned.answers(net, mechanism)
        with net:
            save(f"{name}.json", {"answers": answers, "prices": pinned.prices(net)})


def write_files():
    """A network as the release writes it, its tenants, a result and a sweep's finished job."""
    from pricepath.testbed.sweeps.checkpoint import Checkpoint
    from pricepath.testbed.sweeps.jobs import Outcome
    from pricepath.topologies import load_network
    from pricepath.topologies.formats.native import network_document

    (mesh := output / "mesh.json").write_text(json.dumps(stories.MESH))
    mesh.write_text(json.dumps(network_document(load_network(mesh))) + "\n")
    (output / "tokens.yaml").write_text(stories.TOKENS, "utf-8")
    (output / "result.json").write_text(json.dumps(pinned.result_file(output)) + "\n")
    Checkpoint(output / "checkpoint").save(0, Outcome({"welfare": 1.5}, ["a warning"]))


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
    dump(live.SCRATCH / bed.ledger, output / "ledger.sql")
    with closing(sqlite3.connect(live.SCRATCH / bed.ledger)) as db:
        learned = seeded.learned_prices(live.SCRATCH / "network.json", db)
    shutil.copy(live.SCRATCH / "network.json", output)

    # What the release itself makes of that ledger, before any switch has connected.
    again = live.Controller("network.json", "--mechanism", "adaptive", *ANY_PORTS)
    routes = ("/v1/flows", "/v1/history", "/v1/links", "/v1/network", "/healthz")
    quote = {"src": bed.rig.address("s2"), "dst": bed.rig.address("s1"), "rate": 1}
    answers = {
        "answers": {route: again.send("GET", route)[1] for route in routes},
        "quote": {"request": quote, "answer": again.send("POST", "/v1/quotes", quote)[1]},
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
write_files()
write_story("market", "sqlite", lambda file: file)
write_story("auction", "sqlite", lambda file: file)
with postgres.Postgres() as server:
    write_story("market", "postgresql", lambda _: server.database())
save(
    "surface.json",
    {"names": surface.describe_names(public_names()), "commands": surface.describe_commands()},
)
save(
    "results.json",
    {
        name: {stay: seeded.seeded_run(name, stay) for stay in seeded.STAYS}
        for name in importlib.import_module("pricepath.mechanisms.registry").BUILT_IN
    },
)
