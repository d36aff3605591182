"""Running the installed `pricepath` command."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from forked import PRICEPATH, start

ROOT = Path(__file__).parents[2]


def without_compiling(stderr):
    """Whether kernels have to be compiled depends on which tests ran before."""
    return re.sub(r"(?m)^note: compiling kernels.*\n", "", stderr)


def run(*arguments, cwd=None, env=None, fresh=False, **how):
    """With `fresh`, or options for `subprocess.run`, it starts in a new interpreter."""
    command = [PRICEPATH, *map(str, arguments)]
    if fresh or how:
        done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=env, **how)
    else:
        done = _run_forked(command, cwd, env)
    done.stderr = without_compiling(done.stderr)
    return done


def run_script(script, *arguments, cwd=None):
    """A Python file of the repository. Controllers that it starts are forked as well."""
    return _run_forked([sys.executable, str(ROOT / script), *map(str, arguments)], cwd)


def _run_forked(command, cwd, env=None):
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        process = start(command, cwd=cwd, env=env, stdout=stdout, stderr=stderr)
        try:
            code = process.wait()
        finally:
            process.kill()
        stdout.seek(0)
        stderr.seek(0)
        return subprocess.CompletedProcess(command, code, stdout.read(), stderr.read())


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
