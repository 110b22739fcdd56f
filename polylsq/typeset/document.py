"""A whole LaTeX document around a model."""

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


def table_document(array: str) -> str:
    return _PREAMBLE + f"\\[\n{array}\n\\]\n" + "\\end{document}\n"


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
