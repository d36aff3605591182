"""Secrets in files: telling one from a placeholder, and keeping it out of messages."""

import re
from pathlib import Path

# What shells, CI systems and template engines would have replaced, and rows of one mask character.
_UNEXPANDED = re.compile(
    r".*(\$\{\{?\s*[A-Za-z_][\w.]{2,}(\s*\}|:[-?=]).*|\{\{\s*[\w. |\"'()-]{3,}\}\}.*)"
    r"|\$\{.*\}|\$\([\w/. -]+\)|`[\w/. -]+`|\$(env:)?([A-Z][A-Z\d_]*|[a-z\d]*_[a-z\d_]+)"
    r"|%\w+%|%\(\w+\)s|@\w+@|__[A-Z_]+__|[<\[{][\w .-]+[>\]}]|openssl rand.*|[xX*.…_#?-]+"
)
_INSTRUCTION = re.compile(
    r"\b(paste|placeholder|change ?(me|this|it)|replace ?(me|this|with)?|insert|todo|fixme"
    r"|redacted|your|here)\b|(your|paste|insert)\w*(token|secret|key)|changeme|replaceme"
)
_QUOTED = re.compile(r"""(?<!\w)(['"])(?:\\.|(?!\1).)*\1""")
_LONGEST_SHOWN = 12


def is_placeholder(secret: str) -> bool:
    """Whether it is a variable or an instruction to the reader, which anyone could guess."""
    if _UNEXPANDED.fullmatch(secret[:500]):
        return True
    # Random text holds a word now and then, but it also holds digits among its letters.
    words = re.sub(r"[\W_]+", " ", secret[:500]).lower().rstrip("0123456789 ")
    return not re.search(r"[a-z]\d|\d[a-z]", words) and bool(_INSTRUCTION.search(words))


def without_secrets(message: str, path: Path) -> str:
    """An error about the file, less all that it quotes from there and that could be a secret."""
    source = str(path) if message.startswith(str(path)) else ""
    rest = message.removeprefix(source)
    rest = re.sub(r"^(, at \w+\[\d+\])\S*?(?=: )|^, at \S{13,}?(?=: )", r"\1", rest)  # JSON's keys.
    return source + _QUOTED.sub(
        lambda found: found[0] if len(found[0]) <= _LONGEST_SHOWN + 2 else "(not shown)", rest
    )
