"""Fits with more groups than are written out. SciPy and dense algebra give the expected values."""

import json
import pickle

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import polylsq as pl
from polylsq.bounds.known import Known
from polylsq.bounds.settings import Settings
from polylsq.bounds.task import Task
from polylsq.branching.box_bound import Goal, Piece
from polylsq.branching.groups import ArrowBound, GroupByGroup
from polylsq.fitting.fit import prepared_from
from polylsq.fitting.many_groups import ManyGroups

COUNT = 110
DECAY = "y ~ A[run]*exp(-k*t)"


def runs(count=COUNT, offset=0.0, seed=0, rate=lambda run: 0.8):
    """Groups of uneven lengths at uneven times, in no order."""
    random = np.random.default_rng(seed)
    run = random.permutation(np.repeat(range(count), random.integers(5, 9, count)))
    t, heights = random.uniform(0.2, 5, len(run)), random.uniform(1, 5, count)
    y = heights[run] * np.exp(-rate(run) * t) + offset + random.normal(0, 0.03, len(run))
    return {"run": run, "t": t, "y": y, "bath": run % 2}


def by_run(data):
    return data["run"][:, None] == np.arange(data["run"].max() + 1)


def least(columns, y):
    misses = y - columns @ np.linalg.lstsq(columns, y)[0]
    return misses @ misses


MODELS = {
    DECAY: lambda d, k: by_run(d) * np.exp(-k * d["t"])[:, None],
    f"{DECAY} + c": lambda d, k: np.c_[MODELS[DECAY](d, k), np.ones(len(d["t"]))],
    f"{DECAY} + c[run]": lambda d, k: np.c_[MODELS[DECAY](d, k), by_run(d)],
    "y ~ A[run]/(1 + k^2*t)": lambda d, k: by_run(d) / (1 + k * k * d["t"])[:, None],
}


@pytest.mark.parametrize("bounds", [{"k": (0.1, 5)}, None])
@pytest.mark.parametrize("formula", [*MODELS][:3])
def test_one_shared_rate_is_found_and_shown(formula, bounds):
    data = runs(offset=0.5 * ("c" in formula))
    fit = pl.fit(formula, data, bounds=bounds)
    best = scipy.optimize.minimize_scalar(
        lambda k: least(MODELS[formula](data, k), data["y"]), bracket=(0.7, 0.9)
    )
    assert fit.status == "optimal"
    assert fit.lower_bound <= best.fun
    assert fit.value == pytest.approx(best.fun, rel=1e-7)
    assert fit.value == pytest.approx(((fit.predict() - data["y"]) ** 2).sum())


@settings(max_examples=60)
@given(
    st.sampled_from([*MODELS]),
    st.floats(-2, 3),
    st.floats(-6, 0.5),
    st.sampled_from([ArrowBound, GroupByGroup]),
)
def test_no_bound_on_a_box_is_above_a_value_in_it(formula, low, digits, kind):
    data, high = runs(offset=0.2), low + 10**digits
    sample, job_for = prepared_from(formula, data, {})
    job = job_for(sample)
    model = ManyGroups.of(job.assembly, job.loss).model
    place = [name.name for name in model.variables].index("k")
    ends = np.zeros((2, len(model.variables)))
    ends[:, place] = low, high
    piece = Piece(*ends, None, model.residuals.groups.rows.linear)
    values = [least(MODELS[formula](data, k), data["y"]) for k in np.linspace(low, high, 3)]
    with np.errstate(all="ignore"):
        bound = kind.on(Known.at_first(Task(model, Settings())), piece)
        (found,) = bound(*ends[:, None], Goal(min(values) / 200, min(values) / 200)).bounds
    assert found <= min(values) * (1 + 1e-9)
    if kind is ArrowBound and digits < -5 and abs(low) > 0.1:
        assert found >= min(values) * (1 - 1e-3)


def test_a_better_well_is_not_missed():
    random, t = np.random.default_rng(0), np.tile(np.linspace(0, 6, 12), COUNT)
    run = np.repeat(range(COUNT), 12)
    y = (1 + run % 3) * np.cos(3 * t) + 0.8 * np.cos(t) + random.normal(0, 0.1, len(t))
    data = {"run": run, "t": t, "y": y}
    fit = pl.fit("y ~ A[run]*cos(w*t)", data, bounds={"w": (0.5, 5)}, start={"w": 1})
    assert (fit.status, round(fit["w"])) == ("optimal", 3)


