"""The command's arguments."""

from __future__ import annotations

import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from typing import Any

from polylsq import __version__


def _assignment(text: str) -> tuple[str, str]:
    name, sign, value = text.rpartition("=")
    if not sign or not name:
        raise ArgumentTypeError(f"write NAME=VALUE, not {text!r}")
    return name.strip(), value


def _limit(text: str) -> tuple[str, int]:
    name, value = _assignment(text)
    return name, _count(value)


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def _add_command(commands: Any, name: str, summary: str) -> ArgumentParser:
    command: ArgumentParser = commands.add_parser(
        name, help=summary, description=summary, allow_abbrev=False
    )
    command._negative_number_matcher = re.compile(r"-(\.?\d|inf)")  # So that --box -1e3 1e3 works.
    command.add_argument("--box", nargs=2, metavar=("LOW", "HIGH"), help="bound every variable")
    command.add_argument("--encoding", help="the input's code page, if it is not Unicode")
    command.add_argument(
        "--limit",
        type=_limit,
        action="append",
        default=[],
        metavar="NAME=N",
        help="change a size limit",
    )
    return command


def _add_pins(command: ArgumentParser, order: bool = True) -> None:
    command.add_argument("--formulation", type=int, metavar="N", help="3, or one of 7 to 16")
    if order:
        command.add_argument("--order", type=int, metavar="W", help="the relaxation's order")


def _add_search(command: ArgumentParser) -> None:
    command.add_argument(
        "--tolerance", type=float, default=1e-6, help="relative gap (default 1e-6)"
    )
    command.add_argument(
        "--absolute-tolerance", type=float, default=0.0, metavar="GAP", help="default 0"
    )
    command.add_argument(
        "--time-limit", type=float, default=60.0, metavar="SECONDS", help="default 60"
    )
    command.add_argument(
        "--solver", default="cvxopt", help="cvxopt (default), clarabel or a PICOS solver"
    )
    command.add_argument("--seed", type=int, default=0, help="for the local search")
    command.add_argument("--json", action="store_true", help="print JSON")


def _add_solving(command: ArgumentParser, plots: list[str]) -> None:
    _add_pins(command)
    _add_search(command)
    add = command.add_argument
    add(
        "--start",
        type=_assignment,
        action="append",
        metavar="NAME=VALUE",
        help="one coordinate of a first point",
    )
    add(
        "--effort",
        choices=["point", "auto", "full"],
        default="auto",
        help="the best point alone; bounds while closing is in sight (default); or all that can be",
    )
    add("--all-minimizers", action="store_true", help="look for every minimizer")
    add("--prove", action=BooleanOptionalAction, help="check the bound in exact arithmetic")
    add("--certificate", metavar="FILE", help="prove the bound, and save the proof")
    add("--plot", metavar="FILE", help="write a picture (.png, .pdf or .svg)")
    add("--plot-kind", choices=plots, help="which picture")
    add("--progress", action=BooleanOptionalAction, help="show progress on standard error")
    where = command.add_mutually_exclusive_group()
    where.add_argument("--workers", type=_count, metavar="N", help="use N processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use a Dask cluster")


def _add_table(fit: ArgumentParser, required: bool) -> None:
    fit.add_argument(
        "--residual",
        "--model",
        required=required,
        action="append",
        help='"y ~ model", or a residual, in unknowns and column names',
    )
    fit.add_argument(
        "--power", type=int, default=2, help="the residual's even exponent (default 2)"
    )
    fit.add_argument("--weights", metavar="COLUMN", help="multiply each row's term by this column")
    fit.add_argument("--sigma", metavar="COLUMN", help="known standard deviations, or one number")
    fit.add_argument(
        "--loss",
        choices=["linear", "soft_l1", "huber", "cauchy", "arctan"],
        default="linear",
        help="a robust loss, against outliers",
    )
    fit.add_argument(
        "--f-scale", type=float, default=1.0, metavar="C", help="where the loss leaves the square"
    )
    fit.add_argument("--names", metavar="T,Y", help="the columns of a table without a header")
    fit.add_argument("--skip-missing", action="store_true", help="drop incomplete rows")
    fit.add_argument(
        "--comments",
        action=BooleanOptionalAction,
        default=True,
        help="skip lines that start with #",
    )
    fit.add_argument("--constraint", action="append", default=[], help='as in "0 <= a <= 1"')
    fit.add_argument("--unknowns", metavar="A,B", help="every other name must then be a column")
    fit.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,"
    )
    fit.add_argument("--sheet", help="the sheet of a workbook")
    fit.add_argument(
        "--skip-rows", type=int, default=0, metavar="N", help="ignore the first N lines"
    )
    fit.add_argument(
        "--bound",
        type=_assignment,
        action="append",
        default=[],
        metavar="NAME=LOW:HIGH",
        help="bound one unknown; an end may be left out",
    )
    fit.add_argument(
        "--column-sigma",
        type=_assignment,
        action="append",
        default=[],
        metavar="X=DX",
        help="a column that was measured too, and its deviations",
    )


