"""The numbers that steer branching. None of them can make a bound false."""

SECONDS_PER_TASK = 0.04
"""Long enough to be worth sending to a worker, short enough to be interrupted."""

TASKS_PER_ROUND = 8
"""With an executor. More would bound boxes that a sequential search prunes."""

LONGEST_NODE = 0.5
"""Seconds. At a higher cost a lower order with more boxes is faster."""

FEW_UNKNOWNS = 12
"""With more than this many to split, bounds on trees never close a gap."""

NEAR, WIDE = 3, 300
"""The first and the second box, in sizes of the best point. Charts bound the far field better than
boxes do, so the wide one is searched only if they fail."""

FAR_SHARE, FAR_SECONDS = 3, 1.5
"""Once the point is the best in a box, the far field gets this many times the work so far, and this
much more."""

PATIENCE = 5.0
"""Predicted seconds, after which an unbounded search must show some headway."""
