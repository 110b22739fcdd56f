"""The rules that make a natural problem polynomial. One with nothing to lift does nothing."""

from functools import partial

from polylsq.rewriting.lifted import LIFTS
from polylsq.rewriting.lifting import lifted
from polylsq.rewriting.rule import Rule

enclose_functions, lift_angles, lift_roots, lift_absolute_values, lift_quotients = (
    Rule.of(name, partial(lifted, name=name)) for name in LIFTS
)
to_polynomial = (
    enclose_functions >> lift_angles >> lift_roots >> lift_absolute_values >> lift_quotients
)
