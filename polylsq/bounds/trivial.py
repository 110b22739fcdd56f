"""The bound that needs no work: an even power is never negative."""

from polylsq.bounds.facts import Bound
from polylsq.bounds.task import Task
from polylsq.certificates.certificate import range_leaf


def trivial_bound(task: Task) -> Bound:
    return Bound.of_leaf(task.floor, range_leaf(terms=task.constant_terms))
