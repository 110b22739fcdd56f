"""What each method may spend, and why. No number here can make a claim true that is not.

Work is counted in predicted seconds, so that a search takes the same path on every machine. A
method's price is its work so far and for its next turn, times its weight. The lowest price goes
next, so a method of weight 2 gets half the work of one of weight 1.
"""

# Weights

FAVOURED = 1 / 6
"""The margin and the first relaxation of order 2 close most gaps of polynomials."""
PLANE = 1e-3
"""Without bounds, a shape's plane mostly closes within a few turns, and other trees seldom do."""
SHARED_UNKNOWNS = 0.1
"""Where groups of rows share a few unknowns, no other tree is small enough to finish."""
FACTORS = 0.5
"""A product of factors has a valley to infinity in every other tree."""
LINEAR_UNKNOWNS_SPLIT = 4.0
"""Splitting the linear unknowns too heeds their bounds, but costs their dimensions."""
ROWS_OF_POLYNOMIALS = 8.0
"""Polynomials have methods of their own, which go before those for any rows."""
LIFTED_BESIDE_A_TREE = 4.0
"""With few unknowns a tree is mostly quicker than a relaxation of the lifted problem."""
SCREENING = 10.0
"""The first round of starts nearly always holds the best point."""

# Prices of a first turn

AFTER_THE_LADDER = 0.02
"""Of a shortcut on a tiny problem. Its relaxation goes first, since that also finds points, and
gives a certificate that a person can read."""
FIRST_TAYLOR_TURN = 0.15
"""Most polynomial problems are closed by then, with a shorter certificate than a tree's."""
PLANE_WITHIN_BOUNDS = 0.3
"""Trees on the user's own unknowns have closed most bounded shapes by then."""
PLANE_PER_PLACE, FEW_PLACES = 2e-4, 300
"""For each further place on a shape's axis. One unknown's own tree then closes ten times sooner."""
HEAD_START = 0.25
"""That a tree has over the lifted problem, for each unit of the latter's weight."""

# Turns that a finder has even when no other method is left

RESTARTS = 8
"""Each round is twice as large and wider, so later ones seldom find anything new."""
PINNED_RESTARTS = 3
"""A pinned solve should cost its SDP, and little more."""
SCREENINGS = 8
"""Of some hundreds of starts each."""
FIRST_SCREENING = 0.25
"""Of a round, for the first one beside a given start, when only the point is wanted. If its
descents agree with the start's, it is the last."""
SCREENINGS_BESIDE_TERMS = 1
"""Where many terms have been placed one at a time."""
UNFOLDINGS = 2
GROWINGS = 4
"""These two are dear, and help only networks of distances."""
RESTARTS_FOR_THE_LIST = 3
SCREENINGS_FOR_THE_LIST = 6
"""Once the gap is closed, in search of other minimizers."""

# Limits on work

SHORTEST_TURN = 0.05
LONGEST_TURN = 0.5
"""Of a tree: long enough to hide the loop's own work, and short enough to let others in."""
TASK_WORK = 0.04
"""Long enough to be worth sending to a worker, short enough to be interrupted."""
TASKS_PER_ROUND = 8
"""With an executor. More would bound boxes that a sequential search prunes."""
FAR_SHARE = 3
FAR_WORK = 1.5
"""Once the point is the best in a box, the far field gets this many times the work so far, and this
much more."""
PATIENCE = 5.0
"""After this much an unbounded tree must show some headway."""
HOPELESS_WORK = 0.02
"""By default, for a fit whose structure says that its gap will not close: a few rounds of boxes,
which close it if the ranges alone do."""
WHILE_ESCAPING = 0.5
"""No tree closes the gap to a point that is running off, but it may find a better one."""
LIFTED_WORK = 1.0
"""For a lifted fit with few unknowns. If it closes at all, it does so at a low order."""
LIFTED_FAR_WORK = 4.0
"""For the lifted problem, once only the far field is left."""
CHEAP_RELAXATION = 0.7
"""Order 1 is seldom tight, so it is skipped when order 2 takes less than this."""
MOST_RECENTRED_WORK = 5.0
"""Times the work of a given formulation that failed its check. The user chose that size."""
QUICK_RECENTRING = 3.0
"""Nobody minds this much, however small the given formulation was."""
WORTH_TERM_SPARSITY = 1.5
"""Below this, a weaker relaxation saves less than it risks."""
CHEAP_PROOF = 0.25
"""A proof that takes no more is made without being asked for."""
CALLING_WORK = 3.0
"""For all the rounds of starts of a function that is called. A dear one gets fewer."""
AFTERWARDS = 0.3
"""For choosing among equally good points, once the search is over."""

# Limits on counts

MOST_ORDERS = 7
"""Beyond this many orders, moment matrices are too ill-conditioned to be checked."""
MOST_REPEATS = 4
"""How often in all a relaxation is solved again around a better point."""
MOST_WHILE_ESCAPING = 4
"""No bound closes the gap to a point that is running off, so few relaxations are tried."""
MOST_DENSE_VARIABLES = 14
"""One clique of more variables does not fit the default minute at order 2."""
PLANE_BOXES = 8000
"""A plane that closes needs under a quarter of these. Beyond them the best curve is a limit."""
MOST_SPLIT = 12
"""With more unknowns than this to split, bounds on rows never close a gap."""
EASILY_SPLIT = 7
"""Up to this many, a tree is the first choice. Each one more makes it far less likely to finish."""
MOST_IN_SIGHT = 8
"""With more to split, no tree on a transcendental fit has closed within the default minute."""
MOST_TURNS = 30_000
"""Of a wave's phase, across the range of its frequency. Each takes a tree some boxes."""
MOST_TRIED = 3
"""With more to split, the allowance of a hopeless fit is not worth setting up a tree for."""
MOST_BRANCHED = 96
"""Unknowns in all, with the linear ones, whose columns are dense in every box."""
MOST_SPLIT_FOR_GROUPS = 3
"""Each box goes through all the rows of many groups, so only a small tree can be finished."""
GROUPS_FOR_FAR_WORK = 100
"""The far field's allowance is for this many groups, and grows with more."""
