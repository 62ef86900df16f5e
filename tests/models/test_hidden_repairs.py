"""The filter of `BrownProschan`, against a plain one that merges and drops nothing."""

import signal

import numpy as np
import pytest
from scipy.special import logsumexp

import repaircore as rc
from repaircore.data.events import FAILURE
from repaircore.inference.fitting.search import Surface

KIJIMA = rc.VirtualAge(rc.Weibull(100, 2.2), rc.KijimaII(0.4))


def brown_proschan(scale, shape, p):
    return rc.BrownProschan(rc.Weibull(scale, shape), p)


def plain_loglik(scale, shape, p, history):
    total = 0.0
    for gap, action, begin, scored in zip(
        history.gap, history.action, history.begin, history.scored, strict=True
    ):
        if begin >= 0:
            ages, logs = np.array([begin]), np.zeros(1)
        if scored:
            logs = logs + (ages / scale) ** shape - ((ages + gap) / scale) ** shape
            if action == FAILURE:
                logs += np.log(shape / scale) + (shape - 1) * np.log((ages + gap) / scale)
            total += (chance := logsumexp(logs))
            logs -= chance
        ages = ages + gap
        if action == FAILURE:
            ages, logs = np.append(ages, 0), np.append(logs + np.log1p(-p), np.log(p))
    return total


def check_gradient(model, log, **options):
    gradient = model.loglik_and_gradient(log, **options)[1]
    for key, x in model.params.items():
        up, down = (
            model.with_params({key: x * factor}).loglik(log, **options)
            for factor in (1 + 1e-6, 1 - 1e-6)
        )
        assert gradient[key] * x == pytest.approx((up - down) / 2e-6, rel=1e-5, abs=1e-4)


@pytest.fixture
def broken_log():
    events = ["start", "failure", "failure", "end", "start", "failure", "failure", "failure", "end"]
    times = [300, 340, 420, 450, 700, 730, 800, 910, 950]
    return rc.EventLog([*times, 90, 150], [*events, "failure", "failure"], list("AAAAAAAAABB"))


@pytest.mark.parametrize("before_start", ["unknown", "untouched"])
def test_late_starts_and_gaps(broken_log, before_start):
    model, options = brown_proschan(120, 1.8, 0.4), {"before_start": before_start}
    history = model.compile().history(broken_log, None, before_start)
    expected = plain_loglik(120, 1.8, 0.4, history)
    assert model.loglik(broken_log, **options) == pytest.approx(expected, abs=1e-10)
    check_gradient(model, broken_log, **options)


@pytest.mark.parametrize("p", [0, 1])
def test_its_ends_are_minimal_and_perfect_repair_on_a_broken_log(broken_log, p):
    same = rc.VirtualAge(rc.Weibull(120, 1.8), rc.KijimaII(1 - p))
    assert brown_proschan(120, 1.8, p).loglik(broken_log) == pytest.approx(same.loglik(broken_log))


@pytest.mark.parametrize(
    ("truth", "horizon", "point"),
    [
        (KIJIMA, 8e4, (60, 1.05, 0.003)),
        (KIJIMA, 8e4, (30, 0.9, 1e-5)),
        (brown_proschan(100, 2.2, 0.004), 5e3, (100, 2.2, 0.004)),
        (brown_proschan(1, 0.8, 0.002), 6e3, (1, 0.8, 0.002)),
    ],
)
def test_merging_beliefs_moves_log_l_by_under_a_thousandth(truth, horizon, point):
    log, model = rc.simulate(truth, horizon, rng=1), brown_proschan(*point)
    assert log.n_failures > 600
    expected = plain_loglik(*point, model.compile().history(log))
    assert model.loglik(log) == pytest.approx(expected, abs=1e-3)
    check_gradient(model, log)


def test_beliefs_grow_as_the_log_of_the_failures():
    log = rc.EventLog(np.arange(1.0, 10_001))
    machine = brown_proschan(1, 1.01, 1e-4).compile()
    ages, chances = machine.likelihood(machine.history(log)).kernel.beliefs(machine.theta)
    assert len(ages) < 330
    assert chances.sum() == pytest.approx(1)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="Windows has no interval timer")
def test_a_signal_stops_a_single_climb():
    machine = brown_proschan(None, None, None).compile()
    likelihood = machine.likelihood(machine.history(rc.simulate(KIJIMA, 3e5, rng=0)))
    points = brown_proschan(5, 0.7, 1e-4).compile().theta[None].copy()
    axes = Surface(machine, likelihood.history).axes
    moving, finished = [axes[0], axes[1]], points.copy()
    likelihood.climb(finished, moving, False, 1e-11)
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.005)
            likelihood.climb(points, moving, False, 1e-11)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
    assert not np.array_equal(points, finished)


def test_a_frailty_is_refused_along_a_log(broken_log):
    with pytest.raises(rc.ModelError, match="repairs are hidden"):
        rc.fit(rc.Frailty(rc.BrownProschan(rc.Weibull())), broken_log)
    with pytest.raises(rc.ModelError, match="repairs are hidden"):
        rc.Frailty(brown_proschan(100, 2, 0.5), 0.3).loglik(broken_log)
