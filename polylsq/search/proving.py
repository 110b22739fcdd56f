"""Turning the best bound into a certificate that the checker has passed."""

from __future__ import annotations

import math
import time
from fractions import Fraction

from polylsq.algebra.numbers import round_down
from polylsq.bounds.known import Bound, State
from polylsq.certificates.certificate import Certificate, certify
from polylsq.certificates.checker import least_leaf
from polylsq.errors import CertificateError

_CHEAP_SECONDS = 0.25


class _OutOfTime(Exception):
    pass


class Prover:
    """Tries each bound at most once, and keeps the best certificate."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.certificate: Certificate | None = None
        self.obstacle = ""
        self._tried: list[Bound] = []

    @property
    def insists(self) -> bool:
        return self.state.settings.prove is True and self.state.problem._exact

    def prove(self) -> None:
        """Prove the state's bound, if that is asked for or cheap."""
        state, bound, wish = self.state, self.state.bound, self.state.settings.prove
        if wish is False or bound in self._tried:
            return
        self._tried.append(bound)
        seconds = bound.seconds + 1e-5 * len(state.points.first.rows.owners)
        if not state.problem._exact:
            self.obstacle = (
                "Irrational coefficients prevent a proof; write rationals in their place."
            )
        elif wish or (seconds <= _CHEAP_SECONDS and state.seconds_left > 0):
            state.show("proving the bound")
            try:
                found = self._certified(bound)
            except CertificateError as error:
                self.obstacle = f"The bound could not be proved: {error}."
            except _OutOfTime:
                self.obstacle = "Time ran out before the bound was proved; raise time_limit."
            else:
                if self.certificate is None or found.bound > self.certificate.bound:
                    self.certificate = found

    def _certified(self, bound: Bound) -> Certificate:
        state = self.state
        # A short proof is worth finishing even at the time limit.
        deadline = max(state.deadline, time.monotonic() + _CHEAP_SECONDS)

        def pause() -> None:
            if time.monotonic() > deadline:
                raise _OutOfTime

        if bound.seconds > 4 * (deadline - time.monotonic()):
            raise _OutOfTime
        tree = bound.tree()
        claim = bound.value if bound.value == math.inf else Fraction(bound.value)
        try:
            return certify(state.problem, state.statement, tree, state.invariances, claim, pause)
        except CertificateError:
            # The checker bounds leftovers in its own way, so it may prove slightly less.
            parts = {"tree": tree, "invariances": state.invariances}
            least = least_leaf(state.statement, parts, claim, pause)
            if least <= state.floor:
                raise
            return certify(
                state.problem, state.statement, tree, state.invariances, round_down(least), pause
            )

    @property
    def satisfied(self) -> bool:
        """Whether the certificate is as good as the state's bound, for all that the user asked."""
        state, certificate = self.state, self.certificate
        if certificate is None or not state.admits(certificate.bound):
            return False
        bound = state.bound.value
        slack = 1e-3 * (state.value - bound) if math.isfinite(state.value) else 0
        return certificate.bound >= min(state.target, bound - slack)
