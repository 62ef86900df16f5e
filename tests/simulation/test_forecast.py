import math

import numpy as np
import plain
import pytest
from cases import MODELS, WEIBULL, name_of, random_log, takes_pm, within
from scipy import stats

import repaircore as rc

HALFBEAK = rc.datasets.load("halfbeak")


def assert_poisson_quantiles(outlook, mean, paths):
    for level, count in outlook.quantiles.items():
        error = 4 * math.sqrt(level * (1 - level) / paths)
        low, high = stats.poisson.ppf([level - error, level + error], mean)
        assert low <= count <= high


def test_a_poisson_fleet_has_closed_forms():
    log = rc.EventLog([40, 100, 250, 90], ["failure", "end", "end", "replacement"], list("AABC"))
    found = rc.forecast(rc.Poisson(WEIBULL), log, 120, periods=3, quantiles=[0.1, 0.9], rng=0)
    assert list(found.systems) == ["B", "A", "C"]
    means = []
    for system, age in (("A", 100), ("B", 250), ("C", 0)):
        outlook, totals = found.systems[system], ((age + np.arange(4) * 40) / 100) ** 2.2
        means.append(totals[-1] - totals[0])
        assert within(outlook.by_period, np.diff(totals), outlook.stderr)
        assert outlook.no_failure == pytest.approx(math.exp(-means[-1]))
        assert_poisson_quantiles(outlook, means[-1], found.paths)
        wait = 100 * (totals[0] - math.log(0.1)) ** (1 / 2.2) - age
        assert outlook.next_failure[0.9] == pytest.approx(wait, rel=1e-6)
    assert found.fleet.no_failure == pytest.approx(math.exp(-sum(means)))
    assert_poisson_quantiles(found.fleet, sum(means), found.paths)
    first = found.fleet.next_failure[0.1]
    assert sum(
        ((a + first) / 100) ** 2.2 - (a / 100) ** 2.2 for a in (100, 250, 0)
    ) == pytest.approx(-math.log(0.9))


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_no_failure_is_what_the_likelihood_loses_by_waiting(model):
    log = random_log(np.random.default_rng(4), ["pm"] * takes_pm(model))
    found = rc.forecast(model, log, 25, paths=100, cap=100, rng=0)
    for system, outlook in found.systems.items():
        own = log.select(system)
        kept = own.event != "end"
        longer = rc.EventLog([*own.time[kept], own.time[-1] + 25], [*own.event[kept], "end"])
        lost = plain.loglik(model, longer) - plain.loglik(model, own)
        assert outlook.no_failure == pytest.approx(math.exp(lost), rel=1e-6)


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_forecasts_average_to_what_paths_go_on_to_do(model):
    policy = rc.Periodic(70, 4) if takes_pm(model) else None
    past = rc.simulate(model, 180, systems=1500, policy=policy, rng=0)
    whole = rc.simulate(model, 330, systems=1500, policy=policy, rng=0)
    found = rc.forecast(model, past, 150, policy=policy, paths=40, cap=200, quantiles=0.5, rng=1)
    came = np.bincount(whole.rows.owner, (whole.event == "failure") & (whole.time > 180))
    misses = came - [found.systems[system].expected for system in whole.systems]
    assert within(misses.mean(), 0, stats.sem(misses))


@pytest.mark.parametrize(
    "policy",
    [
        rc.AtTimes([100, 220]),
        rc.AfterLastRepair(40),
        rc.AtVirtualAge(70, 3),
        rc.AtIntensity(0.015, 3),
        rc.AtFailureProbability(0.3, 3),
        rc.ReplaceAtFailure(2),
    ],
    ids=repr,
)
def test_a_policy_carries_on_from_where_each_system_is(policy):
    model = rc.VirtualAge(WEIBULL, rc.KijimaI(0.4), rc.KijimaII(0.3))
    past, whole = (rc.simulate(model, t, systems=8000, policy=policy, rng=0) for t in (180, 260))
    found = rc.forecast(model, past, 80, policy=policy, paths=10, quantiles=0.5, rng=1).fleet
    assert within(
        whole.n_failures - past.n_failures, found.expected, math.sqrt(1.1 * found.expected)
    )


def test_uncertainty_widens_the_forecast():
    found = rc.fit(rc.Poisson(rc.Weibull()), HALFBEAK)
    sure, unsure = (
        rc.forecast(found, HALFBEAK, 10_000, uncertainty=u, rng=0) for u in (False, True)
    )
    assert unsure.fleet.quantiles[0.05] < sure.fleet.quantiles[0.05]
    assert unsure.fleet.quantiles[0.95] > sure.fleet.quantiles[0.95]
    scale, shape = rc.bootstrap(found, 200, rng=0).params.values()
    means = (35_518 / scale) ** shape - (25_518 / scale) ** shape
    assert within(unsure.fleet.expected, means.mean(), math.sqrt(means.mean() / unsure.paths))


def test_an_explosive_model_has_quantiles_but_no_mean():
    found = rc.fit(rc.GeometricProcess(rc.Weibull()), HALFBEAK)
    with pytest.warns(rc.RepaircoreWarning, match="mean is infinite"):
        fleet = rc.forecast(found, HALFBEAK, 1800, paths=2000, rng=0).fleet
    assert fleet.expected == fleet.quantiles[0.95] == math.inf
    assert fleet.quantiles[0.05] < 100


def test_a_next_failure_that_may_never_come():
    model = rc.Poisson(rc.LogLinear(-4, -0.02))  # H never passes 0.92
    waits = rc.forecast(model, rc.EventLog([0], "end"), 10, rng=0).fleet.next_failure
    assert waits[0.5] == pytest.approx(-math.log(1 - 0.02 * math.log(2) * math.exp(4)) / 0.02)
    assert waits[0.95] == math.inf


def test_a_forecast_says_when_it_takes_a_fit_as_exact():
    found = rc.fit(rc.Poisson(rc.Weibull()), HALFBEAK)
    for model, doubt, warned in (
        (found, False, True),
        (found, True, False),
        (found.model, False, False),
    ):
        ahead = rc.forecast(model, HALFBEAK, 100, paths=100, uncertainty=doubt, samples=10, rng=0)
        assert ("too narrow" in str(ahead)) == warned
