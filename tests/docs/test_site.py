"""The manual builds as a site, and no link in it or in the README is broken."""

import re
import subprocess
import sys
from importlib import import_module

import pytest
from commands import ROOT


@pytest.mark.busy
def test_the_manual_builds_without_a_warning(tmp_path):
    """Sphinx warns of a link to a missing page, heading or file, and of a page left out."""
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", ROOT / "docs"]
    done = subprocess.run([*command, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    reference = (tmp_path / "reference/python-reference.html").read_text()
    for package in ("topologies", "mechanisms", "testbed", "controller"):
        for name in import_module(f"pricepath.{package}").__all__:
            assert f'id="pricepath.{package}.{name}"' in reference
    assert 'id="pricepath-maintenance-add"' in (tmp_path / "reference/commands.html").read_text()


def test_the_readmes_links_lead_somewhere():
    links = re.findall(r"\]\(([^)#]+)#?([^)]*)\)", (ROOT / "README.md").read_text())
    assert len(links) > 10
    for file, heading in links:
        assert (ROOT / file).exists()
        if heading:
            titles = re.findall(r"(?m)^#+ (.*)", (ROOT / file).read_text().lower())
            assert heading in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
