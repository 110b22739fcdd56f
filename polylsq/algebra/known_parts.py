"""Setting aside the parts of an expression that hold only known values, such as log(t) of a column
or a parameter, so that what is left can be compiled before those values are given."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from polylsq.algebra.sources import is_variable, with_parts


def variables_in(node: sp.Basic) -> list[sp.Expr]:
    """In the order in which they occur."""
    if is_variable(node) or isinstance(node, sp.Idx):
        return [node]
    return list(dict.fromkeys(variable for part in node.args for variable in variables_in(part)))


def set_aside(
    node: sp.Basic, known: Callable[[sp.Expr], bool], parts: dict[sp.Expr, sp.Symbol]
) -> sp.Basic:
    """The expression with a symbol for each largest such part that is not a polynomial. New ones
    are added to `parts`."""
    if is_variable(node) or not node.args:
        return node
    is_polynomial = (
        node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer and node.exp >= 0)
    )
    if (
        not is_polynomial
        and isinstance(node, sp.Expr)
        and (held := variables_in(node))
        and all(map(known, held))
    ):
        return parts.setdefault(node, sp.Symbol(str(node)))
    return with_parts(node, [set_aside(part, known, parts) for part in node.args])
