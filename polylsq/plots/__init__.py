"""Pictures of problems, relaxations and results. Each function returns a matplotlib figure."""

from polylsq.plots.figures import save
from polylsq.plots.outcomes import residuals, steps
from polylsq.plots.structure import block_sizes, sparsity
from polylsq.plots.surface import landscape

__all__ = ["block_sizes", "landscape", "residuals", "save", "sparsity", "steps"]
