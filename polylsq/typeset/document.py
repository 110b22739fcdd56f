"""A whole LaTeX document around a model."""

from collections.abc import Sequence

from polylsq.typeset.display import Displayable, latex

# An array cannot break across pages or shrink, so each row is set as a box of its own.
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath, amssymb, graphicx}
\setlength{\parindent}{0pt}
\newsavebox{\formula}
\newlength{\room}
\setlength{\room}{\dimexpr\textwidth-6em\relax}
\newcommand{\row}[2]{\sbox{\formula}{$\displaystyle #2$}\makebox[6em][l]{$#1$}%
  \ifdim\wd\formula>\room\resizebox{\room}{!}{\usebox{\formula}}\else\usebox{\formula}\fi
  \par\smallskip}
\begin{document}
"""


_CHARACTER = 0.19
"""In centimetres, as all lengths here: the width of a typewriter letter."""
_COLUMN_GAP = 0.45
_MARGINS = 4.0
_PAGE_WIDTHS = 21.0, 500.0
"""From A4 to nearly the most that TeX can measure."""


def table_document(lines: Sequence[str], widths: Sequence[int]) -> str:
    """A header and rows that break across pages, on paper as wide as the columns' characters."""
    needed = _CHARACTER * sum(widths) + _COLUMN_GAP * len(widths) + _MARGINS
    width = min(max(needed, _PAGE_WIDTHS[0]), _PAGE_WIDTHS[1])
    columns = ">{$}l<{$}" + ">{$}r<{$}" * (len(widths) - 1)
    return "\n".join(
        [
            r"\documentclass{article}",
            rf"\usepackage[paperwidth={width:.0f}cm, paperheight=29.7cm, margin=2cm]{{geometry}}",
            r"\usepackage{amsmath, amssymb, array, longtable}",
            r"\setcounter{LTchunksize}{1000}",  # Its columns then align in one run of LaTeX.
            r"\begin{document}",
            rf"\begin{{longtable}}{{{columns}}}",
            rf"{lines[0]} \\ \hline",
            *(rf"{line} \\" for line in lines[1:]),
            r"\end{longtable}",
            "\\end{document}\n",
        ]
    )


def latex_document(model: Displayable, full: bool) -> str:
    rows = []
    for line in latex(model, full=full).split("\n")[1:-1]:
        keyword, _, formula = line.partition(" & ")
        if formula.endswith("ex]"):
            formula = formula.rpartition(r" \\[")[0]
        rows.append(
            r"\medskip" * formula.startswith(r"\Downarrow") + rf"\row{{{keyword}}}{{{formula}}}"
        )
    return _PREAMBLE + "\n".join(rows) + "\n\\end{document}\n"
