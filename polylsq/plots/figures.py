"""Making and saving figures."""

from __future__ import annotations

import io
from functools import cache
from pathlib import Path
from typing import Any

from polylsq.errors import ModelError
from polylsq.extras import require
from polylsq.files import PathLike, write_atomically

BLUE, ORANGE, GREY = "#1f5fa8", "#d9730d", "#c9ced6"


@cache
def _figure_class() -> Any:
    """A figure that shows itself in a notebook, without pyplot's global state."""
    figure = require("matplotlib.figure", "plot").Figure
    return type("Figure", (figure,), {"_repr_png_": lambda self: _rendered(self, "png")})


def _rendered(figure: Any, kind: str) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=kind)
    return stream.getvalue()


def new_figure(size: tuple[float, float]) -> Any:
    return _figure_class()(figsize=size, dpi=100, layout="constrained")


def legend_below(axes: Any, columns: int, **options: Any) -> None:
    """It belongs to the axes, since the figure may be the user's."""
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=columns, frameon=False, **options
    )


def new_axes(
    ax: Any, title: str, across: str, up: str, size: tuple[float, float] = (6.4, 4.0)
) -> Any:
    """The user's axes, or else those of a new figure."""
    if ax is not None and not hasattr(ax, "set_title"):
        raise ModelError(f"ax must be matplotlib axes, not {type(ax).__name__}")
    axes = new_figure(size).subplots() if ax is None else ax
    axes.set_title(title, loc="left", parse_math=False)
    # A $ in a variable's name must not start a formula.
    axes.set_xlabel(across, parse_math=False)
    axes.set_ylabel(up, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def check_target(path: PathLike) -> str:
    """The picture format that the path's suffix names."""
    kind = Path(path).suffix.lower().removeprefix(".")
    known = require("matplotlib.backend_bases", "plot").FigureCanvasBase.get_supported_filetypes()
    if kind not in known or kind == "pgf":
        raise ModelError(
            f"cannot tell which picture format {path} is; end it in .png, .pdf or .svg"
        )
    return kind


def save(figure: Any, path: PathLike) -> None:
    """Write a figure atomically, in the format that the path's suffix names."""
    write_atomically(path, _rendered(figure, check_target(path)))
