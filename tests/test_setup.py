"""Installing on other machines: old Ubuntu, Windows, the least versions, and the Vagrant box."""

import json
import os
import shutil
import subprocess
import sys
import tomllib

import pytest
from commands import ROOT, run
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REAL_PROGRAMS = ("bash", "cat", "cksum", "cp", "dirname", "env", "ln", "mkdir", "readlink", "rm")

# Stands in for every program that set-up drives. It logs its calls, and a copy of it that is named
# "new" is a recent Python.
STAND_IN = """#!/bin/bash
echo "${0##*/} $*" >>"$CALLS"
case "${0##*/} $*" in
    *' -c import sys'*) [[ $(readlink -f "$0") == *new ]] ;;
    *' -m venv '*) mkdir -p "$3/bin"; ln -sf "$(readlink -f "$0")" "$3/bin/python"
        cp "$0" "$3/bin/uv" ;;
    'uv '*' install '*) [[ -z $OFFLINE ]] && mkdir "$UV_PYTHON_INSTALL_DIR" &&
        cp "$0" "$UV_PYTHON_INSTALL_DIR/new" ;;
    'uv '*' find '*) echo "$UV_PYTHON_INSTALL_DIR/new" ;;
esac
"""


class OldMachine:
    """A copy of the project beside a Python that is too old, with none of the packages."""

    def __init__(self, folder):
        self.programs, self.project, self.calls = folder / "bin", folder / "my copy", folder / "log"
        self.programs.mkdir()
        (self.project / "scripts").mkdir(parents=True)
        for name in ("scripts/setup", "pyproject.toml", "constraints.txt"):
            shutil.copy(ROOT / name, self.project / name)
        for name in REAL_PROGRAMS:
            (self.programs / name).symlink_to(shutil.which(name))
        for name in ("python3", "apt-get", "dpkg-query", "sudo"):
            self.add(name)

    def add(self, name):
        (self.programs / name).write_text(STAND_IN)
        (self.programs / name).chmod(0o755)

    def set_up(self, **variables):
        self.calls.write_text("")
        variables |= {"PATH": str(self.programs), "CALLS": str(self.calls)}
        script = self.project / "scripts/setup"
        done = subprocess.run([script], env=variables, capture_output=True, text=True)
        return done, self.calls.read_text()


@pytest.fixture
def machine(tmp_path):
    return OldMachine(tmp_path)


def test_set_up_fetches_a_python_once_where_there_is_none(machine):
    failed, _ = machine.set_up(OFFLINE="yes")
    assert failed.returncode == 1 and "name it in PYTHON" in failed.stderr

    done, calls = machine.set_up()
    assert done.returncode == 0, done.stderr
    venv = machine.project / ".venv"
    assert (venv / "bin/python").resolve() == venv / "interpreter/new"
    assert " mininet" in calls and "--editable ." in calls

    again, calls = machine.set_up()
    assert again.returncode == 0 and "uv --no-cache" not in calls and "--editable" not in calls


def test_a_named_python_is_used_or_refused_before_anything_is_installed(machine):
    refused, calls = machine.set_up(PYTHON="python3")
    assert refused.returncode == 1 and "PYTHON=python3 is not Python 3.11" in refused.stderr
    assert "apt-get" not in calls

    machine.add("new")
    done, calls = machine.set_up(PYTHON="new")
    assert done.returncode == 0 and "new -m venv .venv" in calls and "uv" not in calls


def test_a_mininet_that_was_built_from_source_is_left_alone(machine):
    machine.add("mnexec")
    done, calls = machine.set_up()
    assert done.returncode == 0 and "openvswitch-switch" in calls and "mininet" not in calls


def test_every_dependency_has_a_lower_bound_and_a_pin_above_it():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if "==" in line)
    pins = {canonicalize_name(name): version for name, version in pins.items()}
    for need in map(Requirement, PROJECT["dependencies"]):
        assert any(bound.operator == ">=" for bound in need.specifier), need
        assert pins[canonicalize_name(need.name)] in need.specifier, need


def test_a_missing_argument_is_reported():
    """An old Typer lets it through beside a new Click, which scripts/test-lowest would show."""
    done = run("release")
    assert done.returncode == 2 and "Missing argument" in done.stderr


def test_windows_is_not_asked_for_what_it_cannot_install():
    needs = map(Requirement, PROJECT["dependencies"])
    windows = {"sys_platform": "win32"}
    assert "uvloop" not in [n.name for n in needs if not n.marker or n.marker.evaluate(windows)]


# The libraries are loaded first, since they have their own ways on Windows.
AS_ON_WINDOWS = """
import multiprocessing.connection, os, sys, types
import highspy, matplotlib.figure, numba, scipy.optimize, threadpoolctl
from pricepath.cli import main
sys.modules.update(dict.fromkeys("fcntl grp pty pwd resource termios uvloop".split()))
threadpoolctl.sys = types.SimpleNamespace(**vars(sys))
del os.fork, os.sched_getaffinity
sys.platform = "win32"
for line in sys.argv[1:]:
    sys.argv[1:] = line.split()
    try:
        main()
    except SystemExit as end:
        print("exit", end.code)
"""


def test_without_unix_modules_simulation_works_and_the_rest_says_why_not():
    commands = ["simulate line:3", "compare line:3 --traffic 9", "emulate line:3", "controller"]
    done = subprocess.run(
        [sys.executable, "-P", "-c", AS_ON_WINDOWS, *commands], capture_output=True, text=True
    )
    ends = [line for line in done.stdout.splitlines() if line.startswith("exit")]
    assert ends == ["exit 0", "exit 0", "exit 1", "exit 1"], done.stderr
    assert done.stderr.count("does not run on Windows") == 2


# Enough of Vagrant to read the Vagrantfile, and to print the box's settings.
READ_BOX = """
require "json"
class Recorder < BasicObject
  def method_missing(name, *values, **) = (::SET[name] = values[0] if name =~ /^box/; self)
end
SET = {}
module Vagrant
  def self.configure(_) = yield(Recorder.new)
end
load "./Vagrantfile"
puts SET.to_json
"""


@pytest.mark.skipif(not shutil.which("ruby"), reason="needs Ruby")
def test_the_vagrant_box_and_its_source_can_be_set():
    def box(**variables):
        read = subprocess.check_output(
            ["ruby", "-e", READ_BOX], cwd=ROOT, env=os.environ | variables
        )
        return json.loads(read)

    assert box() == {"box=": "debian/bookworm64"}
    own = box(PRICEPATH_BOX="ours", PRICEPATH_BOX_URL="file:///boxes/ours.box")
    assert own == {"box=": "ours", "box_url=": "file:///boxes/ours.box"}
