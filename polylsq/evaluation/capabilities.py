"""What a model can offer. A method names what it needs, and takes part only where that is met."""

from __future__ import annotations

from enum import Flag, auto


class Capability(Flag):
    NONE = 0
    RESIDUALS = auto()
    """Its points are sought on its residuals as they were written, by their values and slopes."""
    TERMS = auto()
    """Its residuals are formulas, which can be taken apart."""
    ENCLOSURES = auto()
    """Its residuals have exact values at points, and rigorous ranges over boxes."""
    POLYNOMIAL = auto()
    """Its residuals are multiplied out, so it has relaxations and a local search of its own."""
    GROUPS = auto()
    """Its unknowns are those that many groups share, and each group's own linear ones are free."""
