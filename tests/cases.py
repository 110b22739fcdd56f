"""Problems with known answers, from JSON in the form of pitfalls.json."""

import ast
import json
import operator
from pathlib import Path

import sympy as sp

import polylsq as pl

PITFALLS = json.loads((Path(__file__).parent / "pitfalls.json").read_text())
VERDICTS = json.loads((Path(__file__).parent / "verdicts.json").read_text())
NATURAL = json.loads((Path(__file__).parent / "natural.json").read_text())
POLES = json.loads((Path(__file__).parent / "poles.json").read_text())

_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Eq: sp.Eq,
    ast.LtE: operator.le,
    ast.GtE: operator.ge,
}


def expression(text, names):
    """Python arithmetic as SymPy, with decimals exact. It shares nothing with our own parsers."""

    def walk(node):
        match node:
            case ast.Constant(value):
                return sp.Rational(repr(value))
            case ast.Name(name):
                return names.get(name, {"pi": sp.pi, "I": sp.I}.get(name, sp.Symbol(name)))
            case ast.UnaryOp(sign, operand):
                return -walk(operand) if isinstance(sign, ast.USub) else walk(operand)
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
                return _OPERATORS[type(sign)](walk(left), walk(right))
            case ast.Call(ast.Name(name), arguments):
                return getattr(sp, name)(*map(walk, arguments))
        raise ValueError(text)

    return walk(ast.parse(text.strip(), mode="eval").body)


def build(case, scale=1, shift=0):
    """The case with its residuals scaled and its variables shifted, and the objective's factor."""
    symbols = [sp.Symbol(name) for name in case["variables"]]
    names = {symbol.name: symbol - shift for symbol in symbols}
    powers = case.get("powers", [2] * len(case["residuals"]))
    residuals = [expression(text, names) for text in case["residuals"]]
    scale = sp.Rational(repr(scale))
    weights = [expression(str(w), {}) for w in case.get("weights", [1] * len(powers))]
    if len(set(powers)) == 1:
        factor = scale ** powers[0]
        objective = sum(
            w * pl.Residual(scale * f) ** p for w, f, p in zip(weights, residuals, powers)
        )
    else:
        factor = scale**2
        objective = factor * sum(
            w * pl.Residual(f) ** p for w, f, p in zip(weights, residuals, powers)
        )
    constraints = [expression(text, names) for text in case.get("constraints", [])]
    constraints += [
        pl.PSD([[expression(text, names) for text in row] for row in matrix])
        for matrix in case.get("psd", [])
    ]
    bounds = {
        sp.Symbol(name): tuple(None if end is None else end + shift for end in ends)
        for name, ends in case.get("bounds", {}).items()
    }
    return pl.Problem(objective, constraints, bounds, variables=symbols), float(factor)


def in_wide_box(case):
    """With each open side at 1,000, or at 1e8 where the numbers are in the millions."""
    width = 1e8 if "pseudoranges" in case["name"] else 1000
    given = {name: case.get("bounds", {}).get(name, [None, None]) for name in case["variables"]}
    bounds = {
        name: [sign * width if end is None else end for sign, end in zip((-1, 1), ends)]
        for name, ends in given.items()
    }
    return case | {"bounds": bounds}
