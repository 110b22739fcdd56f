"""Decays, peaks, logistic curves and waves. The minima are the best of long multistarts."""

import ast
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import polylsq as pl
from tests.strategies import ROOT

CASES = {case["name"]: case for case in json.loads((ROOT / "tests" / "fits.json").read_text())}
SLOW = {"absorption", "redundant", "two_peaks", "flare"}


def fitted(name, **options):
    case = CASES[name]
    fit = pl.fit(case["formula"], case["columns"], **options)
    assert fit.lower_bound <= case["minimum"] * (1 + 1e-9)
    assert fit.value == pytest.approx(case["minimum"], rel=1e-6, abs=0)
    return fit


@pytest.mark.parametrize("name", sorted(CASES.keys() - SLOW))
def test_it_closes_within_its_bounds(name):
    assert fitted(name, bounds=CASES[name]["bounds"]).status == "optimal"


@pytest.mark.parametrize("name", sorted(SLOW))
def test_the_slow_ones_reach_their_minimum(name):
    fitted(name, bounds=CASES[name]["bounds"], time_limit=0.1)


@pytest.mark.parametrize("name", ["growth", "plateau", "tiny"])
def test_it_closes_without_bounds(name):
    assert fitted(name).status == "optimal"


def test_without_bounds_it_stops_early_and_gives_bounds_that_close():
    fit = fitted("absorption", effort="full")
    assert fit.status == "feasible" and fit.stopped != "time"
    note = next(note for note in fit.notes if "closes within" in note)
    bounds = ast.literal_eval(note[note.index("{") : note.index("}") + 1])
    assert all(low < fit[unknown] < high for unknown, (low, high) in bounds.items())
    assert fitted("absorption", bounds=bounds).status == "optimal"


TIMES = np.linspace(0, 15, 30)


@pytest.mark.parametrize(
    "model, curve, bounds",
    [
        (
            "a*exp(-k*t) + b*exp(-m*t)",
            5 * np.exp(-2 * TIMES) + 2 * np.exp(-TIMES / 5),
            {"k": (0.2, 20), "m": (0.02, 2)},
        ),
        (
            "a*(exp(-k*t) - exp(-m*t))",
            9 * (np.exp(-TIMES / 5) - np.exp(-1.5 * TIMES)),
            {"k": (0.02, 2), "m": (0.15, 15)},
        ),
    ],
)
def test_rates_whose_ranges_overlap(model, curve, bounds):
    noise = np.sin(TIMES**2) / 10
    fit = pl.fit(f"y ~ {model}", {"t": TIMES, "y": curve + noise}, bounds=bounds)
    assert fit.status == "optimal" and fit.value <= noise @ noise


def test_workers_share_the_boxes():
    with ThreadPoolExecutor(2) as pool:
        submit, tasks = pool.submit, []
        pool.submit = lambda *task: tasks.append(task) or submit(*task)
        assert (
            fitted("sine", bounds=CASES["sine"]["bounds"], executor=pool).status == "optimal"
            and tasks
        )


def test_a_wave_has_its_lowest_frequency_and_a_note_on_the_others():
    t = np.arange(24) * 0.75
    fit = pl.fit("y ~ a*sin(w*t)", {"t": t, "y": 2 * np.sin(1.3 * t) + np.cos(t * t) / 20})
    assert fit.status == "feasible" and (fit["a"], fit["w"]) == pytest.approx((2, 1.3), rel=0.02)
    assert any("periodogram" in note for note in fit.notes)


def test_a_wave_at_whole_times_is_shown_to_be_the_best_in_a_range():
    t = np.arange(24)
    fit = pl.fit("y ~ a*sin(w*t)", {"t": t, "y": 2 * np.sin(1.3 * t) + np.cos(t * t) / 20})
    assert (fit["a"], fit["w"]) == pytest.approx((2, 1.3), rel=0.02)
    assert any("closes within" in note for note in fit.notes)


def test_a_dose_of_zero_has_a_power():
    doses = np.array([0, 0.1, 0.3, 1, 3, 10])
    data = {"d": doses, "y": (5 * doses**1.5 / (2 + doses**1.5)).round(3)}
    fit = pl.fit("y ~ top*d^h/(K + d^h)", data, bounds={"h": (0.2, 5), "K": (0.1, 20)})
    assert [fit[name] for name in ("top", "h", "K")] == pytest.approx([5, 1.5, 2], rel=1e-3)


def test_names_of_functions_still_name_columns_and_unknowns():
    fit = pl.fit("max ~ exp*log", {"log": [1, 2], "max": [3, 6]})
    assert fit["exp"] == pytest.approx(3)
