import math
from fractions import Fraction

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.stats
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import polylsq as pl
from polylsq.formats.tables import TableOptions, read_columns

a, b, t, v = sp.symbols("a b t v")
LINE = "a*time + b - dist"
TIME, DIST = [0, 1, 2, 3.5, 1000], [1.25, 2.875, -5.5, 8, 2000.5]
CSV = "time,dist\n0,1.25\n1,2.875\n2,-5.5\n3.5,8\n1000,2000.5\n"


def test_a_line_agrees_with_the_textbook():
    fit, expected = pl.fit(LINE, {"time": TIME, "dist": DIST}), scipy.stats.linregress(TIME, DIST)
    assert (fit.status, fit.unknowns, fit.columns) == ("optimal", (a, b), ("dist", "time"))
    assert fit.point == pytest.approx({a: expected.slope, b: expected.intercept})
    assert fit.standard_errors == pytest.approx({a: expected.stderr, b: expected.intercept_stderr})
    assert fit.residuals == pytest.approx(
        expected.slope * np.array(TIME) + expected.intercept - DIST
    )
    assert [line.split()[0] for line in str(fit).split("\n")[2:4]] == ["a", "b"]
    assert pl.verify(fit.problem, fit.certificate) >= fit.lower_bound


@settings(max_examples=20)
@given(
    st.lists(
        st.tuples(*[st.integers(-999, 999).map(lambda k: k / 100)] * 2, st.integers(0, 5)),
        min_size=1,
        max_size=12,
    ),
    st.sampled_from([2, 4]),
)
def test_compressed_rows_are_exactly_the_rows(rows, power):
    residual = a * b * t + (a - t) ** 2 - v
    fit = pl.fit(residual, dict(zip("tvw", zip(*rows))), weights="w", power=power, time_limit=0)
    point = {a: sp.Rational(3, 4), b: sp.Rational(-5, 2)}
    exact = sum(
        w * residual.subs(point | {t: sp.Rational(str(p)), v: sp.Rational(str(q))}) ** power
        for p, q, w in rows
    )
    assert fit.problem.value(point) == float(Fraction(exact.p, exact.q))


def test_many_rows_give_a_small_sdp():
    random, sizes = np.random.default_rng(0), set()
    for count in (50, 40_000):
        angles, radii = random.uniform(0, 6, count), random.normal(2, 0.01, count)
        data = pd.DataFrame(
            {"t": 5e6 + radii * np.cos(angles), "v": radii * np.sin(angles), "note": "text"}
        )
        fit = pl.fit((t - a) ** 2 + (v - b) ** 2 - 4, data)
        assert fit.status == "optimal"
        assert fit.point == pytest.approx({a: 5e6, b: 0}, abs=0.01)
        assert fit.value == pytest.approx((fit.residuals**2).sum(), rel=1e-9)
        sizes.add((len(fit.problem.residuals), fit.steps[-1].moments))
    assert len(sizes) == 1


def test_ill_conditioned_data_costs_no_accuracy():
    # A tenth-degree fit far from the origin. The disturbance is an eleventh difference, which is
    # orthogonal to every such polynomial, so the coefficients are exactly 1.
    times = range(20, 32)
    values = [
        sum(k**j for j in range(11)) + (-1) ** i * math.comb(11, i) for i, k in enumerate(times)
    ]
    residual = sum(sp.Symbol(f"c{j}") * t**j for j in range(11)) - v
    fit = pl.fit(residual, {"t": list(times), "v": values})
    assert [*fit.point.values()] == [1] * 11
    assert (fit.status, fit.value) == ("optimal", math.comb(22, 11))


def test_data_without_noise_is_a_root():
    times = np.random.default_rng(0).normal(size=30)
    fit = pl.fit(
        (a * t + b) ** 2 - v, {"t": times, "v": (0.3 * times + 1.7) ** 2}, bounds={"a": (0, None)}
    )
    assert fit.status == "optimal"
    assert fit.point == pytest.approx({a: 0.3, b: 1.7})


def test_constraints_terms_and_undetermined_unknowns():
    data = {"t": [1, 2, 3], "v": [2, 4, 7]}
    assert pl.fit(a * t - v, data, constraints=["a <= 1"]).point == {a: 1}
    assert pl.fit(3 * pl.Residual(a - t) ** 4, data).value == pytest.approx(6)
    assert pl.fit([a - t, b - v], data).residuals.shape == (3, 2)
    assert pl.fit((a + b) * t - v, data).standard_errors == {a: math.inf, b: math.inf}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"time": [1, 2], "dist": [1, math.nan]}, {}, "row 2, column dist: the value is missing"),
        ({"time": [1, "soon"], "dist": [1, 2]}, {}, "row 2, column time: 'soon'"),
        ({"time": np.ma.array([1, 2], mask=[1, 0]), "dist": [1, 2]}, {}, "row 1, column time"),
        ({"time": [1, 2], "dist": [1]}, {}, "column dist has 1 rows"),
        ({"time": [], "dist": []}, {}, "no rows"),
        ({"other": [1]}, {}, "the columns are other"),
        ({"time": [1], "dits": [1]}, {"unknowns": "ab"}, "no column dist"),
        (
            {"time": [1, 2], "dist": [1, 2]},
            {"weights": [1, -1]},
            "row 2: the weight -1 is negative",
        ),
        ({"time": [1], "dist": [1]}, {"constraints": ["a <= time"]}, "column time"),
        ({"time": [1], "dist": [1], "A": [1]}, {}, "a may be an unknown or the column A"),
    ],
)
def test_bad_data_is_refused_by_place(data, options, message):
    with pytest.raises(pl.ModelError, match=message):
        pl.fit(LINE, data, **options)


