"""YAML and JSON documents as trees whose every value knows its place in the file.

YAML scalars stay text until a reader asks for a number, so a node called `NO` or `007` keeps
its name.
"""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError, check_text, located, quoted, unknown
from ..quantities import PLAIN, Units, parse_number, parse_whole
from .files import read_text
from .headings import split_heading, with_unit

_MAX_DEPTH = 32
MAX_VALUES = 5_000_000

_COMMENT = re.compile(r"^[ \t]*(?:#|//).*", re.M)
_TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True)
_TRUTH |= dict.fromkeys(("false", "no", "off", "0"), False)


@dataclass(frozen=True, slots=True)
class Value:
    """A scalar, a list of Values or a dict of Values.

    With aliases expanded, `size` counts them and `height` is how deep they nest. A `blank` value
    is null because nothing was written.
    """

    content: Any
    place: str
    size: int = 1
    height: int = 0
    blank: bool = False

    def fail(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def entries(self, what: str) -> list["Value"]:
        if not isinstance(self.content, list):
            raise self.fail(f"{what} must be a list")
        return self.content

    def fields(
        self,
        what: str,
        allowed: Collection[str],
        required: Collection[str] = (),
        *,
        filled: bool = False,
        units: Mapping[str, Units] | None = None,
    ) -> dict[str, "Value"]:
        """A mapping's fields by lower-case key, without those that are null.

        Pass `filled` where a forgotten value would lift a limit: a blank one is then refused.
        A key in `units` may be followed by its unit, as in `delay_us`.
        """
        if not isinstance(self.content, dict):
            raise self.fail(f"{what} must be a mapping, with keys such as {next(iter(allowed))!r}")
        fields = {}
        for written, value in self.content.items():
            key = written.strip().lower()
            if key not in allowed and units:
                name, unit = split_heading(written, units)
                if name in units:
                    key, value = name, replace(value, content=with_unit(value.content, unit))
            if key not in allowed:
                if ":" in key and (meant := key.partition(":")[0]) in allowed:
                    raise value.fail(f"a space is needed after '{meant}:'")
                raise value.fail(str(unknown("key", written, allowed)))
            if key in fields:
                raise value.fail(f"key {key!r} is given twice")
            if filled and value.blank:
                raise value.fail(f"{key} is empty; give it a value, or leave the key out")
            if value.content is not None:
                fields[key] = value
        for key in required:
            if key not in fields:
                raise self.fail(f"{what} needs {key!r}")
        return fields

    def text(self, what: str) -> str:
        if type(self.content) not in (str, int, float):
            raise self.fail(f"{what} must be text")
        return str(self.content).strip()

    def number(self, what: str, units: Units = PLAIN) -> float:
        with located(self.place):
            return parse_number(what, self.plain(), units)

    def whole(self, what: str) -> int:
        with located(self.place):
            return parse_whole(what, self.plain())

    def flag(self, what: str) -> bool:
        try:
            return _TRUTH[str(self.content).lower()]
        except KeyError:
            raise self.fail(f"{what} must be true or false, not {quoted(self.plain())}") from None

    def plain(self) -> Any:
        """The content as ordinary lists, dicts and scalars."""
        if isinstance(self.content, dict):
            return {key: value.plain() for key, value in self.content.items()}
        if isinstance(self.content, list):
            return [value.plain() for value in self.content]
        return self.content


def check_extent(place: str, depth: int, values: int) -> None:
    """Refuse a file of any format as soon as it has passed the limits on nesting or values.

    Parsing up to the limit takes many seconds, so readers first pass a count of separators.
    """
    if depth > _MAX_DEPTH:
        raise InputError(f"{place}: nested more than {_MAX_DEPTH} deep")
    if values > MAX_VALUES:
        raise InputError(f"{place}: holds more than the limit of {MAX_VALUES:,} values")


def read_document(path: Path) -> Value:
    return parse_document(read_text(path), path)


def parse_document(text: str, path: Path) -> Value:
    """Parse a file as JSON if its name or its first characters say so, else as YAML."""
    check_extent(str(path), 0, max(text.count(","), text.count("\n")))
    opening = text[:10_000] if text.lstrip()[:1] == "#" else _COMMENT.sub("", text[:10_000])
    if path.suffix.lower() == ".json" or "".join(opening.split()).startswith('{"'):
        return _from_json(parse_json(text, str(path)), str(path), "", 0, count(1))
    try:
        return _from_yaml(text, str(path))
    except yaml.MarkedYAMLError as error:
        # An unclosed bracket is noticed lines after it opens, and the opening is what to mend.
        unclosed = "flow" in (error.context or "") or "quoted" in (error.context or "")
        mark = error.context_mark if unclosed else error.problem_mark
        line, cause = mark.line + 1 if mark else 1, error.problem
        if at := error.problem_mark:
            written = "".join(text.split("\n", at.line + 1)[at.line : at.line + 1])
            if "\t" in written[: len(written) - len(written.lstrip(" \t-"))]:
                line, cause = at.line + 1, "it is indented with a tab; use spaces"
            elif "\xa0" in text:
                cause = f"{cause}; the file has a no-break space, which YAML takes for text"
        raise InputError(f"{path}, line {line}: not valid YAML: {cause}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from None


def parse_json(text: str, source: str, first_line: int = 1) -> Any:
    """Parse JSON that begins on `first_line` of `source`. A repeated key is an error.

    Lines that are comments are skipped; no JSON value can begin as they do.
    """
    try:
        content = json.loads(_COMMENT.sub("", text), object_pairs_hook=_without_repeats)
        if "\\u" in text:  # A text file can hold neither a NUL nor a surrogate unless escaped.
            check_text(content)
        return content
    except json.JSONDecodeError as error:
        line = first_line + error.lineno - 1
        raise InputError(f"{source}, line {line}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{source}: nested more than {_MAX_DEPTH} deep") from None
    except ValueError as error:
        place = source if first_line == 1 else f"{source}, line {first_line}"
        raise InputError(f"{place}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"key {quoted(key)} is given twice")
        mapping[key] = value
    return mapping


def _from_json(content: Any, file: str, trail: str, depth: int, counter: Iterator[int]) -> Value:
    check_extent(file, depth, next(counter))
    if isinstance(content, dict):
        content = {
            k: _from_json(v, file, f"{trail}.{k}", depth + 1, counter) for k, v in content.items()
        }
    elif isinstance(content, list):
        content = [
            _from_json(v, file, f"{trail}[{i}]", depth + 1, counter) for i, v in enumerate(content)
        ]
    return Value(content, f"{file}, at {trail.lstrip('.')}" if trail else file)


def _from_yaml(text: str, file: str) -> Value:
    events: Iterator[Any] = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    anchors: dict[str, Value] = {}
    counter = count(1)

    def build(event: Any, depth: int) -> Value:
        place = f"{file}, line {event.start_mark.line + 1}"
        check_extent(place, depth, next(counter))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise InputError(f"{place}: alias {quoted(event.anchor)} has no anchor before it")
            return anchors[event.anchor]
        if isinstance(event, yaml.ScalarEvent):
            if event.style == '"':  # Only this style has escapes.
                check_text(event.value, f"{place}: a value")
            null = not event.style and event.value in ("", "~", "null")
            value = Value(None if null else event.value, place, blank=null and not event.value)
        else:
            children = []
            while not isinstance(child := next(events), yaml.CollectionEndEvent):
                children.append(build(child, depth + 1))
            size = 1 + sum(child.size for child in children)
            if size > MAX_VALUES:
                raise InputError(
                    f"{place}: with its aliases, it expands to more than {MAX_VALUES:,} values"
                )
            is_list = isinstance(event, yaml.SequenceStartEvent)
            height = 1 + max((child.height for child in children), default=0)
            check_extent(place, height - 1, 0)
            value = Value(children if is_list else _mapping(children), place, size, height)
        if event.anchor:
            anchors[event.anchor] = value
        return value

    documents = [build(event, 0) for event in events if isinstance(event, yaml.NodeEvent)]
    documents = [document for document in documents if document.content is not None]
    if len(documents) != 1:
        raise InputError(f"{file}: holds {len(documents)} YAML documents, where one is needed")
    return documents[0]


def _mapping(children: list[Value]) -> dict[str, Value]:
    merged: dict[str, Value] = {}
    own: dict[str, Value] = {}
    for key, value in zip(children[::2], children[1::2], strict=True):
        name = key.text("a key")
        if name == "<<" and isinstance(value.content, dict):
            merged.update(value.content)
        elif own.setdefault(name, value) is not value:
            raise key.fail(f"key {quoted(name)} is given twice")
    return merged | own
