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

MOST_ORDERS = 7
"""Beyond this many orders, moment matrices are too ill-conditioned to be checked."""

MOST_REPEATS = 4
"""How often in all a relaxation is solved again around a better point."""

MOST_WHILE_ESCAPING = 4
"""No bound closes the gap to a point that is running off, so few relaxations are tried."""

MOST_DENSE_VARIABLES = 14
"""One clique of more variables does not fit the default minute at order 2."""

TINY_BLOCK = 15
"""A relaxation with no larger block costs no more than the overhead of any solve."""

CHEAP_SECONDS = 0.7
"""Order 1 is seldom tight, so it is skipped when order 2 takes less than this."""

WORTH_TERM_SPARSITY = 1.5
"""Seconds. Below this, a weaker relaxation saves less than it risks."""

FAVOUR = 6
"""The margin and the first relaxation of order 2 close most gaps, so they get this many times the
seconds of other methods."""

AFTER_THE_LADDER = 0.02
"""The price of a shortcut on a tiny problem. Its relaxation goes first, since that also finds
points, and gives a certificate that a person can read."""
