"""The paper's numbered formulations, and scripts of rules by name."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral

from polylsq.errors import ModelError, shorten
from polylsq.modeling.problem import Problem
from polylsq.rewriting.lifts import (
    enclose_functions,
    lift_absolute_values,
    lift_angles,
    lift_quotients,
    lift_roots,
    to_polynomial,
)
from polylsq.rewriting.powers import compress, fold_powers, stack
from polylsq.rewriting.program import FORMULATIONS, Program
from polylsq.rewriting.rule import Rule
from polylsq.rewriting.schur import schur_norm, schur_square, take_root, to_cone
from polylsq.rewriting.symmetry import fix_symmetries

NAMED_RULES = {
    repr(rule): rule
    for rule in (
        fold_powers,
        stack,
        schur_square,
        schur_norm,
        to_cone,
        take_root,
        compress,
        fix_symmetries,
        enclose_functions,
        lift_angles,
        lift_roots,
        lift_absolute_values,
        lift_quotients,
    )
} | {"to_polynomial": to_polynomial}


def script_of(names: Iterable[str]) -> Rule:
    """The named rules, one after another."""
    script = Rule(())
    for name in names:
        if name not in NAMED_RULES:
            raise ModelError(
                f"there is no rule {shorten(name)!r}; the rules are {', '.join(NAMED_RULES)}"
            )
        script >>= NAMED_RULES[name]
    return script


def as_rule(formulation: object) -> Rule:
    """The rule for a formulation's number; a rule as it is."""
    if isinstance(formulation, Rule):
        return formulation
    if not isinstance(formulation, Integral) or int(formulation) not in FORMULATIONS:
        raise ModelError(
            f"there is no formulation {shorten(repr(formulation))}; write 3, or one of 7 to 16"
        )
    return script_of(FORMULATIONS[int(formulation)] or ["to_polynomial"])


def formulate(problem: Problem | Program, formulation: int | Rule) -> Program:
    """Rewrite a problem into formulation 3 or 7 to 16 of Kim and Kojima, or by a rule."""
    rule = as_rule(formulation)
    if isinstance(problem, Program) and not isinstance(formulation, Rule):
        rules = problem.on_stage().derivation.rules
        keeps_terms = {*rules} <= {"change_variables", "add_constraints", "fix_symmetries"}
        if not problem.is_least_squares:
            raise ModelError("a psdp is not a sum of powers, so it has no numbered formulation")
        if not keeps_terms and (formulation == 3 or all(s.lifted for s in problem.summands)):
            raise ModelError(
                f"this program is already rewritten by {' >> '.join(rules)}, so it does not become "
                f"({formulation}); give its .problem"
            )
    return rule(problem)


def as_scripted(model: Problem | Program) -> Program:
    """A program as it is, and a problem rewritten as its model file asks, if it does."""
    if isinstance(model, Problem) and model.script is not None:
        return formulate(model, model.script)
    return Program.of(model)


def as_program(model: Problem | Program) -> Program:
    """The same, with whatever is not polynomial lifted."""
    return to_polynomial(as_scripted(model))
