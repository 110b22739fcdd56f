"""The numbers of local search. Those on shrinking and on eigenvalues decide what the judge calls a
root or a minimizer, so "optimal" rests on them. The others only steer."""

MOST_MINIMIZERS = 256
"""A longer list is of no use to a reader, and comparing its members takes quadratic time."""

SMALL_PROBLEM = 50
"""Up to this many variables, all starts take their Newton steps as one dense array operation."""

ROUGH_STIFFNESS = (1e1, 1e3, 1e5)
"""Penalties, relative to the objective's curvature. Soft ones let a start cross infeasible
ground; each stage starts within reach of the next."""

FINE_STIFFNESS = (1e5, 1e7, 1e9)
"""The last leaves a violation that shows which inequalities are active, and little else."""

RECENTRINGS = 4
"""Each exact recentring wins back the digits that cancellation took from the last descent."""

LONGEST_FACTORING = 0.5
"""Predicted seconds. Neither the time limit nor Ctrl-C can stop a factorization, so a dearer
system is solved by conjugate gradients."""

DIGITS = 160
"""For refining a point: enough for the shrinking below, at the square of a condition number."""

ROOT_SHRINKS = 1e-40
"""By how much refining must shrink residuals that are already as small as doubles make them."""

REGULAR_SHRINKS = 1e-12
"""The same for a gradient, where the Hessian is safely positive definite."""

SINGULAR_SHRINKS = 1e-60
"""And where it is not: the slope of a valley that leads to infinity can be very small."""

SAFE_EIGENVALUE = 1e-12
"""A matrix with a unit diagonal whose eigenvalues exceed this is definite beyond rounding."""

MOST_REFINEMENTS = 400
"""At a multiple root each Newton step shrinks the residuals only by a factor of about e."""

FAR_OUT = 10.0
"""In natural lengths: a coordinate nearer than this to the origin is not running off."""

STIFFNESS = (3.0, 100.0, 1e4)
"""Of constraints beside residuals, in the stages of a descent on trees."""

MOST_FOR_TREES = 200
"""Unknowns. Descents on trees use dense Jacobians; the lifted problem's own are sparse."""

MOST_SLOPES = 1_000_000
"""Entries of one dense Jacobian where there is no other way. A dozen are held at once."""
FEW_ROWS, MANY_ROWS = 16, 2000
"""Trees are evaluated exactly up to the first count, as needed up to the second, and never
beyond."""
