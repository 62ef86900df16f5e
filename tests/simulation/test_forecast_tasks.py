"""How a large forecast is cut into tasks: what they send back, and that the cut changes nothing."""

import pickle
from concurrent.futures import Executor, Future

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import repaircore as rc
from repaircore.simulation import first_failure, tallying

MODEL = rc.Poisson(rc.Exponential(100))


class Scales(Executor):
    """Does each task on the spot, and weighs its result."""

    returned = 0

    def submit(self, function, /, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        self.returned += len(pickle.dumps(future.result()))
        return future


def fleet(size):
    return rc.EventLog(np.full(size, 50.0), ["end"] * size, np.arange(size))


@pytest.fixture
def small_tasks(monkeypatch):
    """So that a small forecast is cut as a large one is."""
    monkeypatch.setattr(tallying, "_CELLS", 2**12)
    monkeypatch.setattr(tallying, "_MOST_TASKS", 16)


def test_what_comes_back_does_not_grow_with_systems_times_paths(small_tasks):
    def returned(systems, paths):
        scales = Scales()
        rc.forecast(MODEL, fleet(systems), 100, paths=paths, rng=0, executor=scales)
        return scales.returned

    base = returned(30, 2000)
    assert returned(300, 2000) < 5 * base and returned(30, 20_000) < 5 * base
    assert returned(300, 20_000) < 10 * base  # for 100 times the work


@settings(max_examples=50, derandomize=True, deadline=None)
@given(arrays(np.int32, (5, 40), elements=st.integers(0, 6) | st.just(10**6)), st.integers(1, 39))
def test_histograms_of_shares_give_the_summary_of_all_the_paths(totals, cut):
    def histogram(part):
        runs = [tallying.Histogram.of(x.sum(axis=1)[:, None], x) for x in (part[:2], part[2:])]
        return tallying.Histogram.stacked(runs)

    levels = np.array([0.05, 0.5, 0.95])
    found = tallying._merged([histogram(totals[:, :cut]), histogram(totals[:, cut:])], levels)
    assert found.means[:, 0] == pytest.approx(totals.mean(axis=1))
    assert found.variances == pytest.approx(totals.var(axis=1))
    assert np.array_equal(found.quantiles.T, np.quantile(totals, levels, 1, method="inverted_cdf"))


def test_a_forecast_in_shares_has_the_poisson_law_on_any_workers(small_tasks):
    plan = {"policy": rc.Periodic(80, 1), "costs": rc.Costs(repair=2, replacement=7)}
    model, paths = rc.ByMode({"a": MODEL, "b": MODEL}), 20_001
    log = rc.EventLog(np.full(12, 50.0), ["failure:a", "failure:b"] * 6, np.arange(12))
    found = rc.forecast(model, log, 100, paths=paths, rng=0, workers=1, **plan)
    again = rc.forecast(model, log, 100, paths=paths, rng=0, workers=2, **plan)
    assert found.to_dict() == again.to_dict() and found.paths == paths
    cases = [(found.fleet, 24), (found.by_mode["a"], 12), *((x, 2) for x in found.systems.values())]
    for outlook, mean in cases:
        assert abs(outlook.expected - mean) < 4 * (mean / paths) ** 0.5
        assert outlook.stderr**2 * paths == pytest.approx(mean, rel=4 * (2.5 / paths) ** 0.5)
        assert outlook.quantiles[0.5] == scipy.stats.poisson.median(mean)
    assert found.budget.replacements.quantiles == {0.05: 12, 0.5: 12, 0.95: 12}
    assert found.budget.cost.expected == pytest.approx(2 * found.fleet.expected + 7 * 12)


def test_no_two_shares_have_the_same_paths(small_tasks, monkeypatch):
    count, seen = tallying._count_run, []

    def spy(run, order, *rest):
        seen.extend(range(run.first * order.each, (run.first + len(run)) * order.each))
        return count(run, order, *rest)

    monkeypatch.setattr(tallying, "_count_run", spy)
    rc.forecast(MODEL, fleet(7), 100, paths=10_007, rng=0, workers=1)
    assert len(set(seen)) == len(seen) == 7 * 10_007


@pytest.fixture(scope="module", params=[rc.Poisson(rc.Weibull()), rc.BrownProschan(rc.Weibull())])
def believed(request):
    log = rc.simulate(rc.BrownProschan(rc.Weibull(100, 2), 0.5), 300, systems=5, rng=0)
    return rc.posterior(request.param, log, samples=512, rng=0), log


def test_the_first_guess_from_a_few_draws_leaves_the_waits_as_they_are(believed, monkeypatch):
    def waits():
        found = rc.forecast(*believed, 50, paths=512, rng=0)
        return np.array(
            [[*x.next_failure.values()] for x in (found.fleet, *found.systems.values())]
        )

    guessed = waits()
    monkeypatch.setattr(first_failure, "_THINNING", 10**6)
    assert guessed == pytest.approx(waits(), rel=1e-6)


def test_leaving_out_the_next_failure_changes_nothing_else(believed):
    whole, less = (rc.forecast(*believed, 50, paths=512, rng=0, next_failure=x) for x in (1, 0))
    for name, outlook in less.systems.items():
        assert outlook.to_dict() == whole.systems[name].to_dict() | {"next_failure": {}}
    assert "next 50%" in str(whole) and "next 50%" not in str(less)
