"""Certificates as users hold them: saved, loaded and verified against a problem."""

from __future__ import annotations

import hashlib
import json
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from polylsq.algebra import trees
from polylsq.algebra.equality import signature
from polylsq.algebra.numbers import round_down
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.symbolic import name_of
from polylsq.algebra.trees import Tree
from polylsq.certificates.display import certificate_text
from polylsq.checker import proof
from polylsq.checker.arithmetic import Extended
from polylsq.checker.reading import Statement, read_number, require, write_number
from polylsq.checker.trees import read_tree
from polylsq.checker.written import Written
from polylsq.errors import CertificateError, ModelError
from polylsq.files import PathLike, read_bytes, write_atomically
from polylsq.modeling.constraints import Interval, Kind, within_limits
from polylsq.modeling.objective import as_sympy_orders_it
from polylsq.modeling.problem import Problem
from polylsq.typeset.display import Displayable
from polylsq.typeset.styles import Style

# A certificate carries the oldest version that has its rules, so that older checkers read it.
_FIRST_RULES = ("split", "range", "identity")

Node = dict[str, Any]
"""A split or a leaf of a certificate's tree, as JSON."""


@dataclass(frozen=True, repr=False)
class Certificate(Displayable):
    """An exact proof of a lower bound, or of infeasibility. `data` is its JSON."""

    data: dict[str, Any]

    @property
    def bound(self) -> Fraction | float:
        """The claimed bound; infinite for an infeasible problem."""
        text = self.data["bound"]
        return math.inf if text == "infinity" else read_number(text)

    def save(self, path: PathLike) -> None:
        write_atomically(path, json.dumps(self.data, separators=(",", ":")) + "\n")

    def _typeset(self, style: type[Style], full: bool) -> str:
        return certificate_text(self.data, style, full)

    def __repr__(self) -> str:
        leaves = sum(
            node["rule"] not in ("split", "mirror", "flow", "lift") for node in self.data["tree"]
        )
        return f"Certificate(bound={round_down(self.bound):.12g}, leaves={leaves})"


def statement_of(problem: Problem) -> Statement:
    """The problem's numbers in the checker's own types."""
    return Statement(
        [(s.weight, dict(s.residual.items()), s.exponent) for s in problem.summands],
        problem.constant.coefficient(),
        [
            (c.kind is Kind.ZERO, {(i, j): dict(entry.items()) for i, j, entry in c.matrix.entries})
            for c in problem.conditions
        ],
        _box(problem.intervals),
    )


def _box(intervals: Sequence[Interval]) -> list[tuple[Extended, Extended]]:
    return [(-math.inf if a is None else a, math.inf if b is None else b) for a, b in intervals]


def checkable(problem: Problem) -> Statement | Written:
    """The statement of a polynomial problem with rational numbers, and else the problem's trees."""
    if problem._exact and not problem._natural:
        return statement_of(problem)
    functions = problem._functions
    if not all(leaf.exact for f in functions for leaf in trees.leaves(problem._tree(f))):
        raise CertificateError("the problem has an irrational number that is no root")
    limits = [c for c in problem.conditions if c.limited is not None and c.polynomial.exact]
    box = _box(within_limits(problem.intervals, limits))
    return Written(*_parts(problem, lambda tree: read_tree(_tree_data(tree), box)), box)


def _parts(problem: Problem, change: Callable[[Tree], Any]) -> tuple[Any, Any, Any]:
    """The terms, the constant and the constraints, with each tree changed."""
    return (
        [(s.weight, change(problem._tree(s.residual)), s.exponent) for s in problem.summands],
        change(problem._tree(problem.constant)),
        [
            (
                c.kind is Kind.ZERO,
                {(i, j): change(problem._tree(p)) for i, j, p in c.matrix.entries},
            )
            for c in problem.conditions
        ],
    )


def _fingerprint(problem: Problem, statement: Statement | Written) -> str:
    """A digest by which a certificate names its problem. Soundness does not rest on it."""

    def spell(thing: Any) -> str:
        if isinstance(thing, Mapping):
            return spell(sorted(thing.items()))
        if isinstance(thing, tuple | list):
            return "(" + " ".join(map(spell, thing)) + ")"
        return str(thing) if isinstance(thing, float) else number(thing)

    if isinstance(statement, Statement):
        return hashlib.sha256(spell(statement).encode()).hexdigest()
    terms, constant, constraints = _parts(problem, signature)
    matrices = [(is_zero, sorted(matrix.items())) for is_zero, matrix in constraints]
    return hashlib.sha256(repr((terms, constant, matrices, statement.box)).encode()).hexdigest()


