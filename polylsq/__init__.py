"""Global least squares: the best point, and a lower bound that shows it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from polylsq import gallery, plots, rules
    from polylsq.backends.lowering import to_picos
    from polylsq.certificates.certificate import Certificate, verify
    from polylsq.errors import CertificateError, ModelError
    from polylsq.fitting.curve_fit import OpenGapWarning, curve_fit
    from polylsq.fitting.each import fit_each
    from polylsq.fitting.fit import fit
    from polylsq.fitting.stored import read_result
    from polylsq.formats.exporting import export
    from polylsq.formats.reading import parse, read
    from polylsq.modeling.constraints import PSD
    from polylsq.modeling.families import ForAll, Sum
    from polylsq.modeling.objective import Residual
    from polylsq.modeling.problem import Problem
    from polylsq.relaxation.sizes import predict
    from polylsq.results.fit import Fit
    from polylsq.results.result import Result, Step
    from polylsq.results.status import Status, Stopped
    from polylsq.rewriting.formulations import formulate
    from polylsq.rewriting.general import psdp
    from polylsq.rewriting.program import Program
    from polylsq.search.batch import solve_many
    from polylsq.search.solving import solve
    from polylsq.size_limits import limits
    from polylsq.solutions.comparison import compare
    from polylsq.solutions.relaxation import Relaxation, relax
    from polylsq.typeset.display import latex, text

__all__ = [
    "PSD",
    "Certificate",
    "CertificateError",
    "Fit",
    "ForAll",
    "ModelError",
    "OpenGapWarning",
    "Problem",
    "Program",
    "Relaxation",
    "Residual",
    "Result",
    "Status",
    "Step",
    "Stopped",
    "Sum",
    "compare",
    "curve_fit",
    "export",
    "fit",
    "fit_each",
    "formulate",
    "gallery",
    "latex",
    "limits",
    "parse",
    "plots",
    "predict",
    "psdp",
    "read",
    "read_result",
    "relax",
    "rules",
    "solve",
    "solve_many",
    "text",
    "to_picos",
    "verify",
]

# Each name is imported on first use, so that `import polylsq` loads no solver, nor even SymPy.
_HOMES = {
    "backends.lowering": ("to_picos",),
    "certificates.certificate": ("Certificate", "verify"),
    "errors": ("CertificateError", "ModelError"),
    "fitting.curve_fit": ("OpenGapWarning", "curve_fit"),
    "fitting.each": ("fit_each",),
    "fitting.fit": ("fit",),
    "formats.exporting": ("export",),
    "formats.reading": ("parse", "read"),
    "fitting.stored": ("read_result",),
    "modeling.constraints": ("PSD",),
    "modeling.families": ("ForAll", "Sum"),
    "modeling.objective": ("Residual",),
    "modeling.problem": ("Problem",),
    "relaxation.sizes": ("predict",),
    "rewriting.formulations": ("formulate",),
    "rewriting.general": ("psdp",),
    "rewriting.program": ("Program",),
    "search.batch": ("solve_many",),
    "results.fit": ("Fit",),
    "results.result": ("Result", "Step"),
    "results.status": ("Status", "Stopped"),
    "search.solving": ("solve",),
    "solutions.comparison": ("compare",),
    "solutions.relaxation": ("Relaxation", "relax"),
    "size_limits": ("limits",),
    "typeset.display": ("latex", "text"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'polylsq' has no attribute {name!r}")
        home = next((home for home, names in _HOMES.items() if name in names), None)
        found = import_module(f"polylsq.{home or name}")
        globals()[name] = getattr(found, name) if home else found
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
