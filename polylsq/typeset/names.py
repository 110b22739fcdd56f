"""Users' names and words in LaTeX. Whatever they hold, they stay text."""

import re
import unicodedata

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
} | dict(
    zip(
        "µϕϵϑϱςℓℏ∆Ω",
        "mu phi epsilon vartheta varrho varsigma ell hbar Delta Omega".split(),
    )
)
_LETTERS = {name: name for name in [*_GREEK.values(), "varphi", "varepsilon", "varpi", "nabla"]} | {
    "lamda": "lambda",
    "Lamda": "Lambda",
}
_ACCENTS = (
    "hat bar tilde dot ddot vec check breve widehat widetilde overline mathbf mathrm mathcal"
).split()
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉ₐₑₒₓᵢⱼₖₘₙₜ", "0123456789aeoxijkmnt")
_WORD = r"(?:\\[A-Za-z]+ ?|[A-Za-z0-9" + "".join(_GREEK) + "])+"
_SCRIPT = rf"{_WORD}(?:(?:, ?|[-+]){_WORD})*"
# Nothing else of a name is ever passed to TeX, and each command in it is looked up first.
_NAME = re.compile(
    rf"(?:\\(?P<accent>{'|'.join(_ACCENTS)})\{{(?P<under>{_WORD})\}}|(?P<stem>(?![0-9]){_WORD}))"
    rf"(?P<early>'*)(?:_(?:\{{(?P<braced>{_SCRIPT})\}}|(?P<bare>{_WORD}(?:_{_WORD})*)))?"
    rf"(?:(?P<late>'+)|\^(?P<upper>[*+-]|\{{(?:[*+-]|\({_WORD}\))\}}))?"
)
_PIECE = re.compile(r"\\([A-Za-z]+) ?|([A-Za-z]+)|(.)")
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


class _Unsafe(Exception):
    """A name holds a command that is not on our list."""


def _spelled(text: str, is_stem: bool) -> str:
    pieces = []
    for command, word, other in _PIECE.findall(text):
        letter = _LETTERS.get(command or word) or _GREEK.get(other)
        if command and not letter:
            raise _Unsafe
        plain = (
            rf"\mathit{{{word}}}" if is_stem and len(word) > 1 else word or other.replace("_", ",")
        )
        pieces.append(f"\\{letter} " if letter else plain)
    return "".join(pieces).rstrip()


def latex_name(name: str) -> str:
    """A variable's name: x1 and x[1] get a subscript, alpha its letter, anything odd an escape."""
    if indexed := _INDEXED.fullmatch(name):
        return with_subscript(latex_name(indexed[1]), indexed[2].replace(" ", ""))
    plain = re.sub(
        "[₀-ₜᵢⱼ]+", lambda low: "_" + low[0].translate(_SUBSCRIPTS), name.replace("′", "'")
    )
    if (
        len(plain) > 60
        or not (parts := _NAME.fullmatch(plain))
        or (parts["early"] and (parts["late"] or parts["upper"]))
    ):
        return escape(name)
    stem, lower = parts["stem"] or parts["under"], parts["braced"] or parts["bare"] or ""
    if not lower and parts["stem"] and (numbered := re.fullmatch(r"([^0-9]+)([0-9]+)", stem)):
        stem, lower = numbered.groups()
    try:
        text, lower = _spelled(stem, True), _spelled(lower, False)
        upper = "^{" + _spelled(parts["upper"].strip("{}"), False) + "}" if parts["upper"] else ""
    except _Unsafe:
        return escape(name)
    text = f"\\{parts['accent']}{{{text}}}" if parts["accent"] else text
    upper += parts["early"] + (parts["late"] or "")
    text += f"_{{{lower}}}" * bool(lower) + upper
    return "{" + "{}" * bool(parts["accent"]) + text + "}" if upper else text


def with_subscript(stem: str, subscript: str) -> str:
    """TeX drops braces that hold just an accent, so those hold an empty group too."""
    return (f"{{{{}}{stem}}}" if "_{" in stem else stem) + "_{" + subscript + "}"


def looks_of(latex: str) -> str:
    """The same for two names that a reader cannot tell apart."""
    plain = re.sub(r"\\mathit|[{} ]", "", latex.replace(r"\{", "(").replace(r"\}", ")"))
    return plain if "mathtt" in plain else re.sub(r"(_[^_]*)_", r"\1", plain)


def is_wordy(latex: str) -> bool:
    """Whether it could be read as a product."""
    stem = re.sub(
        r"\\(?:" + "|".join(_ACCENTS) + r"|mathit)\b|[{} ']", "", re.split(r"[_^]", latex)[0]
    )
    return len(re.findall(r"\\[A-Za-z]+|.", stem)) > 1 or "mathtt" in latex


def text_name(name: str) -> str:
    """In quotes if it could be read as a formula."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in name)
    stem = indexed[1] if (indexed := _INDEXED.fullmatch(shown)) else shown
    return f'"{shown}"' if re.search(r"[-+*/^() ]|^[0-9.]", stem) else shown
