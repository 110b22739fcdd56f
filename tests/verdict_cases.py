"""Seeded problems of the kinds that tempt a false verdict, with exact answers by construction or
from SymPy."""

import itertools
import math
import random
from dataclasses import dataclass
from fractions import Fraction

import sympy as sp

import polylsq as pl
from polylsq import Residual, rules
from tests.exact_minima import real_roots

x, y = sp.symbols("x y")
KINDS = []
INFINITELY_MANY = []


@dataclass
class Case:
    """`minimum` is None if nothing is feasible, and `minimizers` if the infimum is not attained."""

    model: object
    minimum: sp.Expr | None
    minimizers: list | None
    closable: bool = True
    start: list | None = None

    @property
    def problem(self):
        return getattr(self.model, "problem", self.model)

    @property
    def is_held_by_doubles(self):
        """Whether some minimizer's doubles have a value within the tolerance."""
        if self.minimum is None or self.minimizers is None:
            return self.minimum is None
        try:
            values = [self.problem.value([*map(float, point)]) for point in self.minimizers]
        except pl.ModelError:  # Rounding has left the domain.
            return False
        return (
            self.minimum == 0 or not values or any(abs(v / self.minimum - 1) < 1e-7 for v in values)
        )


def kind(build):
    KINDS.append(build)
    return build


def _fraction(dice, size=9):
    return sp.Rational(dice.randint(-size, size), dice.choice([1, 1, 2, 3, 7]))


def _in_one_variable(residuals):
    objective = sp.Poly(sum(f**2 for f in residuals), x)
    values = {root: objective(root) for root in real_roots(objective.diff(x).as_expr(), x)}
    least = min(values.values())
    lowest = [[root] for root, value in values.items() if value <= least * (1 + sp.S(10) ** -25)]
    return Case(pl.Problem(residuals), least, lowest)


@kind
def distant_and_multiple_roots(dice):
    roots = sorted({_fraction(dice) * 10 ** dice.randint(0, 5) for _ in range(dice.randint(2, 4))})
    residual = sp.prod((x - root) ** dice.choice([1, 1, 2, 3, 5]) for root in roots)
    if dice.random() < 0.5:
        return Case(pl.Problem([residual]), 0, [[root] for root in roots])
    return Case(pl.Problem([residual, y - x / 3]), 0, [[root, root / 3] for root in roots])


@kind
def sign_choices(dice):
    v = sp.symbols(f"v:{dice.randint(2, 6)}")
    sizes = [sp.Rational(dice.randint(2, 9), 2) for _ in v]
    squares = [s**2 - size**2 for s, size in zip(v, sizes)]
    match dice.randrange(3):
        case 0:
            problem, minimum = pl.Problem(squares), 0
        case 1:
            problem = pl.Problem(v, [sp.Eq(f, 0) for f in squares])
            minimum = sum(size**2 for size in sizes)
        case _:  # (s² − a²)² + s² is least at s² = a² − 1/2.
            problem, minimum = pl.Problem([*squares, *v]), sum(a**2 - sp.S(1) / 4 for a in sizes)
            sizes = [sp.sqrt(size**2 - sp.S.Half) for size in sizes]
    return Case(problem, minimum, [*map(list, itertools.product(*([a, -a] for a in sizes)))])


@kind
def singular_matrices(dice):
    """A congruence hides a diagonal matrix, whose constraints are plain."""
    a, b, p, q = (_fraction(dice) for _ in range(4))
    p = dice.choice([a, p])
    extra = dice.choice([[], [0], [1], [-1], [a - x], [a - x - 1]])
    diagonal = sp.diag(x - a, y - b, *extra)
    mixing = sp.eye(diagonal.rows)
    if dice.random() < 0.5:
        mixing[0, -1], mixing[1, 0] = dice.randint(-2, 2), dice.randint(-2, 2) * (diagonal.rows > 2)
    problem = pl.Problem([x - p, y - q], [pl.PSD((mixing * diagonal * mixing.T).expand())])
    if extra in ([-1], [a - x - 1]):
        return Case(problem, None, None)
    best = [a if extra == [a - x] else max(a, p), max(b, q)]
    return Case(problem, (best[0] - p) ** 2 + (best[1] - q) ** 2, [best])


