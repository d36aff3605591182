"""Describing the public surface as JSON data, and listing how a later one breaks an earlier one.

This file uses only the public surface itself, so that it also runs under an earlier release.
"""

import dataclasses
import functools
import importlib
import inspect
import re

import typer

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")
_PROTOCOLS = ("__call__", "__iter__", "__len__", "__getitem__", "__enter__", "__exit__")


def _ours(thing):
    return str(getattr(thing, "__module__", "")).startswith("pricepath")


def _shown(default):
    if isinstance(default, int | float) and not isinstance(default, bool):
        return repr(float(default))
    return getattr(default, "__name__", None) or repr(default)


def _parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # An exception that keeps the built-in constructor.
        return [{"name": "args", "kind": "VAR_POSITIONAL"}]
    return [
        {"name": each.name, "kind": each.kind.name}
        | ({} if each.default is each.empty else {"default": _shown(each.default)})
        for each in found
    ]


def _is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


@functools.cache
def _assigned(kind):
    return set(re.findall(r"self\.(\w+)(?:: [^=\n]+)? = ", inspect.getsource(kind)))


def _members(kind):
    """Methods with their parameters; fields, properties and instance attributes with None."""
    names = set()
    for base in filter(_ours, kind.__mro__):
        names |= {*vars(base), *vars(base).get("__annotations__", ())}
        names |= _assigned(base)
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return {
        name: _parameters(member) if _is_method(member := getattr(kind, name, None)) else None
        for name in sorted(names)
        if name in _PROTOCOLS or not name.startswith(("_", "model_"))
    }


def describe(thing):
    if not _ours(thing) or not callable(thing):
        return {}
    if not inspect.isclass(thing):
        return {"parameters": _parameters(thing)}
    return {
        "parameters": _parameters(thing),
        "members": _members(thing),
        "abstract": sorted(getattr(thing, "__abstractmethods__", ())),
        "bases": [base.__name__ for base in thing.__mro__[1:]],
    }


def describe_names(names):
    """Each `module:name` that can be imported, and whether its module's `__all__` lists it."""
    described = {}
    for full in names:
        path, _, name = full.partition(":")
        try:
            module = importlib.import_module(path)
            thing = getattr(module, name)
        except (ImportError, AttributeError):
            continue
        described[full] = describe(thing) | {"exported": name in getattr(module, "__all__", ())}
    return described


def _call_breaks(old, new):
    by_name = {each["name"]: each for each in new}
    kinds = {each["kind"] for each in new}
    in_order = [each["name"] for each in new if each["kind"] in POSITIONAL]
    for position, was in enumerate(old):
        name, now = was["name"], by_name.get(was["name"])
        if was["kind"] in VARIADIC:
            if was["kind"] not in kinds:
                yield f"no longer takes any {name}"
        elif now is None:
            yield f"lost the argument {name}"
        elif was["kind"] in POSITIONAL and in_order[position : position + 1] != [name]:
            yield f"moved the argument {name}"
        elif now["kind"] not in (was["kind"], "POSITIONAL_OR_KEYWORD"):
            yield f"no longer takes {name} by keyword"
        elif "default" in was and now.get("default") != was["default"]:
            yield f"changed the default of {name}"
    known = {each["name"] for each in old}
    for now in new:
        if not (now["name"] in known or "default" in now or now["kind"] in VARIADIC):
            yield f"needs the new argument {now['name']}"


def name_breaks(old, new):
    for name, was in old.items():
        now = new.get(name)
        if now is None or was["exported"] > now["exported"]:
            yield f"{name} is gone"
            continue
        if "parameters" in was:
            calls = _call_breaks(was["parameters"], now.get("parameters", []))
            yield from (f"{name} {fault}" for fault in calls)
        for member, parameters in was.get("members", {}).items():
            present = now.get("members", {})
            if member not in present:
                yield f"{name}.{member} is gone"
            elif (parameters is None) != (present[member] is None):
                yield f"{name}.{member} changed between a method and an attribute"
            elif parameters:
                calls = _call_breaks(parameters, present[member])
                yield from (f"{name}.{member} {fault}" for fault in calls)
        for method in set(now.get("abstract", ())) - set(was.get("abstract", ())):
            yield f"{name} makes subclasses write {method}"
        for base in set(was.get("bases", ())) - set(now.get("bases", ())):
            yield f"{name} is no longer a {base}"


