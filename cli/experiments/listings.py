"""`pricepath mechanisms` and `pricepath networks`."""

from typing import Annotated, Any

from typer import Argument

from ...topologies import InputError
from ...topologies.errors import unknown
from ..arguments import Json
from ..output import print_json, print_table, show_progress, warn

VERSION = 1


def mechanisms(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="Describe this one, with its defaults.")
    ] = None,
    as_json: Json = False,
) -> None:
    """List the mechanisms and their options, installed plug-ins included."""
    from ...mechanisms.registry import mechanism_names

    listed = [] if name is None else [_describe(name)]
    for each in mechanism_names() if name is None else ():
        try:
            listed.append(_describe(each))
        except InputError as error:  # One broken plug-in should not hide the others.
            warn(str(error))
    if as_json:
        print_json({"version": VERSION, "mechanisms": listed})
    elif name is None:
        rows = ((each["name"], each["summary"], ", ".join(each["options"])) for each in listed)
        print_table(("mechanism", "", "options"), rows, left=(0, 1, 2))
        print("\nGive options as NAME:KEY=VALUE,...; `pricepath mechanisms NAME` has the defaults.")
    else:
        print(listed[0]["description"], end="\n\n")
        if options := listed[0]["options"]:
            defaults = ((key, "-" if value is None else value) for key, value in options.items())
            print_table(("option", "default"), defaults, left=(0, 1))
        else:
            print("It has no options.")


def _describe(name: str) -> dict[str, Any]:
    from inspect import cleandoc
    from typing import get_type_hints

    from pydantic_core import to_jsonable_python

    from ...mechanisms.registry import find_mechanism

    kind = find_mechanism(name)
    description = cleandoc(kind.__doc__ or "")
    fields = get_type_hints(kind)["options"].model_fields
    defaults = {
        key: None if field.is_required() else field.get_default(call_default_factory=True)
        for key, field in fields.items()
    }
    return {
        "name": name,
        "summary": " ".join(description.partition("\n\n")[0].split()),
        "description": description.partition("\n\n>>>")[0],
        "options": to_jsonable_python(defaults, fallback=str),
    }


def networks(
    text: Annotated[
        str | None,
        Argument(metavar="[TEXT]", help="Give the sizes of those whose name holds this."),
    ] = None,
    as_json: Json = False,
) -> None:
    """List the published networks and the generators."""
    from ...topologies.catalogue import published_network, published_networks
    from ...topologies.generators import GENERATORS

    names = sorted(published_networks(), key=str.casefold)
    if text is None:
        if as_json:
            listed = [{"name": name} for name in names]
            print_json({"version": VERSION, "networks": listed, "generators": list(GENERATORS)})
        else:
            print("\n".join(names))
            print(f"\nGenerators, as in line:8: {', '.join(GENERATORS)}.")
            print("`pricepath networks TEXT` gives the sizes of those whose name holds TEXT.")
        return
    chosen = [name for name in names if text.casefold() in name.casefold()]
    if not chosen:
        raise unknown("network", text, {name.rpartition("/")[2] for name in names})
    rows: list[dict[str, Any]] = []
    with show_progress() as progress:
        for name in chosen:
            progress("reading", len(rows), len(chosen))
            network = published_network(name)
            sizes = {part: len(getattr(network, part)) for part in ("nodes", "links", "demands")}
            rows.append({"name": name} | sizes)
    if as_json:
        print_json({"version": VERSION, "networks": rows})
    else:
        print_table(list(rows[0]), (list(row.values()) for row in rows))
