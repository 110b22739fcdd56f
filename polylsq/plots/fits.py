"""Pictures of fits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from polylsq.algebra.symbolic import name_of
from polylsq.errors import ModelError
from polylsq.plots.figures import BLUE, GREY, ORANGE, new_axes, new_figure
from polylsq.results.fit import Fit

_MANY = 300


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


def curve(
    fit: Fit, level: float = 0.95, *, ax: Any = None, logx: bool = False, logy: bool = False
) -> Any:
    """The data of a fit "y ~ model", the curve with its confidence band, and the residuals below.

    Known standard deviations are error bars, and each group has its own colour. With several
    columns in the model, the data are drawn against the model's values.
    """
    if not isinstance(fit, Fit) or fit.residuals is None:
        raise ModelError("only a fit that found a point has a curve to plot")
    if fit.residuals.ndim > 1:
        raise ModelError("a curve needs one real residual in each row; plot the residuals instead")
    model, fitted = fit._curve(), fit.predict()
    inputs, (response, measured) = model.inputs, model.response
    if len(measured) != len(fitted):
        raise ModelError("a curve needs the data, which a fit that was read from a file lacks")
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
    top.set(xscale="log" if logx else "linear", yscale="log" if logy else "linear")
    top.tick_params(labelbottom=False)
    shown = across[across > 0] if logx else across
    if not len(shown):
        raise ModelError(f"{name} has no positive value, so its axis cannot be logarithmic")
    grid = (np.geomspace if logx else np.linspace)(shown.min(), shown.max(), 400)
    is_own = len(inputs) == 1 and not model.is_pointwise(fit.x)
    grid = across if is_own else grid
    columns = list(dict.fromkeys(column for column, _ in fit.groups.values()))
    keys = list(zip(*(model.labels[column] for column in columns))) or [()] * len(across)
    groups = {key: np.array([own == key for own in keys]) for key in dict.fromkeys(keys)}
    for k, (key, own) in enumerate(groups.items()):
        colour = f"C{k % 10}" if key else BLUE
        bars = {
            f"{axis}err": model.sigmas[c][own]
            for axis, c in (("x", name), ("y", response))
            if c in model.sigmas
        }
        if bars:
            top.errorbar(
                across[own], measured[own], fmt="none", color=colour, linewidth=0.8, **bars
            )
        _dots(
            top,
            across[own],
            measured[own],
            color=colour,
            label=" " + ", ".join(map(str, key)) if key else "data",
        )
        _dots(below, across[own], (measured - fitted)[own], color=colour)
    top.margins(y=0.12)
    top.set_ylim(top.get_ylim())  # Not up a pole.
    for k, key in enumerate(groups):
        data, label = {name: grid, **dict(zip(columns, key))}, "_" * bool(key)
        if len(inputs) == 1:
            top.fill_between(
                grid,
                *fit.band(data, level),
                color=GREY,
                alpha=0.7,
                linewidth=0,
                label=f"{'_' * bool(k)}{level:.0%} band",
            )
        top.plot(
            grid,
            fit.predict(data) if len(inputs) == 1 else grid,
            color=f"C{k % 10}" if key else ORANGE,
            label=f"{label}fit",
        )
    for text in top.legend(frameon=False).get_texts() if len(groups) <= 10 else ():
        text.set_parse_math(False)
    below.axhline(0, color="black", linewidth=0.8)
    return whole.figure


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
