"""A controller's messages, in the terms of the command that was typed."""

import re

from .times import in_local_time

# What is in quotes is the user's own text, and stays as it is.
_FIELD = re.compile(
    r"""(?<!\w)'[^']*'|"[^"]*"|"""
    r"(?<![\w-])(?:match\.)?"
    r"((?:src|dst)_(?:port|net)|max_(?:total|hops|delay|jitter)|reverse_rate)\b"
)


def in_command_terms(message: str) -> str:
    """With flags in place of the API's fields, and times in the local zone."""

    def flag(found: re.Match[str]) -> str:
        return f"--{found[1].replace('_', '-')}" if found[1] else found[0]

    return in_local_time(_FIELD.sub(flag, message))
