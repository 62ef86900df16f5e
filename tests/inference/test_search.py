"""The short cuts of the search give what the long way does."""

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

import repaircore as rc
from repaircore.engine.kernels import builds
from repaircore.inference.fitting.search import Surface
from repaircore.inference.fitting.series_scan import SeriesScan

WEIBULL = rc.Weibull()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 700), st.floats(0.01, 30), st.floats(-3, 3))
def test_the_best_share_is_the_best(seed, size, spread, shift):
    u, v = np.exp(np.random.default_rng(seed).normal([[shift], [0]], spread, (2, size)))
    (share,), (total,) = builds.likelihood.best_shares(u, v[None], 1e-9)
    tried = np.append(share, scipy.special.expit(np.linspace(-20, 20, 801)))[:, None]
    sums = np.log(tried * u + (1 - tried) * v).sum(axis=1)
    assert total == pytest.approx(sums[0], abs=1e-8)
    assert total > sums.max() - 1e-5


@pytest.mark.parametrize(
    ("remainder", "firsts", "seconds"),
    [(WEIBULL, (300, 300, 300), (0.6, 1, 3)), (rc.LogLinear(), (-6, -6, -6), (-1e-3, 0, 4e-3))],
)
def test_the_scales_of_a_series_are_those_that_a_climb_finds(remainder, firsts, seconds):
    truth = rc.VirtualSeries(rc.Weibull(100, 3), rc.Weibull(300, 1.5))
    log = rc.simulate(truth, 900, systems=6, policy=rc.Periodic(250, 9), rng=0)
    process = rc.VirtualSeries(WEIBULL, remainder).compile()
    surface = Surface(process, process.history(log, None, "unknown"))
    starts = np.tile(process.template, (3, 3, 1))
    starts[..., 0], starts[..., 1] = 100, np.array([[0.7], [2], [7]])
    starts[..., 2], starts[..., 3] = firsts, seconds
    scan = SeriesScan(surface.likelihood, starts, surface.sizes.mean_gap)
    for start, value in zip(starts.reshape(9, -1), scan.together()[1], strict=True):
        (climbed,) = surface.release([start], {1: start[1], 3: start[3]})
        assert value > climbed.value - 1e-4
    for points, values in (scan.together(), scan.apart()):
        assert values == pytest.approx(np.subtract(*surface.likelihood.values(points)))


def test_a_geometric_clock_that_underflows_is_no_maximum():
    log = rc.simulate(rc.Renewal(rc.Weibull(100, 2)), 1e300, cap=3000, rng=0)
    assert rc.GeometricProcess(rc.Weibull(100, 0.5), 0.5).loglik(log) < 0
    found, nested = rc.fit(rc.GeometricProcess(WEIBULL), log), rc.fit(rc.Renewal(WEIBULL), log)
    assert found.status == "ok"
    assert 0 <= found.loglik - nested.loglik < scipy.stats.chi2.isf(1e-3, 1) / 2


@pytest.mark.parametrize("other", [rc.KijimaII(), rc.KijimaI(), rc.KijimaII(rc.Between(0.8, 1))])
def test_a_fit_with_frailty_is_the_same_whatever_was_fitted_before(other):
    truth = rc.Frailty(rc.VirtualAge(rc.Weibull(100, 2.5), rc.KijimaII(0.4)), 0.3)
    fresh, used = (rc.simulate(truth, 600, systems=8, rng=0) for _ in range(2))
    rc.fit(rc.VirtualAge(WEIBULL, other), used)
    model = rc.Frailty(rc.VirtualAge(WEIBULL, rc.KijimaII()))
    assert rc.fit(model, used).params == rc.fit(model, fresh).params