def describe_commands():
    from pricepath.cli.app import app

    root = typer.main.get_command(app)
    described = {}
    for name, command in {"": root, **root.commands}.items():
        flags = described[f"pricepath {name}".strip()] = {}
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            spellings = [*each.opts, *each.secondary_opts]
            if each in arguments:
                spellings = [f"argument {arguments.index(each) + 1}"]
            for spelling in spellings:
                flags[spelling] = {
                    "required": each.required,
                    "switch": getattr(each, "is_flag", False),
                    "repeats": each.multiple or each.nargs == -1,
                    "default": None if each.default is None else _shown(each.default),
                    "variable": each.envvar,
                }
    return described


def command_breaks(old, new):
    for command, flags in old.items():
        if command not in new:
            yield f"{command} is gone"
            continue
        for flag, was in flags.items():
            if (now := new[command].get(flag)) is None:
                yield f"{command} lost {flag}"
                continue
            faults = {
                "is now required": now["required"] > was["required"],
                "changed whether it takes a value": now["switch"] != was["switch"],
                "no longer repeats": now["repeats"] < was["repeats"],
                "changed its default": was["default"] not in (None, now["default"]),
                "lost its variable": was["variable"] not in (None, now["variable"]),
            }
            yield from (f"{command} {flag} {fault}" for fault, found in faults.items() if found)
        for flag, now in new[command].items():
            if now["required"] and flag not in flags:
                yield f"{command} needs the new {flag}"


def _fields(document, schema, prefix=""):
    """Each field of a JSON schema by its dotted name, and whether it is required."""
    if "$ref" in schema:
        schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    fields = {}
    for name, inner in schema.get("properties", {}).items():
        fields[prefix + name] = name in schema.get("required", ())
        fields |= _fields(document, inner, f"{prefix}{name}.")
    others = [each for key in ("anyOf", "oneOf", "allOf") for each in schema.get(key, ())]
    for inner in (*others, schema.get("items")):
        fields |= _fields(document, inner, prefix) if inner else {}
    return fields


def describe_routes(document):
    """From an OpenAPI document: what each route takes, and the fields of its good answers."""

    def fields(message):
        return _fields(
            document, message.get("content", {}).get("application/json", {}).get("schema", {})
        )

    return {
        f"{method.upper()} " + re.sub(r"{[^}]*}", "{}", path): {
            "takes": fields(route.get("requestBody", {}))
            | {
                f"{each['in']} {each['name'].lower()}": each.get("required", False)
                for each in route.get("parameters", ())
                if each["in"] != "path"
            },
            "gives": sorted(
                f"{status} {name}".strip()
                for status, answer in route["responses"].items()
                if status.startswith("2")
                for name in ("", *fields(answer))
            ),
        }
        for path, methods in document["paths"].items()
        for method, route in methods.items()
    }


def route_breaks(old, new):
    for route, was in old.items():
        if (now := new.get(route)) is None:
            yield f"{route} is gone"
            continue
        yield from (f"{route} refuses {name}" for name in was["takes"] if name not in now["takes"])
        yield from (f"{route} omits {name}" for name in was["gives"] if name not in now["gives"])
        # No old caller sends an object where the release took none, such as a circuit's end.
        objects = {"", *(name.rpartition(".")[0] for name in was["takes"])}
        for name, required in now["takes"].items():
            if required > was["takes"].get(name, False) and name.rpartition(".")[0] in objects:
                yield f"{route} now requires {name}"
