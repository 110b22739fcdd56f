"""Random model functions from NumPy's operations, with negative values, zeros, overflow and NaN.

The function itself is the judge: the reported value must be its own, and no bound may pass its
value at any point. This file needs only the public names, so it runs on any release.
"""

import random
import warnings

import numpy as np
import scipy.special

import polylsq as pl

AXES = [
    np.arange(1.0, 9),
    np.arange(0.0, 8),
    np.linspace(-3, 4, 8),
    np.geomspace(1, 100, 12),
    np.linspace(0.1, 30, 9),
]


def _in_place(u):
    u = u + 0.0
    return np.abs(u, out=u) if np.ndim(u) else u


UNARY = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
    "abs": np.abs,
    "square": np.square,
    "expm1": np.expm1,
    "log1p": np.log1p,
    "arcsinh": np.arcsinh,
    "erfc": scipy.special.erfc,
    "erfcx": scipy.special.erfcx,
    "in_place": _in_place,
    "root_squared": lambda u: np.sqrt(u) ** 2,
    "clip": lambda u: np.clip(u, -1, 2),
}
BINARY = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "power": np.power,
    "maximum": np.maximum,
    "fmax": np.fmax,
}
# Forms that the bounds rewrite, around random parts.
FRAMES = {
    "plain": lambda u, v: u,
    "hill": lambda u, v: 1 / (1 + u ** (9 * v)),
    "repeated": lambda u, v: 1 / (1 + u ** (36 * np.log(u))),
    "floor": lambda u, v: np.fmax(np.sqrt(u), 0),
    "bell": lambda u, v: np.exp(-(u**2)),
}


def _expression(dice, depth):
    """Its text, and its function of x and k."""
    if depth == 0:
        name = dice.choice(["x*k", "x/k", "x - k", "k**x", "x", "k"])
        return name, {
            "x*k": lambda x, k: x * k,
            "x/k": lambda x, k: x / k,
            "x - k": lambda x, k: x - k,
            "k**x": lambda x, k: k**x,
            "x": lambda x, k: x,
            "k": lambda x, k: k,
        }[name]
    name = dice.choice([*UNARY, *BINARY])
    (text, one), (other, two) = (_expression(dice, dice.randrange(depth)) for _ in range(2))
    if name in UNARY:
        return f"{name}({text})", lambda x, k: UNARY[name](one(x, k))
    return f"{name}({text}, {other})", lambda x, k: BINARY[name](one(x, k), two(x, k))


def _scaled(frame, one, two):
    return lambda x, a, k: a * frame(one(x, k), two(x, k))


def random_fit(seed):
    """Its text, the function, x, y, the bounds, and the point that made the data."""
    dice = random.Random(seed)
    while True:
        frame, x = dice.choice([*FRAMES, "plain", "plain"]), dice.choice(AXES)
        (text, one), (other, two) = (_expression(dice, dice.randrange(3)) for _ in range(2))
        f = _scaled(FRAMES[frame], one, two)
        low, high = dice.choice([(-2, 2), (0, 5), (1, 3), (-1, 1)])
        truth = dice.uniform(1, 3), dice.uniform(low, high)
        with np.errstate(all="ignore"):
            y = f(x, *np.array(truth)) + 0 * x
        if np.isfinite(y).all() and 1e-3 < np.ptp(y) < 1e6:
            y = y + 0.01 * np.ptp(y) * np.sin(7 * x) - dice.choice([0, 0, 0.3]) * np.ptp(y)
            return f"{frame}({text}, {other})", f, x, y, ([-5, low], [5, high]), truth


def falsehoods(seed, seconds):
    """What is untrue of the fit, and its status. A refusal is not untrue, but has no status."""
    text, f, x, y, bounds, truth = random_fit(seed)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            best, _, found, *_ = pl.curve_fit(
                f, x, y, bounds=bounds, full_output=True, time_limit=seconds, progress=False
            )
        except pl.ModelError:
            return [], "refused"
        drawn = np.random.default_rng(seed).uniform(*bounds, (300, 2))
        points = [best, np.array(truth), *drawn, *np.c_[np.full(300, truth[0]), drawn[:, 1]]]
        own, *others = (np.sum((f(x, *point) - y) ** 2) for point in points)
    fit, wrong = found["fit"], []
    if not abs(fit.value - own) <= 1e-6 * own:
        wrong.append(f"{text}: the value is {fit.value}, where the function gives {own}")
    if fit.lower_bound > (least := np.nanmin(others)) * (1 + 1e-9):
        wrong.append(f"{text}: the bound is {fit.lower_bound}, where a point has {least}")
    return wrong, str(fit.status)
