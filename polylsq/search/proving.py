"""Turning the best bound into a certificate that the checker has passed."""

from __future__ import annotations

import math
from fractions import Fraction

from polylsq import policy
from polylsq.algebra import trees
from polylsq.algebra.numbers import round_down
from polylsq.bounds.facts import Bound, Remark
from polylsq.bounds.known import Known
from polylsq.bounds.task import Task
from polylsq.certificates.certificate import Certificate, certify, checkable
from polylsq.certificates.facts import slice_node
from polylsq.checker.proof import least_leaf
from polylsq.checker.trees import OPERATIONS
from polylsq.deadline import GRACE, OutOfTime, expired, seconds_left
from polylsq.errors import CertificateError
from polylsq.evaluation.capabilities import Capability
from polylsq.modeling.problem import Problem

_MISJUDGED = 4  # By this factor a prediction may be too high.


class Prover:
    """Tries each bound at most once, and keeps the best certificate."""

    def __init__(self) -> None:
        self._certificate: Certificate | None = None
        self._tried: set[Fraction | float] = set()

    def insists(self, known: Known) -> bool:
        return known.task.settings.prove is True and not _obstacle(known)

    def after_trying(self, known: Known) -> Known:
        """Prove the best bound, if that is asked for or cheap. An obstacle becomes a remark."""
        task, bound, wish = known.task, known.bound, known.task.settings.prove
        if wish is False or not task.has(Capability.ENCLOSURES) or bound.value in self._tried:
            return known
        self._tried.add(bound.value)
        seconds = bound.seconds + _reading_seconds(task)
        is_due = wish or (seconds <= policy.CHEAP_PROOF and not expired())
        obstacle = _obstacle(known) if is_due else ""
        if is_due and not obstacle:
            known.show("proving the bound")
            try:
                found = _certified(known, bound)
                if self._certificate is None or found.bound > self._certificate.bound:
                    self._certificate = found
            except CertificateError as error:
                obstacle = f"The bound could not be proved: {error}."
            except OutOfTime:
                obstacle = "Time ran out before the bound was proved; raise time_limit."
        return known.after(Remark(obstacle, about_proof=True)) if obstacle and wish else known

    def certificate_for(self, known: Known) -> Certificate | None:
        """The certificate, if it is as good as the known bound for all that the user asked."""
        certificate, bound = self._certificate, known.bound.value
        if certificate is None or not known.admits(certificate.bound):
            return None
        slack = 1e-3 * (known.precise_value - bound) if known.best else 0
        return certificate if certificate.bound >= min(known.target, bound - slack) else None


def _reading_seconds(task: Task) -> float:
    """Predicted, for the checker to read the problem."""
    if task.has(Capability.POLYNOMIAL):
        return 1e-5 * len(task.rows.terms.owners)
    return 2e-4 * task.tree_rows.system.count


def _obstacle(known: Known) -> str:
    task = known.task
    if not task.has(Capability.ENCLOSURES):
        return "There is no bound to prove."
    return obstacle_to_proof(task.problem, task.has(Capability.RESIDUALS))


def obstacle_to_proof(problem: Problem, on_trees: bool) -> str:
    if any(function.is_periodic for function in problem._calls):
        return (
            "A bound on a model with angles is checked, but not proved: the checker has no exact "
            "arithmetic for sines. For a proof, write unknowns c and s with c**2 + s**2 == 1."
        )
    if any(function.name not in OPERATIONS for function in problem._calls):
        return (
            "The bound is checked with outward rounding, but not proved: the checker has exact "
            "arithmetic only for roots, quotients and absolute values."
        )
    leaves = (leaf for f in problem._functions for leaf in trees.leaves(problem._tree(f)))
    if problem._exact or (on_trees and all(leaf.exact for leaf in leaves)):
        return ""
    return "Irrational coefficients prevent a proof; write rationals in their place."


def _certified(known: Known, bound: Bound) -> Certificate:
    task = known.task
    if bound.seconds > _MISJUDGED * (seconds_left() + GRACE):
        raise OutOfTime
    tree = [*map(slice_node, task.slices), *bound.tree()]
    claim = bound.value if bound.value == math.inf else Fraction(bound.value)
    statement = task.statement if task.has(Capability.POLYNOMIAL) else checkable(task.problem)
    try:
        return certify(task.problem, statement, tree, task.invariances, claim)
    except CertificateError:
        # The checker bounds leftovers in its own way, so it may prove slightly less.
        least = least_leaf(statement, tree, task.invariances, claim)
        if least <= task.floor:
            raise
        return certify(task.problem, statement, tree, task.invariances, round_down(least))
