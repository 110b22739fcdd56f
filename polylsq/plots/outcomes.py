"""Pictures of results."""

from __future__ import annotations

import math
import textwrap
from typing import Any

from polylsq.plots.figures import BLUE, GREY, ORANGE, new_axes
from polylsq.results.result import Result


def steps(result: Result, *, ax: Any = None) -> Any:
    """The best value and the checked bound, before the first step of a solve and after each."""
    axes = new_axes(ax, f"Value and bound by step: {result.status}", "", "objective")
    values = [math.nan if step.value is None else step.value for step in result.steps]
    values = [*values[:1], *values] or [math.nan if result.value is None else result.value]
    bounds = [min(0.0, result.lower_bound), *(step.lower_bound for step in result.steps)]
    bounds = [bound if math.isfinite(bound) else math.nan for bound in bounds]
    places = range(len(values))
    axes.fill_between(places, bounds, values, color=GREY, alpha=0.5, label="gap")
    axes.plot(places, values, "o-", color=ORANGE, markersize=9, label="best value")
    axes.plot(places, bounds, "s-", color=BLUE, markersize=5, label="lower bound")
    names = (
        f"({s.formulation}), order {s.order}" if s.formulation else s.method for s in result.steps
    )
    width = max(8, 60 // len(places))
    labels = [
        f"{textwrap.fill(name, width)}\n{step.seconds:.2g} s"
        for name, step in zip(names, result.steps)
    ]
    axes.set_xticks(places, ["local search", *labels], fontsize=8, parse_math=False)
    if result.value is not None:
        summary = f"value {result.value:.7g}, gap {result.gap:.1g}"
        axes.annotate(
            summary, (places[-1], values[-1]), (0, 10), textcoords="offset points", ha="right"
        )
    axes.axhline(0, color="black", linewidth=0.8)  # With 0 in view, a closed gap looks closed.
    axes.set_xlim(-0.3, len(places) - 0.7)
    axes.margins(y=0.15)
    axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 0.12))
    return axes.figure
