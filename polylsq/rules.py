"""The rules that rewrite a problem, and the pieces for writing one's own."""

from polylsq.rewriting.coordinates import change_variables
from polylsq.rewriting.custom import term_rule
from polylsq.rewriting.implied import add_constraints
from polylsq.rewriting.lifts import (
    enclose_functions,
    lift_absolute_values,
    lift_angles,
    lift_quotients,
    lift_roots,
    to_polynomial,
)
from polylsq.rewriting.powers import compress, fold_powers, stack
from polylsq.rewriting.rule import Rule, Term
from polylsq.rewriting.schur import schur_norm, schur_square, take_root, to_cone
from polylsq.rewriting.symmetry import fix_symmetries

__all__ = [
    "Rule",
    "Term",
    "add_constraints",
    "change_variables",
    "compress",
    "enclose_functions",
    "fix_symmetries",
    "fold_powers",
    "lift_absolute_values",
    "lift_angles",
    "lift_quotients",
    "lift_roots",
    "schur_norm",
    "schur_square",
    "stack",
    "take_root",
    "term_rule",
    "to_cone",
    "to_polynomial",
]
