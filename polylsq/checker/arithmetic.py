"""The checker's own exact arithmetic. It uses the standard library alone, and the clock
only to give up.

A polynomial is a dict from monomials, which are sorted tuples of variable numbers, to fractions.
An interval's open end is an infinite float; no other float occurs.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from polylsq.deadline import checkpoint

Poly = dict[tuple[int, ...], Fraction]
Extended = Fraction | float
Interval = tuple[Extended, Extended]

ZERO = Fraction(0)
UNIT: Poly = {(): Fraction(1)}


def _integers(values: Iterable[Fraction]) -> tuple[list[int], int]:
    """Numerators over a common denominator. Integers are much faster than fractions."""
    fractions = list(values)
    common = math.lcm(*(value.denominator for value in fractions))
    return [value.numerator * (common // value.denominator) for value in fractions], common


def sum_of_products(pairs: Iterable[tuple[Poly, Poly]]) -> Poly:
    """Σ left·right."""
    scaled = [(p, *_integers(p.values()), q, *_integers(q.values())) for p, q in pairs]
    common = math.lcm(*(below * under for _, _, below, _, _, under in scaled))
    total: dict[tuple[int, ...], int] = defaultdict(int)
    for p, tops, below, q, others, under in scaled:
        factor = common // (below * under)
        for left, a in zip(p, tops):
            checkpoint()
            a *= factor
            for right, b in zip(q, others):
                total[tuple(sorted(left + right))] += a * b
    return {monomial: Fraction(value, common) for monomial, value in total.items() if value}


def combine(parts: Iterable[tuple[Fraction | int, Poly]]) -> Poly:
    """Σ number·polynomial."""
    return sum_of_products(({(): Fraction(number)}, poly) for number, poly in parts)


def power(poly: Poly, exponent: int) -> Poly:
    if exponent < 0:
        raise ValueError("a polynomial has no negative power")
    result = poly if exponent else UNIT
    for _ in range(exponent - 1):
        result = sum_of_products([(result, poly)])
    return result


def quadratic_form(
    gram: Sequence[Sequence[Fraction]], left: Sequence[Poly], right: Sequence[Poly]
) -> Poly:
    """Σ gram[i][j]·left[i]·right[j]."""
    tops, common = _integers(value for poly in right for value in poly.values())
    rows, stream = [], iter(tops)
    whole = [[(monomial, next(stream)) for monomial in poly] for poly in right]
    for entries in gram:
        checkpoint()
        factors, below = _integers(entries)
        row: dict[tuple[int, ...], int] = defaultdict(int)
        for factor, terms in zip(factors, whole):
            for monomial, value in terms:
                row[monomial] += factor * value
        rows.append({monomial: Fraction(value, below * common) for monomial, value in row.items()})
    return sum_of_products(zip(left, rows))


def shift(poly: Poly, centre: Mapping[int, Fraction]) -> Poly:
    """u ↦ poly(centre + u), one variable at a time by the binomial theorem."""
    tops, common = _integers(poly.values())
    terms = dict(zip(poly, tops))
    for variable in {v for monomial in poly for v in monomial if centre.get(v)}:
        checkpoint()
        p, q = centre[variable].as_integer_ratio()
        highest = max(monomial.count(variable) for monomial in terms)
        moved: dict[tuple[int, ...], int] = defaultdict(int)
        for monomial, value in terms.items():
            count = monomial.count(variable)
            first = monomial.index(variable) if count else 0
            for k in range(count + 1):
                factor = math.comb(count, k) * p**k * q ** (highest - k)
                moved[monomial[:first] + monomial[first + k :]] += value * factor
        terms, common = moved, common * q**highest
    return {monomial: Fraction(value, common) for monomial, value in terms.items() if value}


def flow_rate(poly: Poly, field: Mapping[int, Poly]) -> Poly:
    """The derivative along a field, which gives each variable's rate as a polynomial."""
    return sum_of_products(
        ({monomial[:k] + monomial[k + 1 :]: value}, field[variable])
        for monomial, value in poly.items()
        for k, variable in enumerate(monomial)
        if variable in field
    )


