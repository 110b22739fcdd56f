"""From a file's bytes to text, whichever way it was saved."""

from __future__ import annotations

import codecs
import re
import unicodedata
from typing import NamedTuple

from polylsq.errors import ModelError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PADDING = re.compile(b"\x00{4,}")
_CONTROLS = re.compile("[\x01-\x08\x0e-\x1f]")


class Decoded(NamedTuple):
    text: str
    guessed: bool
    """Whether the bytes are in some code page, so that letters outside ASCII may be wrong."""


def decode(content: bytes, encoding: str | None = None) -> Decoded:
    """Text with plain line ends. A byte-order mark decides the encoding, if there is one."""
    named = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    head = content[:2000]
    if named is None and _PADDING.sub(b"", head).count(0) > len(head) / 5:
        # UTF-16 puts a zero byte beside each ASCII letter.
        named = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text, guessed = content.decode(named or "utf-8"), False
    except LookupError:
        raise ModelError(f"there is no text encoding {encoding!r}; try cp1252 or utf-8") from None
    except UnicodeError as error:
        if named is not None:
            raise ModelError(f"it is not valid {named}: {error}") from None
        text, guessed = content.decode("cp1252", errors="replace"), True
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        if _CONTROLS.search(text) or not text.strip("\x00 \r\n"):
            raise ModelError("it is not a text file")
        # Instruments pad fields of a fixed width. A space keeps what is on either side apart.
        text = re.sub("\x00+", " ", text)
    return Decoded(plain_lines(text), guessed)


def plain_lines(text: str) -> str:
    """One kind of line end, and accents composed, so that equal names compare equal."""
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))
