"""Pictures of problems, relaxations and results. Each returns a matplotlib figure, and draws in
`ax=` if that is given."""

from polylsq.plots.figures import save
from polylsq.plots.fits import curve, residuals
from polylsq.plots.outcomes import steps
from polylsq.plots.profiles import profile
from polylsq.plots.structure import block_sizes, sparsity, spectra
from polylsq.plots.surface import landscape

__all__ = [
    "block_sizes",
    "curve",
    "landscape",
    "profile",
    "residuals",
    "save",
    "sparsity",
    "spectra",
    "steps",
]
