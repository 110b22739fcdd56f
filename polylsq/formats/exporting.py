"""`export`: models, relaxations and results as files for other tools."""

from __future__ import annotations

from pathlib import Path

from polylsq.certificates.certificate import Certificate
from polylsq.errors import ModelError
from polylsq.files import PathLike, write_atomically
from polylsq.formats.model_writing import model_text
from polylsq.formats.results import result_text
from polylsq.formats.sdp_files import sdpa_text, sedumi_bytes
from polylsq.modeling.problem import Problem
from polylsq.results.fit import Fit
from polylsq.results.fits import Fits
from polylsq.results.result import Result
from polylsq.rewriting.formulations import as_scripted
from polylsq.rewriting.program import Derivation, Program
from polylsq.solutions.comparison import Comparison
from polylsq.solutions.relaxation import Relaxation, relax
from polylsq.typeset.document import latex_document

SUFFIXES = {
    ".dat-s": "sdpa",
    ".sdpa": "sdpa",
    ".mat": "sedumi",
    ".plsq": "model",
    ".tex": "latex",
    ".json": "json",
    ".csv": "csv",
}


def format_of(path: PathLike, format: str | None) -> str:
    chosen = format or SUFFIXES.get(Path(path).suffix.lower())
    if chosen not in SUFFIXES.values():
        known = ", ".join(f"{name} ({suffix})" for suffix, name in SUFFIXES.items())
        raise ModelError(f"cannot tell which format {format or path} is; the formats are {known}")
    return str(chosen)


def export(
    thing: Problem | Program | Derivation | Relaxation | Certificate | Result | Fits | Comparison,
    path: PathLike,
    format: str | None = None,
    *,
    full: bool = False,
) -> None:
    """Write a file, in the format that `path`'s suffix names unless `format` does.

    "sdpa" and "sedumi" take a relaxation, or a model, which is relaxed at its least order. "model"
    takes a model, and "latex" a relaxation or a certificate too; `full` leaves nothing out of the
    LaTeX. "json" takes a result. "csv" and "latex" take the table of a fit, of `fit_each` or
    of `compare`.
    """
    chosen = format_of(path, format)
    if isinstance(thing, Fit | Fits | Comparison) and chosen in ("csv", "latex"):
        table = thing._summary() if full or chosen == "csv" else thing._shown()
        write_atomically(path, table.as_csv() if chosen == "csv" else table.as_document())
        return
    if isinstance(thing, Fits | Comparison) or chosen == "csv":
        raise ModelError(
            f"a {type(thing).__name__} cannot be written as {chosen}; tables are written as csv "
            "or latex"
        )
    if isinstance(thing, Result) != (chosen == "json"):
        raise ModelError(
            f"a {type(thing).__name__} cannot be written as {chosen}; json is the format of results"
        )
    if isinstance(thing, Derivation):
        thing = thing.programs[-1]
    if isinstance(thing, Relaxation) and chosen == "model":
        raise ModelError(
            "a model file cannot hold a relaxation; export its .program, or write .dat-s, "
            ".mat or .tex"
        )
    if isinstance(thing, Certificate) and chosen != "latex":
        raise ModelError(
            "a certificate is exported only as .tex; its .save writes the proof itself"
        )
    if isinstance(thing, Program) and not thing.is_least_squares and chosen == "model":
        raise ModelError("a model file cannot hold a psdp; write .dat-s, .mat or .tex")
    content: str | bytes
    if isinstance(thing, Result):
        content = result_text(thing)
    elif isinstance(thing, Certificate) or (isinstance(thing, Relaxation) and chosen == "latex"):
        content = latex_document(thing, full)
    elif isinstance(thing, Relaxation) or chosen in ("sdpa", "sedumi"):
        relaxation = thing if isinstance(thing, Relaxation) else relax(thing)
        content = sdpa_text(relaxation) if chosen == "sdpa" else sedumi_bytes(relaxation)
    elif chosen == "model":
        content = model_text(thing)
    else:
        is_open = isinstance(thing, Problem) and thing.parameters
        content = latex_document(thing if is_open else as_scripted(thing).derivation, full)
    write_atomically(path, content)
