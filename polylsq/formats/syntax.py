"""Parsing by the grammar in grammar/model.lark, with errors that say where and what was
expected."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from pathlib import Path

from lark import Lark, Token, Tree
from lark.exceptions import UnexpectedCharacters, UnexpectedInput, UnexpectedToken
from lark.lark import PostLex

from polylsq.errors import ModelError, located, shorten
from polylsq.size_limits import enforce

Syntax = Tree[Token]

_WORDS = {
    "a number": ("NUMBER", "IMAGINARY"),
    "a name": ("NAME", "QUOTED"),
    "an operator": ("TIMES", "OVER", "_POWER", "SUPERSCRIPT"),
    "a sign": ("PLUS", "MINUS"),
    "a comparison": ("AT_MOST", "AT_LEAST"),
    "'='": ("EQUAL",),
    "'~'": ("TILDE",),
    "'('": ("_OPEN",),
    "')'": ("_CLOSE",),
    "'['": ("_OPEN_SQUARE",),
    "']'": ("_CLOSE_SQUARE",),
    "','": ("_COMMA",),
    "';'": ("_SEMICOLON",),
    "'..'": ("_DOTS",),
    "'>>'": ("_THEN",),
    "'for'": ("_FOR",),
    "'in'": ("_IN",),
    "a statement (param, var, minimize, subject to, rewrite)": ("_VAR",),
    "the end of the line": ("_NEWLINE",),
}
_CONTINUING = {
    "PLUS",
    "MINUS",
    "TIMES",
    "OVER",
    "_POWER",
    "_COMMA",
    "_THEN",
    "_MINIMIZE",
    "EQUAL",
    "AT_MOST",
    "AT_LEAST",
}


class _Lines(PostLex):
    """Drops the line ends that do not end a statement, and limits the depth of brackets."""

    always_accept = ("_NEWLINE",)

    def __init__(self, statements: bool) -> None:
        self.statements = statements

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        opened: list[Token] = []
        continuing = False
        for token in stream:
            if token.type in ("_OPEN", "_OPEN_SQUARE"):
                opened.append(token)
                with located(place(token)):
                    enforce("nesting", len(opened), "the depth of brackets")
            elif token.type in ("_CLOSE", "_CLOSE_SQUARE"):
                del opened[-1:]
            if token.type != "_NEWLINE":
                continuing = token.type in _CONTINUING or (continuing and token.type == "_COLON")
                yield token
            elif self.statements and not opened and not continuing:
                yield token
        if opened:
            raise ModelError(
                f"{place(opened[-1])}: this '{opened[-1]}' is never closed; expected its partner"
            )


@cache
def _parser(statements: bool) -> Lark:
    package = Path(__file__).parents[1]
    # A wheel carries the grammar inside the package; a checkout has it at the top.
    folder = package / "grammar" if (package / "grammar").is_dir() else package.parent / "grammar"
    return Lark(
        (folder / "model.lark").read_text(encoding="utf-8"),
        parser="lalr",
        start=["model"] if statements else ["system", "formula", "condition", "law"],
        postlex=_Lines(statements),
    )


def parse_text(text: str, start: str) -> Syntax:
    """The syntax tree of a model, system, formula or condition."""
    enforce("file_bytes", len(text), "the length of the text")
    try:
        return _parser(start == "model").parse(text + "\n", start)
    except UnexpectedInput as error:
        raise ModelError(_explained(error, text)) from None


def _explained(error: UnexpectedInput, text: str) -> str:
    lines = text.rstrip().split("\n")
    line, column = error.line, error.column
    expected: set[str] = set()
    found = "the end of the text"
    if isinstance(error, UnexpectedCharacters):
        expected, found = set(error.allowed or ()), repr(error.char)
    elif isinstance(error, UnexpectedToken):
        expected = set(error.accepts or error.expected)
        if error.token.type == "$END":
            line, column = len(lines), len(lines[-1]) + 1
        else:
            found = "the end of the line" if error.token == "\n" else repr(shorten(error.token, 20))
    words = [word for word, names in _WORDS.items() if not expected.isdisjoint(names)]
    wanted = (
        ", ".join(words[:-1]) + " or " * (len(words) > 1) + "".join(words[-1:]) or "nothing more"
    )
    source = lines[line - 1].replace("\t", " ") if 0 < line <= len(lines) else ""
    first = max(0, column - 50)
    excerpt = "".join(c if c.isprintable() else "?" for c in source[first : column + 30])
    message = f"line {line}, column {column}: expected {wanted}, but found {found}"
    return f"{message}\n  {excerpt}\n  {'^':>{max(column - first, 1)}}"


def place(node: Syntax | Token) -> str:
    """The line and column of a node's first token."""
    while isinstance(node, Tree):
        node = next(child for child in node.children if child is not None)
    return f"line {node.line}, column {node.column}"


def tokens(node: Syntax) -> Iterator[Token]:
    """The node's tokens from left to right."""
    pending: list[Syntax | Token] = [node]
    while pending:
        item = pending.pop()
        if isinstance(item, Tree):
            pending.extend(reversed(item.children))
        elif item is not None:
            yield item
