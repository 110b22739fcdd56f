"""Notes advise in the library's keywords. These are the same in the command's options."""

from __future__ import annotations

import json
import re
import shlex

_KEYWORD = re.compile(r'\b(effort|tolerance)="?([\w.+-]*\w)"?')
_BOUNDS = re.compile(r"bounds=\{.*?\)\}")
_BOUND = re.compile(r'("(?:[^"\\]|\\.)*"): \(([^,]+), ([^)]+)\)')


def in_options(note: str, kind: str) -> str:
    """Only a "fit" takes bounds as options."""
    note = _KEYWORD.sub(r"--\1 \2", note).replace("time_limit", "--time-limit")
    return _BOUNDS.sub(_bound_options, note) if kind == "fit" else note


def _bound_options(found: re.Match[str]) -> str:
    options = []
    for name, *ends in _BOUND.findall(found[0]):
        span = ":".join("" if end == "None" else end for end in ends)
        options.append("--bound " + shlex.quote(f"{json.loads(name)}={span}"))
    return " ".join(options)
