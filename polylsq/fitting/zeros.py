"""Powers of a column that holds a 0, as doses and times do.

NumPy takes (k/x)ⁿ to ∞ there, and 1/(1 + ∞) to 0. A formula cannot hold ∞, but it has the same
values as exp(n·(log k − L)), where L is log x and a huge negative number stands for log 0.
"""

from __future__ import annotations

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import Array
from polylsq.evaluation.blocks import LOG_OF_ZERO
from polylsq.fitting.calls import fresh


def with_endless_logarithms(
    formula: sp.Expr, columns: dict[str, Array]
) -> tuple[sp.Expr, dict[str, Array]]:
    """Only where an infinite power could lead to a finite value."""
    zeros = {sp.Symbol(name) for name, cells in columns.items() if cells.min() == 0}
    powers = {
        power: found
        for power in (formula.atoms(sp.Pow) if zeros else ())
        if not power.exp.is_number and (found := _factored(power.base, zeros, columns))
    }
    outer = [*formula.atoms(sp.exp), *(p for p in formula.atoms(sp.Pow) if p.exp.is_negative)]
    if not any(call.args[0].has(*powers) for call in (outer if powers else ())):
        return formula, columns
    taken, table, images = {s.name for s in formula.free_symbols}, dict(columns), {}
    for power, (factor, column, degree) in powers.items():
        name, cells = fresh(f"log_{column.name}", taken), columns[column.name]
        table[name] = np.where(cells > 0, np.log(np.where(cells > 0, cells, 1.0)), LOG_OF_ZERO)
        logarithm = degree * sp.Symbol(name) + (0 if factor == 1 else sp.log(factor))
        images[power] = sp.exp(power.exp * logarithm)
    formula = formula.xreplace(images)
    return formula, {name: cells for name, cells in table.items() if formula.has(sp.Symbol(name))}


def _factored(
    base: sp.Expr, zeros: set[sp.Symbol], columns: dict[str, Array]
) -> tuple[sp.Expr, sp.Symbol, sp.Expr] | None:
    """g, x and d, if it is g(θ)·xᵈ for one of these columns."""
    factor, rest = base.as_independent(*map(sp.Symbol, columns), as_Add=False)
    column, degree = rest.as_base_exp()
    return (factor, column, degree) if column in zeros and degree.is_Integer else None
