"""The numbers that steer the search for a bound. None of them can make a bound false."""

HEADROOM = 20.0
"""How far inside the moment cone a solve starts. See `conelp.interior_point`."""

GAP_SHARE = 0.9
"""The share of the tolerance that the search aims for. A proof may lose a little of the rest."""

CUTOFF = 1.02
"""Regions hold the points up to this multiple of the best value, so that they have an interior."""

ROUNDING = 1e-10
"""A checked bound this far, relatively, above a known value is still put down to rounding."""

KEPT_BOUNDS = 4
"""The best bound may fail to be proved, or be contradicted, so a few others are kept."""

TINY_BLOCK = 15
"""A relaxation with no larger block costs no more than the overhead of any solve."""