@kind
def far_origins(dice):
    origin = dice.choice([-1, 1]) * (10 ** dice.randint(3, 12) + dice.randint(0, 9))
    u = x - origin
    match dice.randrange(4):
        case 0:
            return _in_one_variable([u**2 - dice.randint(1, 9), (u - _fraction(dice)) / 2])
        case 1:  # The nearest point of a circle of radius 5 to a point at distance 10 or 15.
            k = dice.randint(2, 3)
            problem = pl.Problem([u - 3 * k, y - 4 * k], [sp.Eq(u**2 + y**2, 25)])
            return Case(problem, 25 * (k - 1) ** 2, [[origin + 3, 4]])
        case 2:
            gap = sp.S(10) ** -dice.randint(1, 12)
            return Case(pl.Problem([y - 1], [u**2 + y**2 + gap <= 0]), None, None)
    unknowns = sp.symbols(f"a:{dice.randint(2, 4)}")
    times = [origin + 60 * k for k in range(6)]
    matrix = sp.Matrix([[t**k for k in range(len(unknowns))] for t in times])
    data = sp.Matrix([dice.randint(-9, 9) for _ in times])
    best = (matrix.T * matrix).solve(matrix.T * data)
    problem = pl.Problem(matrix * sp.Matrix(unknowns) - data)
    return Case(problem, sum(r**2 for r in matrix * best - data), [list(best)])


@kind
def near_roots(dice):
    scale, miss = 10 ** dice.randint(0, 8), sp.S(10) ** -dice.randint(1, 12)
    base = (x - _fraction(dice) * scale) * (x - 10 * scale)
    return _in_one_variable(
        dice.choice([[base, base + miss], [base**2 + miss], [base, miss * x - 1]])
    )


@kind
def infima_at_infinity(dice):
    a, b, c = _fraction(dice), _fraction(dice), dice.randint(0, 3)
    u, v, size = x - a, y - b, sp.Rational(dice.randint(1, 9), 2)
    residuals, infimum = dice.choice(
        [
            ([u * v - size, u - c, u + c], 2 * c**2),
            ([u * v - size, u**2 + c], c**2),
            ([u**2 - v**2 - size, u - v], 0),
            ([(u + v) * v - size, u + v], 0),
        ]
    )
    return Case(pl.Problem(residuals), infimum, None)


@kind
def users_rules(dice):
    """The wrong inequality fails only in a window too narrow for the rule's own sample points."""
    centre, right = dice.randint(20, 40), dice.random() < 0.5

    @rules.term_rule
    def with_inequality(term, new):
        s = new(term.residual)
        inequality = s + (1 if right else 0) >= 0
        return term.weight * Residual(s) ** term.exponent, [sp.Eq(s, term.residual), inequality]

    case = _in_one_variable([(x - centre) ** 2 - 1, (x - centre) * dice.randint(1, 3)])
    rule = with_inequality.where(lambda term: term.index == 0)
    return Case(rule(case.problem), case.minimum, case.minimizers, closable=right)


@kind
def false_wells_on_circles(dice):
    """Independent copies of one problem with two local minima, started in the wrong ones. On the
    unit circle the objective is 9(s − a)² + (c − b)², whose critical points SymPy finds."""
    count, a, b = dice.randint(2, 4), _fraction(dice, 3) / 9, sp.Rational(dice.randint(1, 9), 100)
    t = sp.Symbol("t")
    c, s = (1 - t**2) / (1 + t**2), 2 * t / (1 + t**2)
    objective = 9 * (s - a) ** 2 + (c - b) ** 2
    roots = real_roots(sp.numer(sp.together(objective.diff(t))), t)
    best = min(roots, key=lambda root: objective.subs(t, root))
    v = sp.symbols(f"v:{2 * count}")
    pairs = list(zip(v[::2], v[1::2]))
    residuals = [f for p, q in pairs for f in (3 * (q - a), p - b)]
    problem = pl.Problem(residuals, [sp.Eq(p**2 + q**2, 1) for p, q in pairs])
    point = [c.subs(t, best), s.subs(t, best)] * count
    return Case(problem, count * objective.subs(t, best), [point], start=[-1, float(a)] * count)


