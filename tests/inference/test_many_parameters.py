"""Fits and posteriors of many failure modes, and of a category with many levels."""

import math

import numpy as np
import pytest
from scipy import special, stats

import repaircore as rc

LIFE = 1000.0
RATE = rc.Poisson(rc.Exponential())


def fleet(model, systems=60):
    return rc.simulate(model, LIFE, systems=systems, rng=0).to_dict()


def with_modes(columns, modes):
    rng = np.random.default_rng(0)
    events = [f"failure:m{rng.integers(modes)}" if e == "failure" else e for e in columns["event"]]
    return rc.read_log(columns | {"event": events})


def counts_by_system(log):
    return np.array([log.select(system).n_failures for system in log.systems])


def test_independent_modes_have_the_conjugate_posterior():
    log = with_modes(fleet(rc.Poisson(rc.Exponential(200))), 20)
    spec, shape, scale = rc.ByMode(RATE).for_log(log), 3, 8000
    prior = dict.fromkeys(spec.params, stats.invgamma(shape, scale=scale))
    found = rc.posterior(spec, log, prior=prior, rng=0)
    counts = np.array([log.only(mode).n_failures for mode in log.modes])
    shapes, total = shape + counts, scale + log.exposure
    evidences = special.gammaln(shapes) - shapes * math.log(total)
    evidences += shape * math.log(scale) - math.lgamma(shape)
    assert found.ess >= 2000
    assert found.log_evidence == pytest.approx(evidences.sum(), abs=4 * math.sqrt(20 / 2000))
    for draws, own in zip(found.params.values(), shapes, strict=True):
        assert np.mean(total / draws) == pytest.approx(own, abs=5 * math.sqrt(own / 1000))


def test_modes_that_share_a_frailty_have_the_variance_of_the_pooled_counts():
    """With constant rates, the counts by system are negative binomial whatever their modes."""
    log = with_modes(fleet(rc.Frailty(rc.Poisson(rc.Exponential(200)), 0.5)), 12)
    apart = rc.posterior(rc.Frailty(rc.ByMode(RATE)), log, samples=1000, rng=0)
    pooled = rc.posterior(rc.Frailty(RATE), log, rng=0).params["variance"]
    assert apart.ess >= 500
    assert apart.params["variance"].mean() == pytest.approx(pooled.mean(), abs=0.3 * pooled.std())


def test_the_fit_of_many_modes_that_share_a_frailty_is_that_of_the_pooled_counts():
    log = with_modes(fleet(rc.Frailty(rc.Poisson(rc.Exponential(200)), 0.5)), 24)
    apart, pooled = rc.fit(rc.Frailty(rc.ByMode(RATE)), log), rc.fit(rc.Frailty(RATE), log)
    counts = np.array([log.only(mode).n_failures for mode in log.modes])
    assert apart.status == "ok"
    assert apart.params["variance"] == pytest.approx(pooled.params["variance"], rel=1e-3)
    assert apart.loglik == pytest.approx(pooled.loglik + counts @ np.log(counts / counts.sum()))


def test_many_levels_have_their_own_rates():
    columns = fleet(rc.Poisson(rc.Exponential(100)))
    sites = [f"s{int(system) % 30}" for system in columns["system"]]
    log = rc.read_log(columns | {"site": sites}, categories=["site"])
    counts = np.bincount([int(system) % 30 for system in log.systems], counts_by_system(log))
    assert rc.fit(RATE, log).loglik == pytest.approx(counts @ (np.log(counts / (2 * LIFE)) - 1))
    assert rc.posterior(rc.VirtualAge(rc.Weibull(), rc.KijimaI()), log, rng=0).ess >= 2000
