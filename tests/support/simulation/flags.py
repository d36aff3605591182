"""The flags of `pricepath controller`, for a controller that has no command line of its own."""

from pricepath.cli.arguments import parse_options
from pricepath.controller.settings import Settings
from pricepath.topologies.loading import load_as_stated

_NUMBERS = dict.fromkeys(("capacity", "switch_timeout", "audit_interval"), float)
_NUMBERS |= dict.fromkeys(("seed", "queue"), int)


def read_flags(folder, flags, given):
    """Settings from flags and from `given` fields. Files' names are relative to the folder."""
    fields, options, words = {"state": "pricepath.db"}, [], map(str, flags)
    for word in words:
        if word in ("-o", "--option"):
            options.append(next(words))
        elif word.startswith("--"):
            name = word[2:].replace("-", "_")
            fields[name] = _NUMBERS.get(name, str)(next(words))
        else:
            fields["network_source"] = word
    fields = {"options": parse_options(options)} | fields | given
    if fields.get("webhooks"):
        raise ValueError("webhooks need threads and sockets; use a Fabric")
    for name in ("state", "tokens", "policy"):
        if fields.get(name):
            fields[name] = folder / fields[name]
    if source := fields.get("network_source"):
        if (folder / source).exists():
            source = fields["network_source"] = str(folder / source)
        fields["network"] = load_as_stated(source, fields.get("capacity"))
    return Settings(**fields)
