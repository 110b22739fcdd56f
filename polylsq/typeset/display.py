"""What makes a model print itself in a terminal, a notebook and `sympy.latex`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from polylsq.errors import ModelError
from polylsq.typeset.notations import LatexStyle, TextStyle
from polylsq.typeset.styles import Style
from polylsq.typeset.terminal import for_terminal


class Displayable(ABC):
    """Subclasses say once how they are written; every way of showing them follows."""

    @abstractmethod
    def _typeset(self, style: type[Style], full: bool) -> str: ...

    def __repr__(self) -> str:
        return text(self)

    def _latex(self, printer: Any) -> str:
        return latex(self)

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {latex(self)}$"


def latex(model: Any, *, full: bool = False) -> str:
    """LaTeX (mathematics mode) for a problem, program, derivation or fit; `full` leaves nothing
    out."""
    if hasattr(model, "_summary"):  # A fit, several, or a comparison, as a table.
        return str((model._summary() if full else model._shown()).as_latex())
    return _checked(model)._typeset(LatexStyle, full)


def text(model: Displayable, *, full: bool = False) -> str:
    """Terminal text for a problem, program or derivation; `full` leaves nothing out."""
    return for_terminal(_checked(model)._typeset(TextStyle, full))


def _checked(model: object) -> Displayable:
    if not isinstance(model, Displayable):
        raise ModelError(
            f"cannot typeset a {type(model).__name__}; give a problem, a program, a derivation, "
            "a relaxation or a certificate"
        )
    return model
