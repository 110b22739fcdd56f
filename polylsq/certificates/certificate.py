"""Certificates as users hold them: saved, loaded and verified against a problem."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from polylsq.algebra.numbers import round_down
from polylsq.algebra.symbolic import name_of
from polylsq.certificates import checker
from polylsq.certificates.checker import Statement, write_number
from polylsq.errors import CertificateError, ModelError
from polylsq.files import PathLike, read_bytes, write_atomically
from polylsq.modeling.constraints import Kind
from polylsq.modeling.problem import Problem

# A certificate carries the oldest version that has its rules, so that older checkers read it.
_FIRST_RULES = ("split", "range", "identity")

Node = dict[str, Any]
"""A split or a leaf of a certificate's tree, as JSON."""


@dataclass(frozen=True, repr=False)
class Certificate:
    """An exact proof of a lower bound, or of infeasibility. `data` is its JSON."""

    data: dict[str, Any]

    @property
    def bound(self) -> Fraction | float:
        """The claimed bound; infinite for an infeasible problem."""
        text = self.data["bound"]
        return math.inf if text == "infinity" else checker.read_number(text)

    def save(self, path: PathLike) -> None:
        write_atomically(path, json.dumps(self.data, separators=(",", ":")) + "\n")

    def __repr__(self) -> str:
        leaves = sum(node["rule"] not in ("split", "mirror", "flow") for node in self.data["tree"])
        return f"Certificate(bound={round_down(self.bound):.12g}, leaves={leaves})"


def statement_of(problem: Problem) -> Statement:
    """The problem's numbers in the checker's own types."""
    if problem._natural:
        raise CertificateError("todo")
    return Statement(
        [(s.weight, dict(s.residual.items()), s.exponent) for s in problem.summands],
        problem.constant.coefficient(),
        [
            (c.kind is Kind.ZERO, {(i, j): dict(entry.items()) for i, j, entry in c.matrix.entries})
            for c in problem.conditions
        ],
        [
            (-math.inf if low is None else low, math.inf if high is None else high)
            for low, high in problem.intervals
        ],
    )


def verify(problem: Problem, certificate: Certificate | PathLike) -> Fraction | float:
    """Check a certificate, or its file, in exact arithmetic, and return the bound that it proves.

    The bound is a `Fraction`, or `math.inf` if the problem is proved infeasible. Raises
    `CertificateError` if the certificate proves nothing about this problem.
    """
    if not isinstance(problem, Problem):
        raise ModelError("verify needs a Problem first; write verify(problem, path)")
    if not problem._exact:
        raise CertificateError("the problem has irrational coefficients, which prevent a proof")
    data = certificate.data if isinstance(certificate, Certificate) else _load(certificate)
    try:
        return checker.check(statement_of(problem), data)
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
    statement: Statement,
    tree: list[Node],
    invariances: list[Node],
    bound: Fraction | float,
) -> Certificate:
    """A certificate that the checker has passed. Raises CertificateError if it did not."""
    data = {
        "format": checker.FORMAT,
        "version": 1 if all(node["rule"] in _FIRST_RULES for node in tree) else checker.VERSION,
        "problem": statement.fingerprint(),
        "variables": [name_of(variable) for variable in problem.variables],
        "bound": "infinity" if bound == math.inf else number(bound),
        "invariances": invariances,
        "tree": tree,
    }
    checker.check(statement, data)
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


def lift_node(*a: Any) -> Node:
    raise CertificateError("todo")
