"""Pictures of profiles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from polylsq.algebra.symbolic import name_of
from polylsq.errors import ModelError
from polylsq.plots.figures import BLUE, GREY, ORANGE, new_axes, new_figure
from polylsq.results.fit import Fit


def profile(
    fit: Fit,
    level: float = 0.95,
    *,
    unknowns: Sequence[Any] | None = None,
    ax: Any = None,
    time_limit: float | None = 60.0,
) -> Any:
    """For each unknown, the least objective as it is held, with the level and the profile
    interval."""
    if not isinstance(fit, Fit) or fit.point is None:
        raise ModelError("only a fit that found a point has a profile to plot")
    names = [name_of(unknown) for unknown in fit.unknowns]
    chosen = names if unknowns is None else [str(unknown) for unknown in unknowns]
    if stray := [name for name in chosen if name not in names]:
        raise ModelError(f"{stray[0]} is not an unknown of the fit")
    intervals, height = (
        fit.intervals(level, method="profile", time_limit=time_limit),
        fit._level(level),
    )
    across, down = min(len(chosen), 3), math.ceil(len(chosen) / 3)
    if ax is not None and len(chosen) > 1:
        raise ModelError("one set of axes holds one profile; choose it with unknowns=")
    figure = new_figure((3.2 * across + 0.4, 2.8 * down)) if ax is None else None
    assert fit.value is not None
    for place, name in enumerate(chosen, start=1):
        axes = new_axes(
            figure.add_subplot(down, across, place) if figure else ax,
            "",
            name,
            "objective" * (place % 3 == 1),
        )
        k, best = names.index(name), fit[name]
        reach = 4 * max(
            [abs(end - best) for end in intervals[name] if math.isfinite(end)] or [abs(best) + 1]
        )
        low, high = np.nan_to_num(intervals[name], neginf=best - reach, posinf=best + reach)
        least, most = fit._profiler().bounds(k)
        places = np.linspace(
            max(low - 0.3 * (high - low), least), min(high + 0.3 * (high - low), most), 50
        )
        places = np.union1d(places, intervals._seeds[:, k])
        axes.axvspan(low, high, color=GREY, alpha=0.5, linewidth=0)
        axes.axhline(height, color="black", linestyle=":")
        axes.plot(places, fit._profiler().scan(k, places, intervals._seeds), color=BLUE)
        axes.plot(best, fit.value, "o", color=ORANGE)
        axes.set_ylim(fit.value - 0.15 * (height - fit.value), fit.value + 3 * (height - fit.value))
    return axes.figure
