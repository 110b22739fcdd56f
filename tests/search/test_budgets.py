"""The work that the standard fits may take, so that a change which makes the search dearer is seen.

Each budget is about twice what the fit needs. It is counted, so it is the same on every machine.
"""

import re

import pytest

import polylsq as pl
from polylsq.evaluation import gradients
from tests.fitting.test_common_fits import CASES

# Boxes, and points at which residuals are evaluated.
BUDGETS = {
    "gauss": (1700, 3200),
    "growth": (100, 2600),
    "hill": (900, 4200),
    "logistic": (3100, 8400),
    "lorentz": (400, 5200),
    "plateau": (100, 2500),
    "pole": (200, 3700),
    "power": (4800, 5800),
    "ramp": (500, 4800),
    "sine": (1900, 2700),
    "tiny": (200, 2600),
    "weibull": (700, 4000),
}


def work_of(name, monkeypatch):
    evaluated, forward = [], gradients._forward

    def counted(tape, inputs, *rest):
        evaluated.append(len(inputs[0]) if len(inputs) else 1)
        return forward(tape, inputs, *rest)

    monkeypatch.setattr(gradients, "_forward", counted)
    case = CASES[name]
    fit = pl.fit(case["formula"], case["columns"], bounds=case["bounds"])
    counts = (re.match(r"([\d,]+) boxes", step.solver_status) for step in fit.steps)
    return fit, sum(int(count[1].replace(",", "")) for count in counts if count), sum(evaluated)


@pytest.mark.parametrize("name", BUDGETS)
def test_a_standard_fit_closes_within_its_budget(name, monkeypatch):
    fit, boxes, points = work_of(name, monkeypatch)
    assert fit.status == "optimal"
    assert 0 < boxes <= BUDGETS[name][0] and 0 < points <= BUDGETS[name][1]
