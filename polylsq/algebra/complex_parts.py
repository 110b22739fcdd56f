"""The real and imaginary parts of an expression in real unknowns, without expanding it.

(a + ib)(c + id) = (ac − bd) + i(ad + bc), and 1/(a + ib) = (a − ib)/(a² + b²). A power
that is not whole is the principal one, exp(e·log z), with log z = log|z| + i·atan2(b, a).
"""

from __future__ import annotations

from functools import reduce

import sympy as sp

from polylsq.algebra.domains import restrictions
from polylsq.algebra.numbers import as_rational, exact_numbers
from polylsq.algebra.sources import expand_sum
from polylsq.errors import ModelError, shorten
from polylsq.functions.parts import zero_times
from polylsq.size_limits import enforce

Pair = tuple[sp.Expr, sp.Expr]


class NotReal(ModelError):
    """An expression has an imaginary part where a real one is needed."""


def looks_complex(expression: sp.Expr) -> bool:
    return bool(expression.has(sp.I, sp.re, sp.im, sp.conjugate))


def complex_parts(expression: sp.Expr) -> Pair:
    """Between them they are defined only where the expression is."""
    real, imaginary = _parts(expression := exact_numbers(expression))
    bound = {index for loop in expression.atoms(sp.Sum) for index in loop.variables}
    needed = {_in_real_terms(part) for part in restrictions(expression) if not part.has(*bound)}
    needed.discard(sp.S.Zero)
    lost = sorted(needed - restrictions(real) - restrictions(imaginary), key=str)
    return sp.Add(real, *map(zero_times, lost)), imaginary


def _in_real_terms(restriction: sp.Expr) -> sp.Expr:
    """Only a denominator may be complex, and it is 0 where its modulus is."""
    (a, b), *others = map(_parts, restriction.args)
    if b != 0 and not (restriction.is_Pow and restriction.exp == -1):
        return sp.S.Zero  # A complex root or logarithm keeps its own domain in its parts.
    first = a if b == 0 else a**2 + b**2
    return restriction.func(first, *(real for real, _ in others), evaluate=False)


def _parts(node: sp.Expr) -> Pair:
    zero = sp.S.Zero
    if not looks_complex(node):
        return node, zero
    if node.is_number:
        real, imaginary = node.as_real_imag()
        return real, imaginary
    if isinstance(node, sp.Sum):
        return _parts(expand_sum(node))
    pairs = [_parts(part) for part in node.args]
    a, b = pairs[0]
    if node.is_Add:
        return sp.Add(*(a for a, _ in pairs)), sp.Add(*(b for _, b in pairs))
    if node.is_Mul:
        return reduce(_times, pairs)
    if isinstance(node, sp.re | sp.im | sp.conjugate):
        return {sp.re: (a, zero), sp.im: (b, zero), sp.conjugate: (a, -b)}[node.func]
    if all(imaginary == 0 for _, imaginary in pairs):
        return node.func(*(real for real, _ in pairs)), zero
    if isinstance(node, sp.Abs):
        return sp.sqrt(a**2 + b**2), zero
    if isinstance(node, sp.exp):
        return sp.exp(a) * sp.cos(b), sp.exp(a) * sp.sin(b)
    if node.is_Pow and (exponent := as_rational(node.exp)) and exponent.denominator == 1:
        enforce("degree", abs(exponent), "the degree of a power")
        enforce("terms", 2 ** abs(exponent.numerator), "a power of a complex expression")
        a, b = reduce(_times, [(a, b)] * abs(exponent.numerator))
        return (a, b) if exponent > 0 else (a / (a**2 + b**2), -b / (a**2 + b**2))
    if isinstance(node, sp.log) and len(pairs) == 1:
        return _logarithm(a, b)
    if isinstance(node, sp.tanh):
        # Divided through by cosh 2a, which would overflow.
        falling = sp.cosh(2 * a) ** -1
        below = 1 + sp.cos(2 * b) * falling
        return sp.tanh(2 * a) / below, sp.sin(2 * b) * falling / below
    if node.is_Pow:
        return _principal_power(pairs[0], pairs[1])
    raise ModelError(
        f"{shorten(node)} has a complex argument; complex values may only be added, multiplied, "
        "divided, raised to powers, or put in abs, exp, log or tanh"
    )


def _direction(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return sp.atan2(b, a, evaluate=a.is_number and b.is_number)


def _logarithm(a: sp.Expr, b: sp.Expr) -> Pair:
    return sp.log(a**2 + b**2) / 2, _direction(a, b)


def _principal_power(base: Pair, exponent: Pair) -> Pair:
    (a, b), (c, d) = base, exponent
    if d == 0:
        size, angle = (a**2 + b**2) ** (c / 2), c * _direction(a, b)
    else:
        logarithm, angle = _times(_logarithm(a, b), exponent)
        size = sp.exp(logarithm)
    return size * sp.cos(angle), size * sp.sin(angle)


def _times(left: Pair, right: Pair) -> Pair:
    (a, b), (c, d) = left, right
    return a * c - b * d, a * d + b * c
