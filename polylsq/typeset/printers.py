"""SymPy printers that escape names and show numbers as they were typed."""

from decimal import Decimal
from fractions import Fraction

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from polylsq.algebra.numbers import as_rational
from polylsq.algebra.symbolic import name_of
from polylsq.typeset.names import latex_name

_LONGEST_FRACTION = 10**18


def decimal_text(number: Fraction) -> str | None:
    """The number as a finite decimal, if it is one."""
    places = number.denominator.bit_length()
    if 10**places % number.denominator:
        return None
    digits = Decimal(abs(number.numerator) * 10**places // number.denominator).as_tuple().digits
    while places and digits[-1] == 0 and len(digits) > 1:
        digits, places = digits[:-1], places - 1
    return str(Decimal((number < 0, digits, -places if number else 0))).lower()


def readable(expression: sp.Expr, rounded: bool) -> sp.Expr:
    """Show 83/100 as 0.83; if `rounded`, show fractions too long to read by six digits."""
    changes = {}
    for number in expression.atoms(sp.Rational):
        if rounded and max(abs(number.p), number.q) > _LONGEST_FRACTION:
            changes[number] = sp.Float(f"{Decimal(number.p) / Decimal(number.q):.5e}", 15)
        elif number.q >= 10 and abs(number.p) < 10**15 and 10**15 % number.q == 0:
            decimal = sp.Float(number.p / number.q)
            if as_rational(decimal) == Fraction(number.p, number.q):
                changes[number] = decimal
    return expression.xreplace(changes)


class TextPrinter(StrPrinter):  # type: ignore[misc]
    """Terminal text, with ^ for powers."""

    def _print_Float(self, number: sp.Float) -> str:
        return decimal_text(as_rational(number) or Fraction()) or ""

    def _print_Symbol(self, symbol: sp.Expr) -> str:
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in name_of(symbol))

    _print_Indexed = _print_Dummy = _print_Symbol

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        if power.exp.is_Integer and power.exp > 0:
            base = self._print(power.base)
            bare = power.base.is_Symbol or power.base.is_Indexed or power.base is sp.pi
            return f"{base}^{power.exp}" if bare else f"({base})^{power.exp}"
        return str(super()._print_Pow(power, rational))


class MathPrinter(LatexPrinter):  # type: ignore[misc]
    """LaTeX. Names never reach the output unescaped."""

    printmethod = "_polylsq_latex"  # Indexed prints itself otherwise, unescaped.

    def _print_Float(self, number: sp.Float) -> str:
        mantissa, _, exponent = TextPrinter()._print_Float(number).partition("e")
        return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else mantissa

    def _print_Symbol(self, symbol: sp.Expr, style: str = "plain") -> str:
        return latex_name(name_of(symbol))

    _print_Indexed = _print_Dummy = _print_RandomSymbol = _print_Symbol
