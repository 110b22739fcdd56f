"""Checking a certificate. docs/certificates.md describes the format.

A certificate claims that no feasible point has an objective below its bound. It splits the box of
the variables' bounds into leaves and shows that in each leaf there is no such point.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from polylsq.checker.arithmetic import (
    Extended,
    Interval,
)
from polylsq.checker.leaves import identity_bound, quadratic_bound, range_bound
from polylsq.checker.lifted import lifted_statement
from polylsq.checker.reading import (
    Statement,
    index_in,
    read_number,
    require,
    require_keys,
)
from polylsq.checker.symmetries import flowed, mirrored, starting_box
from polylsq.checker.trees import Void
from polylsq.checker.written import Written
from polylsq.deadline import checkpoint
from polylsq.errors import CertificateError

FORMAT = "polylsq-certificate"
VERSION = 2

Box = list[Interval]


def check(statement: Statement | Written, certificate: Any) -> Extended:
    """The proved bound, infinite for an infeasible problem."""
    with rejecting():
        require(certificate["format"] == FORMAT, "this is not a polylsq certificate")
        is_known = certificate["version"] in (1, VERSION)
        require(is_known, "this version of the format needs a newer polylsq")
        require_keys(certificate, "format version problem variables bound invariances tree")
        text = certificate["bound"]
        claim: Extended = math.inf if text == "infinity" else read_number(text)
        least = least_leaf(statement, certificate["tree"], certificate["invariances"], claim)
    require(least >= claim, "a leaf does not reach the claimed bound")
    return claim


@contextmanager
def rejecting() -> Iterator[None]:
    """Whatever goes wrong in reading a certificate rejects it."""
    try:
        yield
    except CertificateError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise CertificateError(f"it is malformed ({type(error).__name__}: {error!s:.80})") from None


@rejecting()
def least_leaf(
    statement: Statement | Written, tree: Any, invariances: Any, claim: Extended
) -> Extended:
    """The least of the leaves' bounds."""
    if isinstance(statement, Written):
        return _least_as_written(statement, tree, invariances, claim)
    rules: dict[str, Callable[[Box, Any], Extended | list[Box]]] = {
        "mirror": lambda box, node: [mirrored(statement, box, node)],
        "flow": lambda box, node: [flowed(statement, box, node)],
        "range": lambda box, node: range_bound(statement, box, node),
        "identity": lambda box, node: identity_bound(statement, box, node, claim),
        "quadratic": lambda box, node: quadratic_bound(statement, box, node, claim),
    }
    return _walk(starting_box(statement, invariances), tree, rules)


def _least_as_written(model: Written, tree: Any, invariances: Any, claim: Extended) -> Extended:
    require(not invariances, "a model as written has no invariances")
    if tree[0]["rule"] == "lift":
        try:
            return least_leaf(
                lifted_statement(model, tree[0]), tree[1:], tree[0]["invariances"], claim
            )
        except Void:
            return math.inf

    def constant_terms(box: Box, node: Any) -> Extended:
        require_keys(node, "rule centres terms constraints")
        return model.floor

    def enclosed(box: Box, node: Any) -> Extended:
        return model.floor + model.bound_over(box, node)

    return _walk(list(model.box), tree, {"range": constant_terms, "enclosure": enclosed})


def _halves(box: Box, node: Any) -> list[Box]:
    """Two closed boxes cover the one that is split. The upper comes first."""
    require_keys(node, "rule variable at")
    variable, at = index_in(node["variable"], box), read_number(node["at"])
    low, high = box[variable]
    require(low <= at <= high, "a node splits outside its box")
    return [[*box[:variable], part, *box[variable + 1 :]] for part in ((at, high), (low, at))]


def _walk(
    first: Box, tree: Any, rules: Mapping[str, Callable[[Box, Any], Extended | list[Box]]]
) -> Extended:
    """The tree is listed depth first. A rule gives a bound, or boxes that take its box's place."""
    pending, rules = [first], {"split": _halves, **rules}
    least: Extended = math.inf
    if any(low > high for low, high in first):
        return least
    for number, node in enumerate(tree):
        require(pending, "the tree has too many nodes")
        require(node["rule"] in rules, f"node {number} has an unknown rule")
        outcome = rules[node["rule"]](pending.pop(), node)
        if isinstance(outcome, list):
            pending += outcome
        else:
            least = min(least, outcome)
        checkpoint()
    require(not pending, "the tree lacks a leaf")
    return least
