"""A fuzzer for the checker. It builds well-formed certificates from every rule, with edge values,
and mutates real ones. Each claims more than its problem's exact minimum, so none may pass."""

import copy
import random
from fractions import Fraction
from functools import cache

import sympy as sp

import polylsq as pl

x, y = sp.symbols("x y")
NUMBERS = ["0", "1", "-1", "1", "-1", "2", "1/2", "-1/2", "1/3", "-2", "3/2"]
EXPONENTS = ["0", "0", "1", "-1", "-1", "2", "-2", "1/2", "-1/2", "3/2", "200"]


@cache
def targets():
    """Problems, their minima by hand, and real certificates of every kind for them."""
    pinned = {"formulation": 7, "order": 2}
    problems = [
        (pl.Problem([sp.sqrt(x) - 1]), 0, pinned),
        (pl.Problem([sp.sqrt(x) + 1, 1 / (y**2 + 1) - 2]), 2, {}),
        (pl.Problem([abs(x) + 1, x / 2], bounds={x: (-2, 2)}), 1, pinned),
        (pl.Problem([y / (x + 1) - 1, y - 1, y - 3], bounds={x: (0, 4), y: (-9, 9)}), 2, {}),
        (pl.Problem([sp.sqrt(x) - 1, sp.sqrt(x) - 3]), 2, pinned),
        (pl.Problem([1 / x - 1, 1 / x - 3], bounds={x: (0.1, 2)}), 2, pinned),
        (pl.Problem([x**2 - 1, x / 2]), Fraction(15, 64), {}),
        (pl.Problem([x - 3, y - 4], [sp.Eq(x**2 + y**2, 1), x >= 0]), 16, {}),
        (pl.Problem([x**2 + y**2 - 1, x**2 + y**2 - 3]), 2, {}),
        (pl.Problem([x - y, x - y - 2]), 2, {}),
        (pl.Problem([x * y - 1, x * y - 3], bounds={x: (0, None)}), 2, {}),
        (pl.Problem([x, y], [pl.PSD([[x, 1], [1, y]])]), 2, {}),
    ]
    return [
        (p, least, pl.solve(p, prove=True, **options).certificate.data)
        for p, least, options in problems
    ]


