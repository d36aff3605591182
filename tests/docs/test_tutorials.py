"""The tutorials' commands, run as they are written. Their `text` blocks must be in the output."""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from commands import ROOT

pytestmark = pytest.mark.emulation


def follow(tutorial, folder):
    """Run the `sh` blocks, and type the `console` blocks at the lab's prompt."""
    page = (ROOT / "docs/tutorials" / tutorial).read_text()
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page, re.S | re.M)
    script, typed, expected = (
        "".join(text for language, text in blocks if language == wanted)
        for wanted in ("sh", "console", "text")
    )
    with socket.create_server(("127.0.0.1", 0)) as spare:
        api = f"127.0.0.1:{spare.getsockname()[1]}"
    # The tests are root already, and another lab may have the usual port.
    script = script.replace("sudo ../.venv/bin/", "").replace(" lab ", f" lab --api {api} ")
    typed = re.sub(r"(?m)^(mininet> sh .*)", r"\1 || echo FAILED", typed).replace("mininet> ", "")
    done = subprocess.run(
        ["bash", "-ec", script],
        input=typed,
        cwd=folder,
        env=os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    print(done.stdout)
    assert done.returncode == 0 and "FAILED" not in done.stdout
    shown = " ".join(done.stdout.split())
    assert expected
    assert [line for line in expected.splitlines() if " ".join(line.split()) not in shown] == []


@pytest.mark.busy
def test_a_researcher_can_follow_the_tutorial(tmp_path):
    follow("researcher.md", tmp_path)
    assert {"links.png", "report.html"} <= {file.name for file in tmp_path.iterdir()}


@pytest.mark.busy
def test_an_operator_can_follow_the_tutorial(tmp_path):
    follow("operator.md", tmp_path)
