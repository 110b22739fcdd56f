"""One row's terms, compiled once, and all the rows made from them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, cached_property, lru_cache, partial

import numpy as np
import sympy as sp

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.algebra.complex_parts import looks_complex
from polylsq.algebra.known_parts import set_aside, variables_in
from polylsq.algebra.natural import NaturalFunction, function_of
from polylsq.algebra.numbers import as_rational
from polylsq.algebra.polynomial import ZERO, Polynomial
from polylsq.algebra.sources import Family, Source, Table, instantiate
from polylsq.algebra.symbolic import Reader, name_of
from polylsq.algebra.tracing import trace
from polylsq.deadline import checkpoint
from polylsq.errors import located
from polylsq.evaluation.groups import tape_of
from polylsq.evaluation.tape import Tape
from polylsq.fitting.derived import evaluated
from polylsq.fitting.gram import Column, compressed_rows
from polylsq.fitting.layout import group_of, pieces
from polylsq.fitting.powers import with_known_powers, with_positive_bases
from polylsq.functions.function import REGISTRY
from polylsq.modeling.compiling import compile_objective
from polylsq.modeling.constraints import Interval
from polylsq.modeling.objective import Objective, Power
from polylsq.modeling.tables import Repeat
from polylsq.modeling.terms import Summand
from polylsq.size_limits import current_limits, enforce

_KEPT_FORMULAS = 64


@dataclass(frozen=True)
class Row:
    """Its variables are the unknowns, and then the inputs: real columns, and what is derived from
    columns."""

    unknowns: tuple[sp.Expr, ...]
    inputs: Mapping[sp.Expr, sp.Expr]
    """What each is, in terms of the table's columns."""
    summands: Sequence[Summand]
    constant: Polynomial
    derived: Sequence[sp.Expr]

    @staticmethod
    def of(
        objective: Objective, unknowns: Sequence[sp.Expr], columns: Mapping[sp.Expr, Array]
    ) -> Row:
        """An unknown may be called as a grouped one is written, A[run], and then stands for it.

        The work depends on no cell, so it is done once for a formula."""
        powers = tuple((p.weight, p.source.expression, p.exponent) for p in objective.powers())
        kinds = tuple((name, np.iscomplexobj(cells)) for name, cells in columns.items())
        rules = tuple(current_limits().items()), len(REGISTRY)
        return Row._compiled(powers, tuple(unknowns), kinds, rules)

    @staticmethod
    @lru_cache(maxsize=_KEPT_FORMULAS)
    def _compiled(
        terms: tuple[tuple[sp.Expr, sp.Expr, int], ...],
        unknowns: tuple[sp.Expr, ...],
        kinds: tuple[tuple[sp.Expr, bool], ...],
        rules: object,
    ) -> Row:
        """`kinds` says of each column whether it is complex. Other `rules` may refuse a formula."""
        columns = dict(kinds)
        parts: dict[sp.Expr, sp.Symbol] = {}
        indexed = (v for _, residual, _ in terms for v in residual.atoms(sp.Indexed))
        placeholders = {v: sp.Symbol(name_of(v)) for v in indexed if group_of(v)}
        powers = [
            Power(
                weight,
                set_aside(instantiate(residual, placeholders), columns.__contains__, parts),
                exponent,
            )
            for weight, residual, exponent in terms
        ]
        used = {v for power in powers for v in variables_in(power.residual)}
        meanings = {c: c for c in columns if c in used} | {s: part for part, s in parts.items()}
        inputs: dict[sp.Expr, sp.Expr] = {}
        split = {}
        for symbol, meaning in meanings.items():
            if looks_complex(meaning) or any(columns[v] for v in variables_in(meaning)):
                real, imaginary = (sp.Symbol(f"{f}({name_of(symbol)})") for f in ("re", "im"))
                inputs |= {
                    real: sp.re(meaning, evaluate=False),
                    imaginary: sp.im(meaning, evaluate=False),
                }
                split[symbol] = real + sp.I * imaginary
            else:
                inputs[symbol] = meaning
        powers = [replace(p, residual=instantiate(p.residual, split)) for p in powers]
        reader = Reader([*unknowns, *inputs])
        summands, constant = compile_objective(Objective(tuple(powers)), reader)
        return Row(tuple(unknowns), inputs, summands, constant, list(parts))

    @property
    def is_polynomial(self) -> bool:
        return not any(isinstance(s.residual, NaturalFunction) for s in self.summands)

    @property
    def is_algebraic(self) -> bool:
        return all(node.operation == "^" for tree in self.trees for _, node in trees.calls(tree))

    @property
    def is_squared(self) -> bool:
        return all(summand.exponent == 2 for summand in self.summands)

    @cached_property
    def tape(self) -> Tape:
        """Its terms, and then their radicands. The inputs count as unknowns."""
        return tape_of(self.trees)

    def columns_from(
        self, table: Mapping[sp.Expr, Array], rows: Sequence[int] | None
    ) -> list[Array]:
        """Given the rows' numbers, a value that is not finite is refused."""
        return [table[m] if m in table else evaluated(m, table, rows) for m in self.inputs.values()]

    @cached_property
    def trees(self) -> list[trees.Tree]:
        numbers = {variable: k for k, variable in enumerate([*self.unknowns, *self.inputs])}
        traced = (trace(s.residual.source.expression, numbers.__getitem__) for s in self.summands)
        return [with_known_powers(tree, len(self.unknowns)) for tree in traced]

    def compressed(
        self, columns: Sequence[Array], weights: Array | None
    ) -> tuple[list[Summand], Polynomial]:
        """The same objective as all the rows together, in a number of terms that does not grow
        with them."""
        exact, squares, constant = [Column.of(column) for column in columns], [], ZERO
        factors = None if weights is None else Column.of(weights)
        for summand in self.summands:
            root = summand.residual ** (summand.exponent // 2)
            for weight, row in compressed_rows(root, len(self.unknowns), exact, factors):
                if row.degree:
                    entry = Polynomial(row.numerators, row.denominator, root.exact)
                    squares.append(Summand(weight * summand.weight, (entry,), 2))
                else:
                    constant = constant + Polynomial.of({(): weight * summand.weight}, root.exact)
        return squares or [Summand(Fraction(1), (ZERO,), 2)], constant

    def members(
        self,
        columns: Sequence[Array],
        weights: Array | None,
        places: Array,
        variables: Sequence[sp.Expr],
    ) -> Iterator[list[Source]]:
        """For each row, its terms as members of one family. `places` numbers its unknowns among the
        `variables`."""
        taken = {name_of(variable) for variable in (*self.unknowns, *self.inputs)}
        index, weight = (
            next(n for n in names if n not in taken)
            for names in (("i", "k", "row", "row number"), ("w", "weight", "row weight"))
        )
        i, count = sp.Symbol(index), len(places)
        family = Family(((i, sp.S.One, sp.Integer(count)),))
        bases = {symbol: sp.IndexedBase(sp.Symbol(name_of(symbol))) for symbol in self.inputs}
        tables: dict[sp.Expr, object] = {
            b: Table(str(b), c, 1) for b, c in zip(bases.values(), columns)
        }
        tables[sp.IndexedBase(weight)] = Table(weight, weights, 1)
        for unknown, numbers in zip(self.unknowns, places.T):
            if variables[numbers[0]] != unknown:
                base = bases[unknown] = sp.IndexedBase(
                    sp.Symbol(name_of(unknown).partition("[")[0] + "_")
                )
                tables[base] = Table(str(base), [variables[k] for k in numbers.tolist()], 1, True)
        indexed = {symbol: base[i] for symbol, base in bases.items()}
        factor = sp.S.One if weights is None else sp.IndexedBase(weight)[i]

        @cache
        def member(source: Source, weight: sp.Expr) -> Source:
            whole, pattern = (
                source.whole and member(source.whole, weight),
                instantiate(source.pattern, indexed),
            )
            return Source(
                pattern, {}, family, None, whole, source.part, None if weight.is_number else weight
            )

        for k in range(count):
            values = tables | {i: sp.Integer(k + 1)}
            if not k:
                first = [member(s.residual.source, factor * s.weight) for s in self.summands]
            wholes = {id(s.whole): replace(s.whole, values=values) for s in first if s.whole}
            yield [replace(s, values=values, whole=wholes.get(id(s.whole))) for s in first]

    def repeats(
        self,
        columns: Sequence[Array],
        weights: Array | None,
        places: Array,
        bounds: Sequence[Interval],
    ) -> Iterator[Repeat]:
        """A row of weight 0 is left out, so that its poles exclude no point."""
        if weights is not None and not weights.all():
            columns, places = [column[weights > 0] for column in columns], places[weights > 0]
            weights = weights[weights > 0]
        size = len(bounds)
        terms = np.arange(len(places)) * len(self.summands)
        for numbers, rows in pieces(places) if len(places) else ():
            renumber = partial(
                Polynomial.renumbered, numbers=[*numbers, *range(size, size + len(columns))]
            )
            cells, factors = [c[rows] for c in columns], None if weights is None else weights[rows]
            for k, (summand, tree) in enumerate(zip(self.summands, self.trees)):
                yield Repeat(
                    with_positive_bases(trees.mapped(tree, renumber), bounds, cells),
                    summand.exponent,
                    summand.weight,
                    cells,
                    factors,
                    terms[rows] + k,
                )

    def written_out(
        self,
        columns: Sequence[Array],
        weights: Array | None,
        places: Array,
        variables: Sequence[sp.Expr],
        rows: Sequence[int],
    ) -> Iterator[Summand]:
        enforce("terms", 8 * len(rows) * len(self.summands), "writing out this many rows")
        members = self.members(columns, weights, places, variables)
        for k, (row, numbers, sources) in enumerate(zip(rows, places.tolist(), members)):
            checkpoint()
            factor = Fraction(1) if weights is None else as_rational(weights[k]) or Fraction()
            cells = (Polynomial.constant(as_rational(column[k]) or 0) for column in columns)
            images = dict(enumerate([*map(Polynomial.variable, numbers), *cells]))
            for summand, pattern, source in zip(
                self.summands if factor else (), self.trees, sources
            ):
                with located(f"row {row}"):
                    tree = trees.substituted(pattern, images)
                yield Summand(
                    summand.weight * factor, (function_of(tree, source),), summand.exponent
                )