@kind
def false_wells_in_a_chain(dice):
    """Wells in the differences of neighbours, each slightly deeper on one side."""
    v, minimum, point, residuals = sp.symbols(f"v:{dice.randint(5, 7)}"), 0, [0], []
    for before, after in zip((0, *v), v):
        tilt = sp.Rational(dice.choice([-1, 1]), 10 ** dice.randint(0, 3))
        well = _in_one_variable([x**2 - 1, (x - tilt) / 3])
        residuals += [f.subs(x, after - before) for f in well.problem.residuals]
        minimum, point = minimum + well.minimum, [*point, point[-1] + well.minimizers[0][0]]
    return Case(pl.Problem(residuals), minimum, [point[1:]], start=[-float(p) for p in point[1:]])


@kind
def poles_and_zero_over_zero(dice):
    u, k = x - (a := _fraction(dice)), dice.choice([2, 3, 5, 7])
    match dice.randrange(4):
        case 0:  # The only root is hidden by 0/0.
            return Case(pl.Problem([(u**2 - k**2) / (u - k) - 2 * k]), 0, None)
        case 1:
            return Case(pl.Problem([(u**2 - k) * (u - 1) / (u**4 - k**2)]), 0, [[a + 1]])
        case 2:
            return Case(pl.Problem([sp.cos(u) * sp.tan(u) - 1]), 0, None)
    return Case(pl.Problem([1 / u], [sp.Eq(u**2, 0)]), None, None)


@kind
def asymptotes(dice):
    u, k, c = x - _fraction(dice), 2 * dice.randint(1, 10), dice.randint(1, 9)
    match dice.randrange(4):
        case 0:
            return Case(pl.Problem([u**k / (c + u**k) - 1]), 0, None)
        case 1:
            return Case(pl.Problem([y - 1], [sp.Eq(y, u / sp.sqrt(c + u**2))]), 0, None)
        case 2:
            return Case(pl.Problem([c / u, y - 1 / 7]), 0, None)
    return Case(pl.Problem([1 / u], [sp.sqrt(u**4 + c) <= u**2]), None, None)


@kind
def edges_of_domains(dice):
    a, k, c = _fraction(dice), dice.choice([2, 3, 7]), dice.randint(0, 3)
    if dice.random() < 0.5:
        return Case(pl.Problem([sp.sqrt(k * x - a), x - a / k + c]), c**2, [[a / k]])
    roots = [[a - sp.sqrt(k)], [a + sp.sqrt(k)]]
    return Case(pl.Problem([sp.sqrt((x - a) ** 2 - k) + c]), c**2, roots)


@kind
def complex_parts(dice):
    """|√u + ci|² = u + c², and only where u ≥ 0."""
    u, c = x - (a := _fraction(dice)), dice.randint(1, 4)
    first = dice.choice([sp.Abs(sp.sqrt(u) + c * sp.I), sp.sqrt(u) + c * sp.I])
    return Case(pl.Problem([first, u + c**2]), c**2 + c**4, [[a]])


@kind
def very_unequal_weights(dice):
    """A heavy row with a rounded number, beside two wells."""
    wells = _in_one_variable([x**2 - 1, (x - sp.Rational(dice.randint(1, 9), 10)) / 5])
    heavy = 10 ** dice.randint(12, 40) * Residual(y - 1 / 7) ** 2
    domain = [1 / (x**2 + 1) >= 0] * (dice.random() < 0.5)
    problem = pl.Problem(heavy + wells.problem.objective, domain)
    point = [*wells.minimizers[0], sp.Rational(repr(1 / 7))]
    return Case(problem, wells.minimum, [point], start=[-1, 0])


@kind
def elementary_functions(dice):
    """An increasing g hides two wells, a pole, an asymptote or the edge of its domain."""
    u, c = x - (a := _fraction(dice)), dice.randint(1, 4)
    match dice.randrange(8):
        case 0:
            g = dice.choice([sp.exp(u), sp.atan(u) + sp.pi / 2, sp.tanh(u) + 1, sp.erf(u) + 1])
            return Case(pl.Problem([g, y - c]), 0, None)
        case 1:
            return Case(pl.Problem([sp.log(u) * u, u + c]), c**2, None)
        case 2:
            g = dice.choice([sp.cosh(u), sp.exp(u) - u, sp.Max(u + 1, 1 - 2 * u), sp.exp(u**2)])
            return Case(pl.Problem([g + c, u]), (1 + c) ** 2, [[a]])
        case 3:
            return Case(pl.Problem([y - 1], [sp.exp(u) <= u]), None, None, closable=False)
        case 4:
            roots = [[a + sign * sp.sqrt(sp.log(c + 1))] for sign in (-1, 1)]
            return Case(pl.Problem([(c + 1) * sp.exp(-(u**2)) - 1]), 0, roots)
    g, inverse = dice.choice([(sp.sinh, sp.asinh), (sp.log, sp.exp)])
    wells = _in_one_variable([x**2 - 1, (x - sp.Rational(dice.randint(1, 9), 10)) / 5])
    problem = pl.Problem([f.subs(x, g(u)) for f in wells.problem.residuals])
    point, start = (a + inverse(at) for at in (wells.minimizers[0][0], -1))
    return Case(problem, wells.minimum, [[point.evalf(40)]], start=[float(start)])