class Forger(random.Random):
    size = 2

    def some(self, make, most=2):
        return [make() for _ in range(self.randint(0, most))]

    def index(self):
        return self.randrange(self.size)

    def number(self):
        return self.choice(NUMBERS)

    def polynomial(self, degree=2):
        terms = {
            tuple(sorted(self.some(self.index, degree))): self.number()
            for _ in range(self.randint(0, 2))
        }
        return [[value, list(monomial)] for monomial, value in terms.items()]

    def vector(self):
        return self.some(lambda: [self.index(), self.number()], 1)

    def tree(self, depth=2):
        operation = self.choice(["^", "^", "^", "+", "*", "abs", "exp"])
        if not depth or self.random() < 0.35:
            return self.polynomial(1)
        parts = [self.tree(depth - 1) for _ in range(self.choice([1] * 8 + [0, 2]))]
        return {
            "operation": operation,
            "parts": parts,
            "exponent": self.choice(EXPONENTS) if operation == "^" else "1",
        }

    def term(self):
        if self.random() < 0.4:
            return {"equality": self.randrange(3), "multiplier": self.polynomial()}
        fact = self.choice(
            [
                {"kind": "one"},
                {"kind": "constraint", "number": self.randrange(2)},
                {
                    "kind": "box",
                    "variable": self.index(),
                    self.choice(["low", "high"]): self.number(),
                },
                {
                    "kind": "level",
                    "terms": self.some(self.index),
                    "value": self.choice(["0", "2", "99"]),
                },
                {
                    "kind": "limit",
                    "term": self.randrange(2),
                    "value": self.choice(["0", "-9", "1", "9"]),
                },
            ]
        )
        basis = self.some(self.polynomial)
        gram = [
            [self.number() if i == j else "0" for j in range(len(basis))] for i in range(len(basis))
        ]
        return {
            "fact": fact,
            "basis": basis,
            "gram": gram,
            "rows": [self.randrange(2) for _ in basis],
        }

    def leaf(self, is_written):
        def weights():
            return [
                self.choice([0.0, 1.0, -1.0, 0.5, 1e300, 1e-300]) for _ in range(1 + len(linear))
            ]

        def name():
            return [
                self.choice(["term", "constraint"]),
                self.randrange(2),
                *self.some(self.index, 1),
            ]

        linear = self.some(lambda: [self.index(), 0.0, [self.choice([0.0, 1.0])]], 1)
        if is_written:
            rows = self.some(lambda: [name(), weights()], 3)
            return {
                "rule": "enclosure",
                "cleared": self.random() < 0.5,
                "linear": linear,
                "rows": rows,
            }
        common = {"centre": self.vector(), "terms": self.some(self.term)}
        factor = {
            "bits": [[k, self.randint(-3, 9)] for k in range(-1, self.size)],
            "columns": self.some(lambda: [[self.index(), 1]]),
        }
        return self.choice(
            [
                {
                    "rule": "range",
                    "centres": [self.vector()],
                    "terms": self.some(self.index),
                    "constraints": self.some(self.index, 1),
                },
                {"rule": "identity", "objective": self.random() < 0.5, **common},
                {
                    "rule": "identity",
                    "objective": True,
                    "tangents": [self.number(), self.number()],
                    **common,
                },
                {
                    "rule": "quadratic",
                    "tangents": [self.choice([None, "1"]), None],
                    **common,
                    **factor,
                },
            ]
        )

    def nodes(self, is_written, depth=2):
        choice, variable = self.random() if depth else 1, {"variable": self.index()}
        if choice < 0.3:
            below, above = (self.nodes(is_written, depth - 1) for _ in range(2))
            return [{"rule": "split", "at": self.number(), **variable}, *below, *above]
        if choice > 0.5 or is_written:
            return [self.leaf(is_written)]
        field = [[k, self.polynomial(1)] for k in range(self.size)]
        flow = {"rule": "flow", "field": field, **variable}
        symmetry = self.choice(
            [
                {"rule": "mirror", "variables": self.some(self.index), **variable},
                flow | {"kind": self.choice(["translation", "scaling"]), "at": self.number()},
                flow | {"kind": "rotation", "other": self.index()},
            ]
        )
        return [symmetry, *self.nodes(False, depth - 1)]

    def lifted(self, lift, given):
        """A real lift with more definitions, and an equality that each might justify. The leaf
        then tries to add those equalities up to a contradiction."""
        lift, first = copy.deepcopy(lift), len(lift["constraints"])
        for _ in range(self.randint(1, 3)):
            self.size = new = given + len(lift["definitions"])
            older, sign = self.choice([new - 1, self.index()]), self.choice(["1", "-1"])
            power = {
                "operation": "^",
                "parts": [[["1", [older]]]],
                "exponent": self.choice(EXPONENTS),
            }
            definition = self.choice(
                [[], power, power, self.tree(), self.choice(lift["definitions"])]
            )
            ties = [[["1", [older, new]], [sign, []]], [["1", [new]], [sign, []]]]
            tie = self.choice(ties) if definition else [["1", [new]]]
            lift["definitions"].append(definition)
            lift["constraints"] += [[True, [[0, 0, tie]]]] * (self.random() < 0.9)
        last = len(lift["constraints"]) - 1
        terms = [
            {"equality": k, "multiplier": [[self.choice(["1", "-1"]), [new] * (k < last)]]}
            for k in range(first, last + 1)
        ]
        return [lift, {"rule": "identity", "centre": [], "objective": False, "terms": terms}]

    def mutated(self, tree):
        tree = copy.deepcopy(tree)
        for _ in range(self.randint(1, 3)):
            holder, key = tree, self.randrange(len(tree))
            while isinstance(part := holder[key], dict | list) and part and self.random() < 0.85:
                holder, key = (
                    part,
                    self.choice(list(part) if isinstance(part, dict) else range(len(part))),
                )
            choices = {
                str: [*NUMBERS, *EXPONENTS],
                int: [0, 1, 2, -1],
                float: [0.0, 1.0, -1.0],
                bool: [True, False],
            }
            holder[key] = self.choice(
                choices.get(type(part))
                or ([[], part * 2, part[1:]] if isinstance(part, list) else [{}, part])
            )
        return tree


def forged(seed):
    """A problem, and a certificate with a false claim about it."""
    forger = Forger(seed)
    problem, minimum, real = forger.choice(targets())
    forger.size, way = len(problem.variables), forger.random()
    changes = {"bound": forger.choice(["infinity", str(minimum + Fraction(1, 10**9))])}
    if real["tree"][0]["rule"] == "lift" and way < 0.8:
        changes["tree"] = forger.lifted(real["tree"][0], forger.size)
    elif way < 0.8 or len(real["tree"]) > 200:
        changes["tree"] = forger.nodes(problem._natural)
        directions = [{"variable": forger.index(), "direction": forger.vector() + forger.vector()}]
        changes["invariances"] = directions * (forger.random() < 0.1)
    else:
        changes["tree"] = forger.mutated(real["tree"])
    return problem, pl.Certificate(real | changes)


def is_accepted(seed):
    try:
        pl.verify(*forged(seed))
    except pl.CertificateError:
        return False
    return True
