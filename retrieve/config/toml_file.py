"""Parses a config's TOML, and explains the usual mistakes in its syntax."""

import re
import tomllib
from pathlib import Path
from typing import Any

from forward import ModelError
from forward.files.text import read_text

from ..errors import InputError

_MAX_CONFIG_BYTES = 1 << 20

# What to advise if the line at fault matches a pattern. The first that matches is used.
_HINTS = {
    r"\\": "write paths with /, or in single quotes",
    r"[“”‘’]": "use plain quotes",
    r"[=,\[]\s*-?\.\d|\d\.(?!\d)": "a decimal point needs a digit on each side",
    r"=\s*[A-Za-z]": "text needs quotes, and true and false are in lower case",
}


def _line_at_fault(text: str, error: Exception) -> str:
    """The start of the line that the parser's error names, or "" if it names none."""
    match = re.search(r"line (\d+)", str(error))
    if not match:
        return ""
    line = text.split("\n")[int(match[1]) - 1]
    return line.strip()[:100]


def _hint_for(line: str) -> str:
    for pattern, hint in _HINTS.items():
        if re.search(pattern, line):
            return hint
    return "mend that line"


def read_toml(path: Path) -> tuple[str, dict[str, Any]]:
    """A config's text, and its tables."""
    try:
        text = read_text(path)
    except ModelError as error:
        raise InputError(str(error)) from None
    if len(text) > _MAX_CONFIG_BYTES:
        raise InputError(f"{path}: larger than the limit of 1 MiB for a config; is it the right file?")
    try:
        return text, tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = _line_at_fault(text, error)
        raise InputError(f"{path}: not valid TOML: {error}: {line!r}; {_hint_for(line)}") from None
