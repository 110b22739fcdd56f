"""Users' names and words in LaTeX. Whatever they hold, they stay text."""

import re
import unicodedata

import sympy as sp

_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)?")
_INDEXED = re.compile(r"(.+)\[(-?[0-9]+(?:, ?-?[0-9]+)*)\]", re.DOTALL)
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_GREEK = {
    unicodedata.lookup(
        f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER "
        + name.upper().replace("LAMBDA", "LAMDA")
    ): name
    for name in _GREEK_NAMES.split()
}
# These work in mathematics mode in both pdflatex and MathJax, unlike their text-mode forms.
_ESCAPES = {
    **{character: "\\" + character for character in "_%$&#{} "},
    **{character: "{" + character + "}" for character in "<>+-=*/|,;:[]"},
    **{letter: "{\\" + name + "}" for letter, name in _GREEK.items()},
    "\\": r"{\backslash}",
    "^": r"{\wedge}",
    "~": r"{\sim}",
    "'": r"{\prime}",
}


def escape(text: str) -> str:
    """Any text as LaTeX for mathematics mode, in typewriter type."""
    pieces = (
        _ESCAPES.get(c, c if c.isascii() and c.isprintable() else f"(U{{+}}{ord(c):04X})")
        for c in text
    )
    return r"\mathtt{" + "".join(pieces) + "}"


def latex_name(name: str) -> str:
    """A variable's name: x1 and x[1] get a subscript, alpha its letter, anything odd an escape."""
    if indexed := _INDEXED.fullmatch(name):
        stem = latex_name(indexed[1])
        return (stem if len(stem) == 1 else "{" + stem + "}") + "_{" + indexed[2] + "}"
    spelled = _GREEK.get(name[:1], name[:1]) + name[1:]
    if not _PLAIN.fullmatch(spelled):
        return escape(name)
    stem, _, subscript = spelled.partition("_")
    if not subscript and (numbered := re.fullmatch(r"([A-Za-z]+)([0-9]+)", stem)):
        stem, subscript = numbered.groups()
    if stem in _GREEK.values():
        stem = str(sp.latex(sp.Symbol(stem)))
    elif len(stem) > 1:
        stem = r"\mathit{" + stem + "}"
    return f"{stem}_{{{subscript}}}" if subscript else stem
