"""Text that the standard output can show."""

import sys

_PLAIN = {
    **dict(zip("≥≤⪰∈…⋮⋱‖", (">=", "<=", ">=", "in", "...", ":", ".", "||"))),
    **dict(zip("⇓Σ≠ᵀ±×", ("=>", "sum", "!=", "'", "+/-", "x"))),
    **dict.fromkeys("⎡⎢⎣", "["),
    **dict.fromkeys("⎤⎥⎦", "]"),
}


def for_terminal(text: str) -> str:
    """Where the stream lacks one of our signs it is spelt in ASCII, and a name is escaped."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        text.encode(encoding)
    except LookupError:
        return text
    except UnicodeError:
        spelled = "".join(c if c.encode(encoding, "ignore") else _PLAIN.get(c, c) for c in text)
        return spelled.encode(encoding, "backslashreplace").decode(encoding)
    return text
