"""Pictures of results."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import numpy as np

from polylsq.errors import ModelError
from polylsq.plots.figures import BLUE, GREY, ORANGE, new_axes, new_figure
from polylsq.results.fit import Fit
from polylsq.results.result import Result

_MANY = 300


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


def _dots(axes: Any, across: Any, up: Any, **options: Any) -> None:
    count = len(across)
    size = 5 if count <= _MANY else 1.5
    axes.plot(
        across,
        up,
        "o" if count <= _MANY else ".",
        markersize=size,
        rasterized=count > 5000,
        **options,
    )


def residuals(fit: Fit, *, ax: Any = None) -> Any:
    """Each row's residual at the fitted point."""
    if not isinstance(fit, Fit) or fit.residuals is None:
        raise ModelError("only a fit that found a point has residuals to plot")
    count = len(fit.residuals)
    axes = new_axes(ax, f"Residuals of {count:,} rows", "row of data", "residual")
    axes.axhline(0, color="black", linewidth=0.8)
    _dots(axes, np.arange(1, count + 1), fit.residuals)
    axes.xaxis.get_major_locator().set_params(integer=True)
    return axes.figure


def curve(fit: Fit, level: float = 0.95, *, ax: Any = None) -> Any:
    """The data of a fit "y ~ model", the curve with its confidence band, and the residuals below.

    With several columns in the model, the data are drawn against the model's values.
    """
    if not isinstance(fit, Fit) or fit.residuals is None:
        raise ModelError("only a fit that found a point has a curve to plot")
    if fit.residuals.ndim > 1:
        raise ModelError("a curve needs one real residual in each row; plot the residuals instead")
    inputs, (response, measured) = fit._curve().inputs, fit._curve().response
    fitted = fit.predict(inputs or {response: measured})
    name, across = (
        next(iter(inputs.items())) if len(inputs) == 1 else (f"fitted {response}", fitted)
    )
    whole = new_axes(
        new_figure((6.4, 5.0)).subplots() if ax is None else ax,
        f"{response} against {name}: {fit.status}",
        "",
        "",
    )
    whole.set_axis_off()
    top = whole.inset_axes((0, 0.3, 1, 0.7))
    below = new_axes(whole.inset_axes((0, 0, 1, 0.24), sharex=top), "", name, "residual")
    top = new_axes(top, "", "", response)
    top.tick_params(labelbottom=False)
    grid = np.linspace(across.min(), across.max(), 400)
    _dots(top, across, measured, color=BLUE, label="data")
    limits = top.get_ylim()
    if len(inputs) == 1:
        top.fill_between(
            grid, *fit.band({name: grid}, level), color=GREY, label=f"{level:.0%} band"
        )
    top.plot(
        grid, fit.predict({name: grid}) if len(inputs) == 1 else grid, color=ORANGE, label="fit"
    )
    top.set_ylim(
        limits[0] - 0.1 * np.ptp(limits), limits[1] + 0.1 * np.ptp(limits)
    )  # Not up a pole.
    top.legend(frameon=False)
    below.axhline(0, color="black", linewidth=0.8)
    _dots(below, across, measured - fitted, color=BLUE)
    return whole.figure
