"""From the terms that users write to the terms that a problem holds."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import sympy as sp

from polylsq.algebra.known_parts import variables_in
from polylsq.algebra.numbers import approximate, as_rational, exact_numbers
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.sources import Source
from polylsq.algebra.symbolic import Reader
from polylsq.errors import ModelError, shorten
from polylsq.modeling.objective import Objective, Power
from polylsq.modeling.terms import Summand
from polylsq.size_limits import enforce


def compile_objective(
    objective: Objective, reader: Reader, first: int = 1
) -> tuple[list[Summand], Polynomial]:
    """Check and convert each term, numbered from `first`; also return the sum of the constants."""
    summands: list[Summand] = []
    constants = []
    for power in objective.powers():
        if not power.exponent:
            constants.append(exact_numbers(power.weight))
            continue
        try:
            summands += _compiled(power, reader)
        except ModelError as error:
            raise ModelError(f"term {len(summands) + first}, {power}: {error}") from None
    total = sp.Add(*constants)
    try:
        if total.has(sp.I) or not all(map(reader.is_known, variables_in(total))):
            raise ModelError("it is not a real number")
        return summands, reader(total)
    except ModelError as error:
        raise ModelError(f"the constant term {shorten(total)}: {error}") from None


def _compiled(power: Power, reader: Reader) -> list[Summand]:
    source, exponent, weight = power.source, power.exponent, as_rational(power.weight)
    if not power.weight.is_number:
        if not all(map(reader.is_known, variables_in(power.weight))):
            raise ModelError(
                f"the weight {shorten(power.weight)} is not a number; write variables "
                "inside the residual"
            )
        weight, source = (
            Fraction(1),
            replace(source, weight=power.weight if source.weight is None else source.weight),
        )
    elif (approximate(power.weight) if weight is None else weight) < 0:
        raise ModelError(
            f"the weight {shorten(power.weight)} is negative; write one that is positive or zero"
        )
    elif weight is None:  # An irrational weight moves into the residual.
        weight, source = Fraction(1), rooted_into(source, power.weight, exponent)
    parts = reader.parts(source)
    if len(parts) == 2 and exponent > 2:
        parts, exponent = _modulus(parts, exponent, reader)
    for part in parts:
        enforce("degree", max(part.degree, 1) * exponent, "the term's degree")
    return [Summand(weight, (part,), exponent) for part in parts]


def rooted_into(source: Source, weight: sp.Expr, exponent: int) -> Source:
    given = sp.root(exact_numbers(weight), exponent) * source.expression
    if source.family is None or source.weight is None:
        return Source(given)
    pattern = sp.root(source.weight, exponent) * source.pattern
    return Source(pattern, source.values, source.family, given=given)


def _modulus(
    parts: list[Polynomial], exponent: int, reader: Reader
) -> tuple[list[Polynomial], int]:
    """|a + ib|^(2p) is (a² + b²)^p, which is an even power of a polynomial if p is even."""
    real, imaginary = (part.source for part in parts)
    square, is_even = real.pattern**2 + imaginary.pattern**2, exponent % 4 == 0
    pattern, part = (square, "square") if is_even else (sp.sqrt(square), "modulus")
    return [reader(replace(real, pattern=pattern, part=part))], exponent // (1 + is_even)