def parser() -> ArgumentParser:
    top = ArgumentParser(
        prog="polylsq",
        description="Global least squares: the best point, and a bound that shows it.",
        epilog="Exit status: 0 for optimal or infeasible, 1 for an open gap, 2 for bad input.",
    )
    top.add_argument("--version", action="version", version=f"polylsq {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    model = "a model file or a PHCpack file"

    solve = _add_command(commands, "solve", "find the global minimum of a model")
    solve.add_argument("files", nargs="+", metavar="FILE", help=f"{model}; several make a batch")
    _add_solving(solve, ["landscape", "steps", "sparsity", "blocks"])

    fit = _add_command(commands, "fit", "fit a residual to the rows of a table")
    fit.add_argument(
        "file",
        metavar="DATA",
        help="a CSV, TSV or xlsx file, perhaps gzipped; - for standard input",
    )
    _add_table(fit, required=True)
    fit.add_argument(
        "--estimate",
        action="append",
        default=[],
        metavar="FORMULA",
        help="also print this formula in the unknowns, with its standard error",
    )
    fit.add_argument("--by", metavar="COLUMN", help="fit each label's rows apart, and print CSV")
    fit.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="write the table (.csv or .tex) or the result (.json)",
    )
    _add_solving(fit, ["curve", "components", "residuals", "profile", "landscape", "steps"])

    show = _add_command(commands, "show", "print a model, in any formulation")
    show.add_argument("file", metavar="FILE", help=model)
    _add_pins(show, order=False)
    show.add_argument("--latex", action="store_true", help="print LaTeX")
    show.add_argument("--derivation", action="store_true", help="show each rule's result")
    show.add_argument("--full", action="store_true", help="leave nothing out")
    show.add_argument("--plot", metavar="FILE", help="draw the sparsity pattern")

    compare = _add_command(
        commands, "compare", "tabulate the formulations: sizes, bounds and times"
    )
    compare.add_argument("file", metavar="FILE", help=model)
    compare.add_argument("--formulations", type=int, nargs="+", metavar="N", help="default: all")
    compare.add_argument(
        "--order", type=int, metavar="W", help="default, and at least: each one's least order"
    )
    compare.add_argument(
        "--prune", action=BooleanOptionalAction, default=True, help="--no-prune is the paper's (19)"
    )
    compare.add_argument("--plot", metavar="FILE", help="draw the block sizes")
    _add_search(compare)

    export = _add_command(
        commands, "export", "write a model, its SDP or its result for another tool"
    )
    export.add_argument("file", metavar="FILE", help=model)
    target = export.add_mutually_exclusive_group(required=True)
    target.add_argument(
        "target", nargs="?", metavar="OUTPUT", help=".dat-s, .mat, .plsq, .tex or .json"
    )
    target.add_argument("-o", "--output", help="the same as OUTPUT")
    export.add_argument(
        "--format", choices=["sdpa", "sedumi", "model", "latex", "json"], help="default: by suffix"
    )
    export.add_argument("--full", action="store_true", help="leave nothing out of the LaTeX")
    _add_pins(export)

    verify = _add_command(commands, "verify", "check a certificate in exact arithmetic")
    verify.add_argument("file", metavar="MODEL", help=f"{model}; with --model, a fit's table")
    _add_table(verify, required=False)
    verify.add_argument("certificate", metavar="CERTIFICATE")
    verify.add_argument("--json", action="store_true", help="print JSON")
    return top
