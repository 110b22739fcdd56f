"""The exceptions that polylsq raises on purpose."""

from collections.abc import Iterator
from contextlib import contextmanager


class ModelError(ValueError):
    """Input was refused. The message names the term, line or cell, and the cause."""


class CertificateError(ModelError):
    """A certificate does not prove its claim about the problem."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any refusal raised inside."""
    try:
        yield
    except ModelError as error:
        raise type(error)(f"{place}: {error}") from None


def shorten(thing: object, width: int = 70) -> str:
    """Quote user input in a message without flooding it."""
    try:
        text = str(thing)
    except (RecursionError, ValueError):  # Too deep or too many digits to print.
        return "(too long to show)"
    return text if len(text) <= width else text[: width - 1] + "…"
