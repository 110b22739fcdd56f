"""Pictures of results."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from polylsq.errors import ModelError
from polylsq.plots.figures import BLUE, GREY, ORANGE, new_axes
from polylsq.results.result import Fit, Result


def steps(result: Result) -> Any:
    """The best value and the checked bound after each step of a solve."""
    axes = new_axes(f"Value and bound by step: {result.status}", "", "objective")
    places = range(len(result.steps))
    values = [math.nan if step.value is None else step.value for step in result.steps]
    bounds = [
        step.lower_bound if math.isfinite(step.lower_bound) else math.nan for step in result.steps
    ]
    axes.fill_between(places, bounds, values, color=GREY, alpha=0.5, label="gap")
    axes.plot(places, values, "o-", color=ORANGE, markersize=9, label="best value")
    axes.plot(places, bounds, "s-", color=BLUE, markersize=5, label="lower bound")
    labels = [
        f"({s.formulation})\norder {s.order}" if s.formulation else s.method.replace(" ", "\n")
        for s in result.steps
    ]
    axes.set_xticks(places, labels, fontsize=8, parse_math=False)
    axes.axhline(0, color="black", linewidth=0.8)  # With 0 in view, a closed gap looks closed.
    axes.set_xlim(-0.4, max(len(labels), 1) - 0.6)
    axes.legend(frameon=False, loc="center right")
    return axes.figure


def residuals(fit: Fit) -> Any:
    """Each row's residual at the fitted point."""
    if not isinstance(fit, Fit) or fit.residuals is None:
        raise ModelError("only a fit that found a point has residuals to plot")
    count = len(fit.residuals)
    axes = new_axes(f"Residuals of {count:,} rows", "row of data", "residual")
    axes.axhline(0, color="black", linewidth=0.8)
    axes.plot(
        np.arange(1, count + 1),
        fit.residuals,
        "o" if count <= 300 else ".",
        markersize=5 if count <= 300 else 1.5,
        rasterized=count > 5000,
    )
    axes.xaxis.get_major_locator().set_params(integer=True)
    return axes.figure
