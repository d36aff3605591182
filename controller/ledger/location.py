"""Where a ledger is: in a file, or in PostgreSQL at a URL whose password is never shown."""

import re
from pathlib import Path

from ...topologies import InputError

MAX_URL = 4096
EXAMPLE = "postgresql://USER@HOST/DATABASE"

_URL = re.compile(
    r"(?P<scheme>postgres(?:ql)?://)(?:(?P<user>[^:@/?]*)(?::[^@/?]*)?@)?"
    r"(?P<place>[^@?]*)(?:\?(?P<query>[^@]*))?"
)
_LIKE_A_URL = re.compile(r"\s*(?:[\w+.-]{2,}://|postgres[\w+]*:)|.*password\s*=", re.I | re.S)
_SHOWN = ("host=", "port=", "dbname=", "user=", "service=")


class DatabaseUrl:
    """As text it has no password. Only `secret` has."""

    def __init__(self, text: str) -> None:
        # With a stray @, / or ?, part of the password would pass for a host's or database's name.
        parts = _URL.fullmatch(text) if len(text) <= MAX_URL and text.isprintable() else None
        if not parts:
            raise InputError(
                f"a ledger is a file, or a URL such as {EXAMPLE} of at most {MAX_URL} characters; "
                "in a password, write @ as %40, / as %2F, ? as %3F and % as %25"
            )
        self.secret = text
        user = f"{parts['user']}@" if parts["user"] else ""
        query = "&".join(one for one in (parts["query"] or "").split("&") if one.startswith(_SHOWN))
        self._shown = f"{parts['scheme']}{user}{parts['place']}{'?' * bool(query)}{query}"

    def __repr__(self) -> str:
        return self._shown


Location = Path | DatabaseUrl


def locate(stated: Location | str) -> Location:
    """A mistyped URL is refused, or a file would be made with the password in its name."""
    if isinstance(stated, DatabaseUrl):
        return stated
    return DatabaseUrl(str(stated)) if _LIKE_A_URL.match(str(stated)) else Path(stated)
