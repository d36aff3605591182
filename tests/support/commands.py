"""Running the installed `pricepath` command."""

import json
import re
import subprocess
import sys
from pathlib import Path

PRICEPATH = str(Path(sys.executable).with_name("pricepath"))
ROOT = Path(__file__).parents[2]


def without_compiling(stderr):
    """Whether kernels have to be compiled depends on which tests ran before."""
    return re.sub(r"(?m)^note: compiling kernels.*\n", "", stderr)


def run(*arguments, **how):
    done = subprocess.run([PRICEPATH, *map(str, arguments)], capture_output=True, text=True, **how)
    done.stderr = without_compiling(done.stderr)
    return done


def run_json(*arguments, **how):
    done = run(*arguments, "--json", **how)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def refusal(*arguments, code=2, **how):
    """The message of a command that must fail with one line and print no report."""
    done = run(*arguments, **how)
    assert (done.returncode, done.stdout) == (code, ""), done.stderr
    assert done.stderr.startswith("error: ") and done.stderr.count("\n") == 1, done.stderr
    return done.stderr
