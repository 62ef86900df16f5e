"""Counts by period, with zero counts anywhere."""

import itertools

import numpy as np
import pytest

import repaircore as rc

ZEROS = [x for x in itertools.product([False, True], repeat=3) if any(x)]


def counted(counts):
    rows = [
        f"{system},{500 * (period + 1)},{n}"
        for system, own in counts.items()
        for period, n in enumerate(own)
    ]
    return rc.read_log("\n".join(["system,time,n", *rows]).encode(), count="n", grouped=True)


@pytest.mark.parametrize("zeros", ZEROS)
def test_factors_are_those_of_the_counts(zeros):
    counts = {"a": np.where(zeros, 0, [1, 2, 1]), "b": [9, 8, 12], "c": [2, 0, 0], "d": [3, 1, 4]}
    found = rc.fit(rc.Frailty(rc.Poisson(rc.Weibull())), counted(counts))
    expected = (1500 / found.params["scale"]) ** found.params["shape"]
    k = 1 / found.params["variance"]
    for system, own in counts.items():
        assert found.factors.failures[system] == sum(own)
        assert found.factors.expected[system] == pytest.approx(expected)
        assert found.factors[system] == pytest.approx((k + sum(own)) / (k + expected))


def test_advice_and_backtest_take_a_last_count_of_zero():
    log = counted({"a": [1, 0, 2, 0], "b": [3, 2, 4, 5], "c": [0, 3, 0, 0], "d": [2, 4, 1, 3]})
    advice = rc.advise(log, rc.Costs(repair=1, replacement=4), rng=0)
    assert advice.comparison.best.log.n_failures == 30
    assert "<html" in advice.to_html()
    found = rc.backtest(rc.Frailty(rc.Poisson(rc.Weibull())), log, at=1000, rng=0)
    assert [row["observed"] for row in found.to_dict()["table"]] == [15]