def test_the_covariance_is_that_of_the_whole_jacobian(tmp_path):
    data = runs()
    data["dy"] = 0.03 * (1 + data["t"])
    fit = pl.fit(f"{DECAY} + c[run]", data, sigma="dy", effort="point")
    names = [str(unknown) for unknown in fit.unknowns]
    decay, heights = np.exp(-fit["k"] * data["t"]), np.array([fit[f"A[{r}]"] for r in data["run"]])
    jacobian, rows = np.zeros((len(decay), len(names))), np.arange(len(decay))
    jacobian[:, names.index("k")] = -heights * data["t"] * decay
    jacobian[rows, [names.index(f"A[{r}]") for r in data["run"]]] = decay
    jacobian[rows, [names.index(f"c[{r}]") for r in data["run"]]] = 1
    weighted = jacobian / data["dy"][:, None]
    covariance = np.linalg.inv(weighted.T @ weighted)
    reach = 1.959964 * np.sqrt(np.einsum("ri,ij,rj->r", jacobian, covariance, jacobian))
    pair = [names.index("A[3]"), names.index("A[4]")]
    pl.export(fit, tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["covariance"] is None
    for own in (fit, pl.read_result(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert own.covariance == pytest.approx(covariance, rel=1e-6, abs=1e-12)
        assert [*own.standard_errors.values()] == pytest.approx(np.sqrt(np.diag(covariance)))
        assert own.band(data)[1] - own.predict(data) == pytest.approx(reach, rel=1e-5)
        assert own.estimate("A[3] + A[4]").error ** 2 == pytest.approx(
            covariance[np.ix_(pair, pair)].sum()
        )


def test_own_rates_are_fitted_as_each_group_is_alone():
    data = runs(rate=lambda run: 0.3 + run % 5 / 4)
    fit = pl.fit("y ~ A[run]*exp(-k[run]*t)", data)
    total = 0.0
    for run, own in enumerate(by_run(data).T):
        t, y = data["t"][own], data["y"][own]
        start = [3, 0.3 + run % 5 / 4]
        alone = scipy.optimize.least_squares(
            lambda p, t=t, y=y: p[0] * np.exp(-p[1] * t) - y, start
        )
        total += 2 * alone.cost
    assert fit.value <= total * (1 + 1e-6)
    assert (fit.status, fit.lower_bound) == ("feasible", 0)


def test_two_columns_of_labels_and_a_robust_loss():
    data = runs(rate=lambda run: 0.5 + run % 2)
    data["y"][::40] += 3
    fit = pl.fit("y ~ A[run]*exp(-k[bath]*t)", data, loss="cauchy", f_scale=0.05)
    assert fit["k"] == pytest.approx({0: 0.5, 1: 1.5}, rel=0.05)
    assert 0 < fit.standard_errors["k[0]"] < 0.01


def test_an_active_bound_is_kept_and_named():
    fit = pl.fit(DECAY, runs(), bounds={"A": (2, None)})
    assert min(fit["A"].values()) == 2
    assert fit.status == "feasible"
    assert any("ignores the bounds" in note for note in fit.notes)
    assert f"{len(fit.at_bounds)} at bound" in repr(fit)


def test_a_group_that_determines_nothing_spoils_no_other():
    data = runs()
    data = {name: np.append(data[name], x) for name, x in zip(data, (COUNT, 1.0, 2.0, 0))}
    fit = pl.fit(f"{DECAY} + c[run]", data, bounds={"k": (0.1, 5)})
    errors = fit.standard_errors
    assert errors[f"A[{COUNT}]"] == np.inf
    assert errors["k"] + errors["A[0]"] < 1
    assert fit.status == "optimal"
    fit = pl.fit(f"{DECAY} + c[run]", {name: np.append(c, c[-1]) for name, c in data.items()})
    assert any("each to determine" in note for note in fit.notes)


def test_constraints_on_many_groups_are_searched():
    data = runs(205)
    fit = pl.fit(DECAY, data, constraints=["A[0] + A[1] <= 100"], effort="point")
    assert fit.value <= least(MODELS[DECAY](data, 0.8), data["y"])


def test_the_shared_unknowns_have_profiles():
    fit = pl.fit(DECAY, runs(), bounds={"k": (0.1, 5)})
    with pytest.warns(UserWarning, match="linear ones"):
        profile = fit.intervals(method="profile")
    assert profile["k"] == pytest.approx(fit.intervals()["k"], rel=1e-3)
    assert fit.problem.value(fit.point) == pytest.approx(fit.value)


@pytest.mark.parametrize("formula", ["y ~ c[run]", "y ~ b*t + c[run]"])
def test_thousands_of_offsets_are_linear_algebra(formula):
    data = runs(1100)
    fit = pl.fit(formula, data)
    counts = np.bincount(data["run"])
    t, y = (data[c] - (np.bincount(data["run"], data[c]) / counts)[data["run"]] for c in "ty")
    assert fit.status == "optimal"
    assert fit.value == pytest.approx(y @ y - ("b" in formula) * (t @ y) ** 2 / (t @ t))


def test_too_many_groups_with_a_constraint_are_refused():
    with pytest.raises(pl.ModelError, match="no constraint ties"):
        pl.fit(DECAY, runs(500), constraints=["A[0] + A[1] <= 100"])


def test_errors_in_both_coordinates_of_many_rows():
    random, x = np.random.default_rng(0), np.linspace(0, 4, 1500)
    data = {"x": x + random.normal(0, 0.1, len(x)), "y": random.normal(3 * np.exp(-x), 0.05)}
    fit = pl.fit("y ~ a*exp(-k*x)", data, sigma=0.05, column_sigma={"x": 0.1}, effort="point")
    assert fit.x == pytest.approx([3, 1], abs=0.06)
    assert 0.9 < fit.reduced_chi_square < 1.1


def test_data_without_noise_are_a_root():
    data = runs()
    data["y"] = (1 + data["run"] % 5) * np.exp(-0.8 * data["t"])
    fit = pl.fit(DECAY, data)
    assert (fit.status, fit["k"]) == ("optimal", pytest.approx(0.8))


def test_a_proof_that_cannot_be_had_is_noted():
    fit = pl.fit(DECAY, runs(), bounds={"k": (0.1, 5)}, prove=True)
    assert (fit.status, fit.proved) == ("optimal", False)
    assert "not proved" in fit.notes[-1]
