"""Draws the README's picture: python docs/draw_wave.py."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import curve_fit

import polylsq as pl


def wave(t, a, w, c):
    return a * np.sin(w * t) + c


t, grid = np.linspace(0, 10, 120), np.linspace(0, 10, 2000)
y = wave(t, 2, 7, 1) + np.random.default_rng(0).normal(0, 0.1, 120)

figure = Figure(figsize=(9, 3), dpi=100, layout="constrained")
axes = figure.subplots()
for name, fit, colour in ("SciPy", curve_fit, "C3"), ("polylsq", pl.curve_fit, "C0"):
    best, _ = fit(wave, t, y)
    axes.plot(grid, wave(grid, *best), colour, label=f"{name}: w = {best[1]:.1f}")
axes.plot(t, y, "k.", markersize=4)
axes.set(xlabel="t", ylabel="y")
figure.legend(loc="outside upper center", frameon=False, ncols=2)
figure.savefig(Path(__file__).with_name("wave.png"))
