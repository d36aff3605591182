"""Sphinx's settings for the manual."""

import gc
from collections.abc import Iterator
from importlib.metadata import version as installed
from typing import Any

import typer

from pricepath.cli.app import app

# The pages' trees are many small objects that stay, which the collector need not go through.
gc.set_threshold(100_000, 50, 50)

project = "pricepath"
release = installed(project)
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 4
default_role = "code"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"


def _described(command: Any, name: str) -> Iterator[str]:
    """A command's help as Markdown, and that of the commands under it."""
    if " " in name:
        yield f"\n## {name}\n\n{command.help}\n"
        if command.params:
            yield "| argument or flag | meaning | default |\n| --- | --- | --- |"
        for parameter in command.params:
            meaning, _, stated = (parameter.help or "").partition("[default: ")
            default = stated.removesuffix("]") or parameter.default or ""
            flag = parameter.opts[0]
            shown = f"{flag} {parameter.metavar or ''}" if flag[0] == "-" else flag.upper()
            cells = (f"`{shown.strip()}`", meaning, str(default))
            yield "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"
    for word, below in getattr(command, "commands", {}).items():
        yield from _described(below, f"{name} {word}")


def _list_commands(_: Any, page: str, source: list[str]) -> None:
    if "<!-- commands -->" in source[0]:
        listing = "\n".join(_described(typer.main.get_command(app), project))
        source[0] = source[0].replace("<!-- commands -->", listing)


def setup(sphinx: Any) -> None:
    sphinx.connect("source-read", _list_commands)