def is_semidefinite(matrix: Sequence[Sequence[Fraction]]) -> bool:
    """Whether a symmetric matrix is positive semidefinite."""
    if _exceeds_a_square(matrix):
        return True
    rows = [list(row) for row in matrix]  # A ⪰ 0 exactly when its Schur complement is.
    while rows:
        checkpoint()
        (pivot, *border), *rest = rows
        if pivot < 0 or (pivot == 0 and any(border)):
            return False
        rows = [
            [x - a * b / (pivot or 1) for x, b in zip(r[1:], border)] for r, a in zip(rest, border)
        ]
    return True


def _exceeds_a_square(matrix: Sequence[Sequence[Fraction]]) -> bool:
    """A quick proof: scaled and rounded, the matrix is LLᵀ plus a diagonally dominant rest."""
    size = len(matrix)
    if any(matrix[k][k] <= 0 for k in range(size)):
        return False
    lengths = [
        row[k].numerator.bit_length() - row[k].denominator.bit_length()
        for k, row in enumerate(matrix)
    ]
    # Scale line k by 2^bits[k], to a diagonal near 2^200. Rounding down then errs by less than 1.
    bits = [100 - length // 2 for length in lengths]
    lower: list[list[int]] = []
    slack = [-size] * size
    for i, entries in enumerate(matrix):
        checkpoint()
        row: list[int] = []
        for j, entry in enumerate(entries[: i + 1]):
            up = bits[i] + bits[j]
            rest = (entry.numerator << max(up, 0)) // (entry.denominator << max(-up, 0))
            rest -= sum(a * b for a, b in zip(row, lower[j] if j < i else row))
            if j < i:
                row.append(rest // lower[j][j])
                slack[i] -= rest % lower[j][j]
                slack[j] -= rest % lower[j][j]
            elif rest > 2**121:
                row.append(math.isqrt(rest - 2**120))
                slack[i] += rest - row[i] ** 2
            else:
                return False
        lower.append(row)
    return min(slack, default=0) >= 0


def exceeds_a_sparse_square(
    parts: Iterable[tuple[Fraction, Poly]],
    bits: Mapping[int, int],
    columns: Iterable[Sequence[Sequence[int]]],
) -> bool:
    """Whether the quadratic Σ number·polynomial, less the squares of some linear forms, has a
    diagonally dominant matrix. Line −1 is the constant's, and line k is scaled by 2^bits[k].

    Each part of an entry is rounded down to an integer, which errs by less than 1.
    """
    rest: dict[tuple[int, int], int] = defaultdict(int)
    slack: dict[int, int] = defaultdict(int)
    for number, poly in parts:
        checkpoint()
        for monomial, value in poly.items():
            i, j = (-1, -1, *monomial)[-2:]
            up = bits[i] + bits[j] - (i != j)
            top, bottom = number.numerator * value.numerator, number.denominator * value.denominator
            rest[i, j] += (top << max(up, 0)) // (bottom << max(-up, 0))
            slack[i] -= 1
            slack[j] -= 1
    for column in columns:
        entries = sorted({pair[0]: pair[1] for pair in column}.items())
        for k, (i, a) in enumerate(entries):
            checkpoint()
            for j, b in entries[k:]:
                rest[i, j] -= a * b
    for (i, j), entry in rest.items():
        slack[i] += entry if i == j else -abs(entry)
        slack[j] -= 0 if i == j else abs(entry)
    return min(slack.values(), default=0) >= 0


def _times(a: Extended, b: Extended) -> Extended:
    if isinstance(a, float) or isinstance(b, float):
        return 0 if a == 0 or b == 0 else math.inf if (a > 0) == (b > 0) else -math.inf
    return a * b


def _total(values: Iterable[Extended]) -> Extended:
    """A sum of lower bounds, of which none is +∞."""
    parts = list(values)
    return -math.inf if any(isinstance(part, float) for part in parts) else sum(parts)


def _range_of_term(
    ends: Interval, monomial: tuple[int, ...], box: Mapping[int, Interval]
) -> Interval:
    for variable, count in Counter(monomial).items():
        low, high = box[variable]
        powers = [low**count, high**count] + [0] * (low < 0 < high)
        products = [_times(end, factor) for end in ends for factor in powers]
        ends = min(products), max(products)
    return ends


def _least_of_parabola(linear: int, square: Fraction, interval: Interval) -> Extended:
    low, high = interval
    if square > 0:
        at = Fraction(min(max(-linear / (2 * square), low), high))
        return at * (linear + square * at)
    slopes = [
        (_times(square, end) or linear) if isinstance(end, float) else linear + square * end
        for end in interval
    ]
    return min(map(_times, interval, slopes))


def by_powers(poly: Poly, variable: int) -> dict[int, Poly]:
    """The aₖ in poly = Σ aₖ·uᵏ, for one variable u."""
    parts: dict[int, Poly] = {0: {}}
    for monomial, value in poly.items():
        rest = tuple(v for v in monomial if v != variable)
        parts.setdefault(len(monomial) - len(rest), {})[rest] = value
    return parts


def enclosure(poly: Poly, box: Mapping[int, Interval], factor: int | None = None) -> Interval:
    """An interval that holds the polynomial's values, perhaps by enclosing each aₖ in Σ aₖ·uᵏ."""
    if factor is None:
        return lowest(poly, box), -lowest({m: -value for m, value in poly.items()}, box)
    ranges = [
        _range_of_term(enclosure(part, box), (factor,) * k, box)
        for k, part in by_powers(poly, factor).items()
    ]
    return _total(low for low, _ in ranges), -_total(-high for _, high in ranges)


def lowest(poly: Poly, box: Mapping[int, Interval]) -> Extended:
    """A lower bound on a polynomial over a box.

    Each variable's terms a·u + b·u² are minimized exactly. The other terms are bounded in two ways,
    and the better counts: each by interval arithmetic; or, where |u| ≤ r, by the inequality of
    means, |uᵅ| ≤ rᵅ·Σ (αⱼ/|α|)(uⱼ/rⱼ)², which only lowers the b's.
    """
    variables = {variable for monomial in poly for variable in monomial}
    degree = max(map(len, poly), default=0)
    # In units that make every end and coefficient an integer, the work is several times faster.
    unit = math.lcm(
        *(Fraction(e).denominator for v in variables for e in box[v] if not isinstance(e, float))
    )
    box = {v: (_in_units(box[v][0], unit), _in_units(box[v][1], unit)) for v in variables}
    tops, common = _integers(poly.values())
    whole = {monomial: top * unit ** (degree - len(monomial)) for monomial, top in zip(poly, tops)}

    def parabolas(lowering: Mapping[int, Fraction]) -> Extended:
        pairs = (
            (whole.get((v,), 0), whole.get((v, v), 0) - lowering.get(v, ZERO), v) for v in variables
        )
        return _total([whole.get((), 0), *(_least_of_parabola(a, b, box[v]) for a, b, v in pairs)])

    others = {m: top for m, top in whole.items() if len(m) > 2 or len(set(m)) > 1}
    least = {m: _range_of_term((top, top), m, box)[0] for m, top in others.items()}
    best = _total([parabolas({}), _total(least.values())])
    radii = {v: max(-low, high) for v, (low, high) in box.items()}
    harmful = [m for m in others if least[m] < 0]
    if harmful and not any(isinstance(radii[v], float) for m in harmful for v in m):
        shares, parts = Counter[int](), math.lcm(*map(len, harmful))
        for monomial in harmful:
            size = abs(others[monomial]) * math.prod(int(radii[v]) for v in monomial)
            for variable in monomial:
                shares[variable] += size * (parts // len(monomial))
        best = max(
            best, parabolas({v: Fraction(n, parts * int(radii[v]) ** 2) for v, n in shares.items()})
        )
    return best if isinstance(best, float) else Fraction(best) / (common * unit**degree)


def _in_units(end: Extended, unit: int) -> Extended:
    return end if isinstance(end, float) else int(end * unit)
