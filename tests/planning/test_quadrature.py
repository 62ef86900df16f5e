"""Periodic rules priced by the renewal equation, against published figures, series and paths."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import repaircore as rc
from repaircore import KijimaI, KijimaII, Periodic, VirtualAge, Weibull

COSTS = rc.Costs(repair=20, pm=10, replacement=100)


@pytest.mark.parametrize(
    ("q", "interval", "cycles", "rate"),
    [(0.9, 700, 6, 0.065760), (0.7, 875, 5, 0.063066), (0.5, 1050, 5, 0.059240)],
)
def test_jacks_table(q, interval, cycles, rate):
    model = VirtualAge(Weibull(1000, 2.5), KijimaI(q), rc.SinceLastPM(0.2))
    found = rc.cost_rate(model, Periodic(interval, cycles), COSTS, rtol=1e-5)
    assert (found.method, found.paths) == ("quadrature", 0)
    assert found.value == pytest.approx(rate, abs=3e-6)  # as far as the reference is known


@pytest.mark.parametrize("shape", [1.3, 2, 5, 30])
@pytest.mark.parametrize("rtol", [1e-2, 1e-4])
def test_its_error_holds_a_gamma_renewal_function(shape, rtol):
    time = 3.3 * shape
    exact = special.gammainc(shape * np.arange(1, 200), time).sum() / time
    found = rc.cost_rate(
        rc.Renewal(rc.Gamma(1, shape)), Periodic(time, 1), rc.Costs(repair=1), rtol=rtol, rng=0
    )
    assert abs(found.value - exact) <= (4 if found.paths else 1) * found.stderr <= 4 * rtol * exact


PMS = st.builds(
    lambda kind, q: kind(q), st.sampled_from([KijimaI, KijimaII, rc.SinceLastPM]), st.floats(0, 1)
)
BASELINES = st.builds(Weibull, st.just(1000), st.floats(0.6, 6))
MODELS = st.builds(VirtualAge, BASELINES, st.builds(KijimaI, st.floats(0, 0.95)), PMS) | st.builds(
    rc.VirtualSeries, BASELINES, BASELINES
)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(MODELS, st.floats(100, 1500), st.integers(1, 5))
def test_it_agrees_with_paths(model, interval, cycles):
    found = rc.cost_rate(model, Periodic(interval, cycles), COSTS, rng=0)
    schedule = rc.AtTimes(interval * np.arange(1, cycles + 1))
    paths = rc.cost_rate(model, schedule, COSTS, rtol=5e-4, rng=1)
    error = math.hypot(found.stderr, paths.stderr)
    assert abs(found.value - paths.value) <= 4.5 * error + 1e-9 * paths.value


def test_too_many_failures_for_a_grid_are_left_to_paths():
    found = rc.cost_rate(rc.Renewal(Weibull(1, 3)), Periodic(2000, 1), rc.Costs(repair=1), rng=0)
    assert found.paths and found.value == pytest.approx(1 / math.gamma(4 / 3), rel=5e-3)
