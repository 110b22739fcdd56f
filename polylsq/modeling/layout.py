"""The "minimize … subject to …" form that problems and programs share."""

from __future__ import annotations

from collections.abc import Sequence

from polylsq.algebra.polynomial import Polynomial
from polylsq.modeling.constraints import FREE, Constraint, Interval, Kind
from polylsq.modeling.terms import Summand
from polylsq.typeset.styles import Style

_LINE_WIDTH = 66
_MOST_TERMS = 8
_MOST_CONSTRAINTS = 8


def model_rows(
    style: Style,
    summands: Sequence[Summand],
    constant: Polynomial,
    constraints: Sequence[Constraint],
    bounds: Sequence[Interval],
) -> list[tuple[str, str]]:
    """The lines of a model, each a keyword and a formula."""
    pieces = style.some(len(summands), _MOST_TERMS, "terms", lambda k: _term(style, summands[k]))
    if constant or not pieces:
        pieces.append(style.polynomial(constant))
    bounded = [k for k, interval in enumerate(bounds) if interval != FREE]
    conditions = style.some(
        len(constraints),
        _MOST_CONSTRAINTS,
        "constraints",
        lambda k: _constraint(style, constraints[k]),
    ) + style.some(len(bounded), 4, "bounds", lambda k: _bound(style, bounded[k], bounds))
    rows = _headed("minimize", _wrapped(style, pieces)) + _headed("subject to", conditions)
    if any(" more " in formula for _, formula in rows) and not style.full:
        rows.append(("", style.words("(shortened; the option full=True shows everything)")))
    return rows


def _headed(keyword: str, formulas: list[str]) -> list[tuple[str, str]]:
    return [("" if k else keyword, formula) for k, formula in enumerate(formulas)]


def _wrapped(style: Style, pieces: list[str]) -> list[str]:
    lines = pieces[:1]
    for piece in pieces[1:]:
        signed = "- " + piece[1:].lstrip() if piece.startswith("-") else "+ " + piece
        if style.width(lines[-1]) + style.width(signed) < _LINE_WIDTH:
            lines[-1] += " " + signed
        else:
            lines.append(style.signs["indent"] + signed)
    return lines


def _term(style: Style, summand: Summand) -> str:
    if len(summand.vector) > 1:
        base = style.norm(style.vector(summand.vector))
    else:
        base = style.polynomial(summand.residual)
        if summand.residual.degree != 1 or summand.residual != Polynomial.variable(
            min(summand.variables)
        ):
            base = style.brackets(base)
    power = base if summand.exponent == 1 else style.power(base, summand.exponent)
    if summand.weight == 1:
        return power
    return style.polynomial(Polynomial.constant(summand.weight)) + style.signs["times"] + power


def _constraint(style: Style, constraint: Constraint) -> str:
    if constraint.kind is Kind.PSD:
        return style.matrix(constraint.matrix, " " + style.signs["psd"])
    if constraint.kind is Kind.CONE:
        cone = style.power(style.signs["cone"], constraint.matrix.size)
        return style.vector([constraint.polynomial, *constraint.border]) + " " + cone
    left = constraint.polynomial
    relation = "=" if constraint.kind is Kind.ZERO else style.signs[">="]
    if not left.exact or not left.degree:
        return f"{style.polynomial(left)} {relation} 0"
    if left.coefficient(left.leading_monomial()) < 0 and constraint.kind is Kind.NONNEGATIVE:
        left, relation = -left, style.signs["<="]
    right = Polynomial.constant(-left.coefficient())
    return f"{style.polynomial(left + right)} {relation} {style.polynomial(right)}"


def _bound(style: Style, variable: int, bounds: Sequence[Interval]) -> str:
    low, high = (None if end is None else Polynomial.constant(end) for end in bounds[variable])
    sides = [low, Polynomial.variable(variable), high]
    return f" {style.signs['<=']} ".join(style.polynomial(s) for s in sides if s is not None)
