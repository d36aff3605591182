import doctest
import importlib
import pkgutil

import pytest


@pytest.mark.parametrize("folder", ["topologies", "mechanisms", "controller", "testbed"])
def test_the_examples_in_docstrings_hold(folder):
    package = importlib.import_module(f"pricepath.{folder}")
    modules = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    names = [found.name for found in modules]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0