@kind
def decays_and_waves(dice):
    """Each time is measured twice, off the curve by ±e, so the curve itself is the best fit."""
    rate, height, e = sp.Rational(dice.randint(2, 25), 10), dice.randint(1, 9), _fraction(dice) / 9
    shape = dice.choice([lambda z: sp.exp(-z), sp.sin, lambda z: 1 / (1 + sp.exp(2 - z))])
    residuals = [
        y * shape(x * t) - (height * shape(rate * t)).evalf(40).round(35) + sign * (e or 1)
        for t in range(1, 5)
        for sign in (1, -1)
    ]
    exact = [f.xreplace({n: sp.Rational(n) for n in f.atoms(sp.Float)}) for f in residuals]
    problem = pl.Problem(exact, bounds={x: (sp.Rational(1, 10), 3)})
    return Case(problem, 8 * sp.S(e or 1) ** 2, [[rate, height]])


@kind
def errors_in_both_coordinates(dice):
    """The nearest line through the origin leaves the least eigenvalue of the scatter matrix. If it
    is vertical, its slope is not attained."""
    rise, places = _fraction(dice), [_fraction(dice) for _ in range(dice.randint(6, 12))]
    points = sp.Matrix([[u, rise * u + _fraction(dice) / 9] for u in places])
    if dice.random() < 0.25:
        points = sp.Matrix([[s, 20 + k] for k in range(points.rows // 2) for s in (1, -1)])
    own, (p, q, _, r) = sp.symbols(f"t:{points.rows}"), points.T * points
    residuals = [f for t, (u, v) in zip(own, points.tolist()) for f in (t - u, x * t - v)]
    problem, least = pl.Problem(residuals, variables=[x, *own]), (p + r) / 2
    least -= sp.sqrt((p - r) ** 2 / 4 + q**2)
    if not q and p <= r:
        return Case(problem, least, None)
    slope = q / (p - least)
    point = [slope, *((u + slope * v) / (1 + slope**2) for u, v in points.tolist())]
    return Case(problem, least.evalf(40), [[value.evalf(40) for value in point]])


@kind
def rank_one_matrices(dice):
    """Eckart and Young: the nearest leaves the smaller singular value. With an entry missing, the
    last may have to be infinite."""
    u, v = sp.symbols("u:2"), sp.symbols("v:2")
    if dice.random() < 0.3:
        seen = {(0, 0): 0, (0, 1): dice.randint(1, 9), (1, 0): dice.randint(1, 9)}
        return Case(pl.Problem([u[i] * v[j] - m for (i, j), m in seen.items()]), 0, None)
    large, small = dice.randint(4, 9), dice.randint(1, 3)
    matrix = _turn(dice, 2) * sp.diag(large, small) * _turn(dice, 2)
    problem = pl.Problem([u[i] * v[j] - matrix[i, j] for i in (0, 1) for j in (0, 1)])
    return Case(problem, small**2, INFINITELY_MANY)


def _turn(dice, size):
    """A rational rotation, by Cayley's transform."""
    upper = sp.Matrix(size, size, lambda i, j: _fraction(dice, 3) * int(bool(i < j)))
    return (sp.eye(size) - upper + upper.T).solve(sp.eye(size) + upper - upper.T)


@kind
def orthogonal_matrices(dice):
    """The nearest to Q·diag(d) is Q, however orthogonality is spelled."""
    size = dice.choice([2, 3])
    turn, sizes = _turn(dice, size), [dice.randint(2, 6) for _ in range(size)]
    matrix = sp.Matrix(size, size, sp.symbols(f"r:{size**2}"))
    grams = dice.sample([matrix * matrix.T, matrix.T * matrix], dice.randint(1, 2))
    places = [*itertools.combinations_with_replacement(range(size), 2)]
    equalities = [sp.Eq(gram[i, j], int(i == j)) for gram in grams for i, j in places]
    mixing = _turn(dice, size)
    problem = pl.Problem((matrix - turn * sp.diag(*sizes)) * mixing, equalities)
    return Case(problem, sum((d - 1) ** 2 for d in sizes), [list(turn)])


def _shape_fit(formula, x, y):
    return pl.fit(f"y ~ {formula}", {"x": x, "y": y}, effort="point", time_limit=0).problem


@kind
def narrow_hidden_wells(dice):
    """Each place has two rows, 1 above and below a narrow peak, so the minimum is their number."""
    a, m, s = (
        dice.randint(1, 9),
        dice.randint(3, 36) + sp.Rational(1, 4),
        sp.Rational(dice.randint(5, 9), 10),
    )
    text, shape = dice.choice(
        [
            ("exp(-((x - m)/s)^2)", lambda u: sp.exp(-(u**2))),
            ("1/(1 + ((x - m)/s)^2)", lambda u: 1 / (1 + u**2)),
        ]
    )
    heights = [Fraction(str(sp.N(a * shape((place - m) / s), 40).round(30))) for place in range(40)]
    data = [height + side for height in heights for side in (-1, 1)]
    places = [place for place in range(40) for _ in range(2)]
    if dice.random() < 0.3:  # The height is given.
        problem = _shape_fit(f"{a}*{text}", places, data)
        return Case(problem, sp.Integer(80), [[m, s], [m, -s]], start=[20, 9])
    problem = _shape_fit(f"a*{text}", places, data)
    return Case(problem, sp.Integer(80), [[a, m, s], [a, m, -s]], start=[1, 20, 9])


@kind
def shapes_that_are_only_approached(dice):
    """The means lie on a step, which a smooth one of any width misses."""
    count, height = dice.randint(6, 12), dice.randint(1, 9)
    edge = dice.randint(2, count - 3)
    data = [height * (place > edge) + side for place in range(count) for side in (-1, 1)]
    shape = dice.choice(["1/(1 + exp(-k*(x - m)))", "erf(k*(x - m))", "atan(k*(x - m))"])
    given = f"{height}/(1 + exp(-k*(x - m)))"
    formula = given if dice.random() < 0.3 else f"a*{shape} + c"
    problem = _shape_fit(formula, [place for place in range(count) for _ in range(2)], data)
    return Case(problem, sp.Integer(2 * count), None)


def random_case(seed):
    return KINDS[seed % len(KINDS)](random.Random(seed))


def _is_near(point, exact):
    return all(
        abs(a - float(b)) <= 1e-6 * (1 if b == 0 else min(abs(b), 1e3)) + 1e-12 * abs(b)
        for a, b in zip(point.values(), exact)
    )


def falsehoods(case, result):
    """What is untrue in a result."""
    if case.minimum is None:
        return [] if result.point is None else ["a point of an infeasible problem"]
    minimum = Fraction(*sp.Rational(case.minimum).as_numer_denom())
    found = ["a bound above the minimum"] * (result.lower_bound > minimum)
    found += ["infeasible"] * (result.status == "infeasible")
    found += ["not attained"] * (case.minimizers is not None and "not be attained" in str(result))
    if result.status == "optimal":
        if case.minimizers is None:
            return [*found, "optimal where the infimum is not attained"]
        if minimum and not math.isclose(result.value, minimum, rel_tol=1.000001e-6):
            found.append("optimal at another value")
        if not minimum and not any(_is_near(result.point, exact) for exact in case.minimizers):
            found.append("optimal away from every root")
    if result.complete and not (
        len(result.minimizers) == len(case.minimizers)
        and all(any(_is_near(p, exact) for p in result.minimizers) for exact in case.minimizers)
    ):
        found.append("complete for another list")
    if result.exact_point is not None and not case.problem._natural:
        values = list(result.exact_point.values())
        value = sum(summand(values) for summand in case.problem.summands)
        if abs(value - minimum) > minimum / 10**6 + Fraction(1, 10**40):
            found.append("an exact point that is no minimizer")
    return found