def verify(problem: Problem, certificate: Certificate | PathLike) -> Fraction | float:
    """Check a certificate, or its file, in exact arithmetic, and return the bound that it proves.

    The bound is a `Fraction`, or `math.inf` if the problem is proved infeasible. Raises
    `CertificateError` if the certificate proves nothing about this problem.
    """
    if not isinstance(problem, Problem):
        raise ModelError("verify needs a Problem first; write verify(problem, path)")
    problem._require_values()
    statement = checkable(problem)
    data = certificate.data if isinstance(certificate, Certificate) else _load(certificate)
    try:
        with proof.rejecting():
            name = data["problem"] if data["format"] == proof.FORMAT else None
        if problem._written is not None and name != _fingerprint(problem, statement):
            written = as_sympy_orders_it(problem._written)
            problem = Problem(
                written, problem.constraints, problem.bounds, variables=problem.variables
            )
            statement = checkable(problem)
        is_foreign = data["format"] != proof.FORMAT or data.get("version") not in (1, proof.VERSION)
        require(is_foreign or name == _fingerprint(problem, statement), "it is for another problem")
        return proof.check(statement, data)
    except CertificateError as error:
        raise CertificateError(f"the certificate is rejected: {error}") from None


def _load(path: PathLike) -> Any:
    if not isinstance(path, str | os.PathLike):
        raise CertificateError(f"expected a certificate or its path, not {type(path).__name__}")
    try:
        return json.loads(read_bytes(path, "data_bytes"))
    except ModelError as error:
        raise CertificateError(str(error)) from None
    except (ValueError, RecursionError) as error:
        raise CertificateError(f"{path} is not whole JSON: {error}") from None


def certify(
    problem: Problem,
    statement: Statement | Written,
    tree: list[Node],
    invariances: list[Node],
    bound: Fraction | float,
) -> Certificate:
    """A certificate that the checker has passed. Raises CertificateError if it did not."""
    data = {
        "format": proof.FORMAT,
        "version": 1
        if isinstance(statement, Statement) and all(node["rule"] in _FIRST_RULES for node in tree)
        else proof.VERSION,
        "problem": _fingerprint(problem, statement),
        "variables": [name_of(variable) for variable in problem.variables],
        "bound": "infinity" if bound == math.inf else number(bound),
        "invariances": invariances,
        "tree": tree,
    }
    proof.check(statement, data)
    return Certificate(data)


def number(value: Fraction | float) -> str:
    return write_number(Fraction(value))


def vector(values: Iterable[tuple[int, Fraction | float]]) -> list[list[Any]]:
    return [[int(variable), number(value)] for variable, value in values if value]


def split(variable: int, at: Fraction | float) -> Node:
    return {"rule": "split", "variable": int(variable), "at": number(at)}


def range_leaf(
    centres: Sequence[Iterable[tuple[int, Fraction | float]]] = ((),),
    terms: Iterable[int] = (),
    constraints: Iterable[int] = (),
) -> Node:
    """By default, the leaf that says that even powers are not negative."""
    return {
        "rule": "range",
        "centres": [vector(centre) for centre in centres],
        "terms": list(terms),
        "constraints": list(constraints),
    }


def identity_leaf(
    centre: Iterable[Fraction | float], terms: list[Node], objective: bool = True
) -> Node:
    return {
        "rule": "identity",
        "centre": vector(enumerate(centre)),
        "objective": objective,
        "terms": terms,
    }


def lift_node(definitions: Iterable[Tree], lifted: Statement, invariances: list[Node]) -> Node:
    """The rest of the tree is about the lifted problem."""
    return {
        "rule": "lift",
        "definitions": [_tree_data(tree) for tree in definitions],
        "residuals": [_terms(poly.items()) for _, poly, _ in lifted.terms],
        "constraints": [
            [is_equality, [[i, j, _terms(poly.items())] for (i, j), poly in matrix.items()]]
            for is_equality, matrix in lifted.constraints
        ],
        "invariances": invariances,
    }


def _terms(items: Iterable[tuple[tuple[int, ...], Fraction]]) -> list[list[Any]]:
    return [[number(value), list(monomial)] for monomial, value in items]


def _tree_data(tree: Tree) -> Any:
    if isinstance(tree, Polynomial):
        return _terms(tree.items())
    parts = [_tree_data(part) for part in tree.parts]
    return {"operation": tree.operation, "parts": parts, "exponent": number(tree.exponent)}
