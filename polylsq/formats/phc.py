"""Reading PHCpack's polynomial systems.

A file has the number of polynomials, the number of variables too if that differs, and then the
polynomials, each ending in a semicolon. Notes and solution lists may follow, and are ignored.
"""

from __future__ import annotations

import re
import warnings
from fractions import Fraction

import sympy as sp

from polylsq.algebra.symbolic import PolynomialReader
from polylsq.errors import ModelError
from polylsq.formats.expressions import Scope, refusal
from polylsq.formats.syntax import parse_text
from polylsq.modeling.problem import Problem
from polylsq.modeling.terms import Summand
from polylsq.size_limits import enforce

_HEADER = re.compile(r"\s*(?:#.*\n\s*)*+([0-9]{1,9})(?:[^\S\n]+([0-9]{1,9}))?(?=\s|$)")


def is_system(text: str) -> bool:
    """A PHCpack file starts with a count, which a model file never does."""
    return _HEADER.match(text) is not None


def parse_system(text: str) -> Problem:
    """The sum of the squares of the polynomials, with the variables in order of appearance."""
    header = _HEADER.match(text)
    assert header is not None
    count, pieces = int(header[1]), text[header.end() :].split(";", int(header[1]))
    if not count or len(pieces) <= count:
        raise ModelError(
            f"the first line promises {count} polynomials, each ending in ';', "
            f"but there are {len(pieces) - 1 if count else 'none'}"
        )
    # Blanks in place of the header keep the lines and columns of any error right.
    body = re.sub(r"[^\n]", " ", header[0]) + ";".join(pieces[:count]) + ";"
    reader = PolynomialReader()

    def lookup(name: str) -> sp.Symbol:
        if name in ("i", "I"):
            raise ModelError(
                f"{name} is PHCpack's imaginary unit, but complex coefficients are not supported; "
                "write the real and imaginary parts as separate real polynomials"
            )
        reader.number(symbol := sp.Symbol(name))
        return symbol

    scope, summands = Scope(lookup), []
    for node in parse_text(body, "system").children:
        try:
            residual = reader(scope(node))
            enforce("degree", 2 * residual.degree, "the degree of the polynomial's square")
        except ModelError as error:
            raise refusal(node, error) from None
        summands.append(Summand(Fraction(1), (residual,), 2))
    if len(summands) != count:
        raise ModelError(
            f"the first line promises {count} polynomials, but there are {len(summands)}"
        )
    _check_rest(pieces[count], count)
    if len(reader.numbers) > int(header[2] or count):
        raise ModelError(
            f"the first line allows {header[2] or count} variables, "
            f"but there are {len(reader.numbers)}; "
            f"check their spelling, or write '{count} {len(reader.numbers)}' there"
        )
    return Problem._assemble(list(reader.numbers), summands)


def _check_rest(rest: str, count: int) -> None:
    """One more polynomial where the notes should start is a remark in some files, and a wrong count
    in others."""
    following, semicolon, _ = rest[:10_000].partition(";")
    try:
        extra = semicolon and parse_text(following, "formula")
    except ModelError:
        return
    if extra:
        warnings.warn(
            f"the first line promises {count} polynomials; what follows them is ignored, "
            "though it looks like one more",
            stacklevel=2,
        )
