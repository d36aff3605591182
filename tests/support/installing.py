"""Installing a copy of the project, as a user would, but without a package index."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from commands import ROOT

_PIP = (sys.executable, "-m", "pip")
_OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")


def call(*command, **how):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **how)
    assert done.returncode == 0, done.stderr
    return done.stdout


def install(source, folder):
    """A new environment, with pricepath from a "wheel" or from "git"."""
    checkout, venv = folder / "checkout", folder / "venv"
    unwanted = shutil.ignore_patterns(".*", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, checkout, ignore=unwanted)
    if source == "git":
        author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for step in (["init"], ["add", "."], [*author, "commit", "-m", "Copy"]):
            call("git", *step, cwd=checkout)
        package = f"git+{checkout.as_uri()}"
    else:
        call(*_PIP, "wheel", *_OFFLINE, "--wheel-dir", folder, checkout)
        (package,) = folder.glob("*.whl")
    # The new environment borrows this one's dependencies, but not its link to the checkout.
    call(sys.executable, "-m", "venv", "--without-pip", venv)
    (packages,) = venv.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(str(Path(pytest.__file__).parents[1]))
    options = ("--ignore-installed", "--no-compile", *_OFFLINE)
    call(venv / "bin/python", "-m", "pip", "install", *options, package)
    shutil.rmtree(checkout)
    return venv
