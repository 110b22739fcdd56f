"""`read` and `parse`: a problem from a model file or a PHCpack file."""

from __future__ import annotations

import os
import re

from polylsq.errors import ModelError, located
from polylsq.files import PathLike, read_bytes
from polylsq.formats.decoding import decode, plain_lines
from polylsq.formats.model import parse_model
from polylsq.formats.phc import is_system, parse_system
from polylsq.modeling.problem import Problem
from polylsq.modeling.variables import within_box


def parse(text: str, *, box: object = None) -> Problem:
    """The problem in the text of a model file or a PHCpack file.

    `box=(low, high)` also bounds every variable, as in the paper's (24).
    """
    if not isinstance(text, str):
        raise ModelError(f"parse needs text, not {type(text).__name__}; use read for a path")
    text = plain_lines(text).removeprefix("\ufeff")
    problem = parse_system(text) if is_system(text) else parse_model(text)
    return (
        problem if box is None else problem._replace(intervals=within_box(problem.intervals, box))
    )


def read(path: PathLike, *, box: object = None, encoding: str | None = None) -> Problem:
    """The problem in a model file or a PHCpack file; the content decides which it is."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"read needs a path, not {type(path).__name__}")
    content = read_bytes(path, "file_bytes")
    with located(str(path)):
        text, guessed = decode(content, encoding)
        if guessed:
            _check_letters(text)
        return parse(text, box=box)


def _check_letters(text: str) -> None:
    """In an unknown code page, letters beyond ASCII can stand in comments and notes only."""
    formulas = text.partition("TITLE")[0] if is_system(text) else text
    for number, line in enumerate(formulas.split("\n"), start=1):
        if found := re.search(r"[^\x00-\x7f\xa0²³×·–]", line.partition("#")[0]):
            raise ModelError(
                f"line {number}, column {found.start() + 1}: the file is not UTF-8, so this "
                "character depends on its code page; save it as UTF-8, or name the encoding, as in "
                "--encoding cp1252"
            )
