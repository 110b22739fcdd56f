import copy

import pytest

import polylsq as pl
from polylsq.checker import lifted, trees
from tests.forgeries import forged, is_accepted, targets


def test_no_forgery_is_accepted():
    assert not [seed for seed in range(2000) if is_accepted(seed)]


def test_the_fuzzer_finds_a_power_zero_that_is_read_as_a_reciprocal(monkeypatch):
    """That hole is put back, with the guards against it taken out."""
    targets()
    raised = lifted.Ratio.raised
    monkeypatch.setattr(
        trees, "require", lambda holds, why: "exponent" in why or lifted.require(holds, why)
    )
    monkeypatch.setattr(lifted.Ratio, "raised", lambda ratio, power: raised(ratio, power or -1))
    suspects = (seed for seed in range(100_000) if "'exponent': '0'" in str(forged(seed)[1].data))
    assert any(map(is_accepted, suspects))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data["tree"][0]["definitions"][0].update(exponent="0"), "exponent"),
        (lambda data: data["tree"][0]["definitions"][0].update(operation="exp"), "no arithmetic"),
        (lambda data: data["tree"][0].update(trust_me=True), "not known"),
        (lambda data: data["tree"][1].update(rule="oracle"), "unknown rule"),
        (lambda data: data.update(remark=""), "not known"),
    ],
)
def test_what_the_checker_does_not_know_is_rejected(change, cause):
    problem, _, real = targets()[2]
    change(data := copy.deepcopy(real))
    with pytest.raises(pl.CertificateError, match=cause):
        pl.verify(problem, pl.Certificate(data))
