"""A second check for a pinned relaxation that is tight.

At the optimum of a relaxation its Gram matrices are singular, and may have no room for the
solver's error. The methods that start from the minimizer look for matrices that do have room.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from polylsq.bounds.facts import Fact
from polylsq.bounds.known import Known
from polylsq.bounds.method import Method


class IfTight(Method):
    def __init__(self, method: Method) -> None:
        self.method = method

    def applies(self, known: Known) -> bool:
        return self.method.applies(known)

    def price(self, known: Known) -> float:
        claim = next((step.bound for step in known.steps if step.method == "relaxation"), None)
        is_tight = claim is not None and claim >= known.target and not known.closed
        return self.method.price(known) if is_tight else math.inf

    def run(self, known: Known) -> Iterator[Fact]:
        return self.method.run(known)
