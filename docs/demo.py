"""Locate a point from noisy ranges. SciPy ends in a false minimum; polylsq finds the true one."""

import numpy as np
import sympy as sp
from scipy.optimize import least_squares

import polylsq as pl

# Five beacons stand nearly in a line, and measure their distance to a point near (3, 5).
BEACONS = [(0, 1, 5.03), (4, 1.6, 3.51), (8, 1, 6.38), (6, 2.2, 4.11), (2, 0.6, 4.47)]

x, y = sp.symbols("x y")
residuals = [(x - a) ** 2 + (y - b) ** 2 - distance**2 for a, b, distance in BEACONS]

local = least_squares(sp.lambdify([(x, y)], residuals), x0=np.zeros(2))
print(f"SciPy, from the origin: {local.message}")
print(f"  value        {2 * local.cost:.10g}")
print(f"  point        x = {local.x[0]:.8g}, y = {local.x[1]:.8g}\n")

print("polylsq:", pl.solve(pl.Problem(residuals)))
