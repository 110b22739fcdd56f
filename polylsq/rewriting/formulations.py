"""The paper's numbered formulations, and scripts of rules by name."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral

from polylsq.errors import ModelError, shorten
from polylsq.modeling.problem import Problem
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
    )
}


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
    return script_of(FORMULATIONS[int(formulation)])


def formulate(problem: Problem | Program, formulation: int | Rule) -> Program:
    """Rewrite a problem into formulation 3 or 7 to 16 of Kim and Kojima, or by a rule."""
    return as_rule(formulation)(problem)


def as_program(model: Problem | Program) -> Program:
    """A program as it is; a problem rewritten as its model file asks, or else as (3)."""
    if isinstance(model, Problem) and model.script is not None:
        return formulate(model, model.script)
    return Program.of(model)
