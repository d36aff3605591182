"""The frameworks to run a test under. In CI, a missing Ryu fails the test."""

import os
from importlib.util import find_spec

import pytest

needs_ryu = pytest.mark.skipif(
    not find_spec("ryu") and not os.environ.get("CI"), reason="needs scripts/setup --ryu"
)
FRAMEWORKS = ["os-ken", pytest.param("ryu", marks=needs_ryu)]
