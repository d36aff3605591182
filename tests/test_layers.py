"""Imports go one way, folders stay small, and every folder is installed."""

import ast
import tomllib
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter

from commands import ROOT

TOP = ("topologies", "mechanisms", "controller", "testbed", "cli")
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts): file
    for folder in TOP
    for file in (ROOT / folder).rglob("*.py")
}
# The interface names its default hindsight problem, and loads that solver only when asked.
UPWARD = {("mechanisms.base", "mechanisms.hindsight.most_welfare")}
# A value that a notebook shows names its picture, which is loaded only there.
UPWARD |= {
    ("topologies.model", "topologies.notebook"),
    ("testbed.results.result", "testbed.reports.notebook"),
    ("testbed.results.comparison", "testbed.reports.notebook"),
}


def imports(module):
    """Every module of ours that it names, inside functions and for type checkers too."""
    for node in ast.walk(ast.parse(FILES[module].read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [*module.split(".")[: -node.level], *filter(None, [node.module])]
            for alias in node.names:
                named = [*base, alias.name]
                options = (named, [*named, "__init__"], base, [*base, "__init__"])
                yield next(name for name in map(".".join, options) if name in FILES)


@cache
def all_edges():
    return {(module, other) for module in FILES for other in imports(module)} - UPWARD


def assert_no_circle(edges):
    order = TopologicalSorter()
    for user, used in edges:
        if user != used:
            order.add(user, used)
    order.prepare()


def test_no_module_imports_itself_through_others():
    assert len(all_edges()) > len(FILES)
    assert_no_circle(all_edges())


def test_a_top_folder_imports_only_from_those_before_it():
    def rank(module):
        return TOP.index(module.partition(".")[0])

    assert [edge for edge in all_edges() if rank(edge[0]) < rank(edge[1])] == []


def test_sub_packages_import_in_one_direction():
    def part(module):
        return ".".join(module.split(".")[:2])

    assert_no_circle((part(user), part(used)) for user, used in all_edges())


def test_no_folder_has_more_than_16_modules():
    sizes = Counter(file.parent for file in FILES.values() if file.name != "__init__.py")
    assert {folder: size for folder, size in sizes.items() if size > 16} == {}


def test_every_folder_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {f"pricepath.{module.rpartition('.')[0]}" for module in FILES}