def columns_of(path, **options):
    found, _ = read_columns(path, ["a", "b", "time", "dist"], False, TableOptions(**options))
    return {name: values.tolist() for name, values in found.items()}


EUROPEAN = CSV.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        CSV.encode("utf-8-sig"),
        CSV.replace(",", "\t").encode("utf-16"),
        CSV.encode("utf-16-le"),
        ("Größe – März\n" + CSV).encode("cp1252"),
        CSV.replace("\n", "\r\n"),
        CSV.replace("\n", "\r").rstrip(),
        EUROPEAN,
        "sep=;\n" + EUROPEAN.replace("2000,5", "2.000,5"),
        EUROPEAN.replace("2000,5", "2\xa0000,5").replace(";", "\t"),
        CSV.replace("2000.5", '"2,000.5"').replace("-", "−"),
        "Fit a and b to time and dist\n,,\n\n" + CSV.replace("\n", "\n\n") + ",\n",
        CSV.replace(",", "  ,  ").replace("\n", " \n "),
        "# " + CSV.replace(",", "   "),
        CSV.upper(),
        CSV.replace("time", '"Time"').replace("\n", ",\n"),
        "".join(f'"note, {k}\nmore",{line},x\n' for k, line in enumerate(CSV.split())),
    ],
    ids=range(16),
)
def test_tables_as_people_save_them(write, content):
    assert columns_of(write(content)) == {"time": TIME, "dist": DIST}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace("2.875", ""), "row 3, column dist: the value is missing"),
        (CSV.replace(",8", ""), "row 5, column dist: the value is missing"),
        (CSV.replace("2.875", "n/a"), "row 3, column dist: 'n/a'"),
        (CSV.replace("2.875", "1_0"), "row 3, column dist"),
        (CSV.replace("2.875", "inf"), "row 3, column dist"),
        (CSV + "total,7\n", "row 7"),
        ("name,time,dist\na,1,2\nb,3,4\nTotal,4,6\n", "row 4 is labelled 'Total'"),
        (CSV.replace(".", ","), "row 2 has 3 cells"),
        (EUROPEAN.replace("1,25", "1.25"), "decimal mark"),
        ("time;dist\n1;1.234\n2;5.678\n", "row 2, column dist.*decimals or thousands"),
        ("time,dist,time\n1,2,3\n", "both called time"),
        ('time,dist,note\n1,2,"open\n3,4,x\n5,6,y\n', "quote"),
        ("1,2\n3,4\n", "no header row"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + b"x" * 99, "not a text file"),
    ],
    ids=range(15),
)
def test_doubtful_tables_are_refused_by_place(write, content, message):
    with pytest.raises(pl.ModelError, match=message):
        columns_of(write(content))


def test_the_decimal_option_settles_a_doubt(write):
    path = write("time;dist\n1;1.234\n")
    assert [columns_of(path, decimal=mark)["dist"] for mark in ".,"] == [[1.234], [1234]]


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Read me"])
    sheet = book.create_sheet("Run")
    for row in [
        ["A title"],
        [],
        [None, " Time", "dist"],
        *([None, p, q] for p, q in zip(TIME, [" 1,25", *DIST[1:]])),
    ]:
        sheet.append(row)
    book.save(path)
    assert columns_of(path) == {"time": TIME, "dist": DIST}
    book.copy_worksheet(sheet)["C5"] = None
    book.save(path)
    with pytest.raises(pl.ModelError, match="--sheet"):
        columns_of(path)
    with pytest.raises(pl.ModelError, match="row 5, column dist"):
        columns_of(path, sheet="Run Copy")


@settings(max_examples=200)
@given(
    st.integers(0, len(CSV)),
    st.one_of(st.binary(max_size=4), st.text(',;"\n\t .-e1#', max_size=5).map(str.encode)),
)
def test_the_table_reader_gives_numbers_or_a_model_error(write, place, junk):
    try:
        columns = columns_of(write(CSV.encode()[:place] + junk + CSV.encode()[place:]))
    except pl.ModelError as error:
        assert str(error)
    else:
        assert all(math.isfinite(value) for column in columns.values() for value in column)
