"""The sampler's tables of the lognormal and gamma hazards, against mpmath and SciPy."""

import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from cases import paths_of
from scipy import stats

import repaircore as rc
from repaircore.engine.fleet.paths import Paths
from repaircore.engine.kernels import codes
from repaircore.engine.parts import splines

ERROR = 1e-9  # as docs/models.md states it; the largest shapes try the edge of the tables
SIGMAS = [0.01, 0.1, 0.5, 1.0, 4.0]
SHAPES = [0.02, 1 / 32, 0.11, 0.5, 1.0, 1.249, 2.7, 9.0, 61.0, 300.0, 511.0, 900.0]
BASELINES = [rc.Lognormal(3.0, sigma) for sigma in SIGMAS] + [rc.Gamma(7.0, k) for k in SHAPES]


def no_poll():
    pass


def law(baseline):
    if isinstance(baseline, rc.Lognormal):
        return stats.lognorm(baseline.sigma, scale=math.exp(baseline.mu))
    return stats.gamma(baseline.shape, scale=baseline.scale)


def total(baseline, age):
    """H, at mpmath's working precision."""
    if age == 0:
        return mpmath.mpf(0)
    if isinstance(baseline, rc.Lognormal):
        z = (mpmath.log(age) - baseline.mu) / baseline.sigma
        return -mpmath.log1p(-mpmath.ncdf(z)) if z < 0 else -mpmath.log(mpmath.ncdf(-z))
    x, shape = mpmath.mpf(age) / baseline.scale, baseline.shape
    if x < shape + 30:
        return -mpmath.log1p(-mpmath.gammainc(shape, 0, x, regularized=True))
    return -mpmath.log(mpmath.gammainc(shape, x, regularized=True))


def area(baseline, age, span):
    with mpmath.workdps(70):
        return float(total(baseline, mpmath.mpf(age) + span) - total(baseline, age))


def job(baseline, ages, log_multipliers, horizons, by_line=False):
    """A path from each age, with the clock at 0 so that a short wait keeps its digits."""
    machine = rc.Poisson(baseline).compile().part
    starts = np.zeros((len(ages), codes.STATE + machine.form.row_layout[2]))
    starts[:, codes.STATE + codes.AGE] = ages
    starts[:, codes.LOG_MULTIPLIER], starts[:, codes.HORIZON] = log_multipliers, horizons
    theta = np.tile(machine.theta, (len(ages), 1)) if by_line else machine.theta
    return Paths(machine.form, theta, 5, starts, repeat=1, cap=1)


def first_waits(paths):
    sizes = paths.sizes(0, len(paths.starts), no_poll)
    return paths.record(0, sizes, no_poll)[0][np.cumsum(sizes) - sizes]


def draws(count):
    """The unit exponentials that the paths of a `job` begin with."""
    return first_waits(job(rc.Exponential(1.0), np.zeros(count), 0.0, 1e300))


def some_ages(baseline, rng, count):
    """New, with H from 1e-100 to 700, and up to a million times older than that."""
    life, part = law(baseline), count // 4
    early = life.ppf(10 ** -(rng.uniform(0, 10, part) ** 2))
    usual, late = life.isf(rng.random(part)), life.isf(np.exp(-rng.uniform(1, 700, part)))
    ancient = late[4:] * 10 ** rng.uniform(0, 6, part - 4)
    return np.concatenate([np.zeros(4), np.maximum(early, 1e-200), usual, late, ancient])


@pytest.mark.parametrize("baseline", BASELINES, ids=repr)
def test_waits_have_the_stated_error(baseline):
    rng = np.random.default_rng(1)
    ages = some_ages(baseline, rng, 60)
    logs = rng.choice([0.0, -4.0, 4.0, 25.0], len(ages)) * rng.random(len(ages))
    logs[ages == 0] /= 10  # or a small shape's wait underflows
    wanted = draws(len(ages)) * np.exp(-logs)
    waits = first_waits(job(baseline, ages, logs, 1e300))
    for age, wait, target in zip(ages, waits, wanted, strict=True):
        low, high = (area(baseline, age, wait * (1 + side * ERROR)) for side in (-1, 1))
        assert low < target < high, (age, wait)
    by_line = first_waits(job(baseline, ages, logs, 1e300, by_line=True))
    np.testing.assert_array_equal(by_line, waits)


@pytest.mark.parametrize("baseline", BASELINES, ids=repr)
def test_integrals_have_the_stated_error(baseline):
    rng = np.random.default_rng(2)
    ages = some_ages(baseline, rng, 60)
    spans = np.where(ages, ages * 10 ** rng.uniform(-12, 1, len(ages)), law(baseline).median())
    wanted = np.array([area(baseline, *stretch) for stretch in zip(ages, spans, strict=True)])
    for by_line in (False, True):
        paths = job(baseline, ages, -60.0, spans, by_line)  # too rare to fail
        found = np.zeros(len(ages))
        paths._run(0, len(ages), no_poll, exposures=found)
        np.testing.assert_allclose(found * math.exp(60), wanted, rtol=ERROR)


def test_each_line_has_its_own_shape_whatever_its_neighbours():
    shapes = np.concatenate([np.random.default_rng(3).uniform(0.7, 4, 500), [0.03, 2.0, 2000.0]])
    paths = job(rc.Gamma(7.0, 1.0), np.zeros(len(shapes)), 0.0, 1e300, by_line=True)
    paths.theta[:, 1] = shapes
    waits = first_waits(paths)
    wanted = stats.gamma.isf(np.exp(-draws(len(shapes))), shapes, scale=7)
    np.testing.assert_allclose(waits, wanted, rtol=ERROR)
    for line in (0, 77, 500, 501, 502):
        alone = paths.narrowed(line, 1)
        assert alone.events(line, 1, no_poll).time[0] == waits[line]


@pytest.mark.parametrize("shape", [None, 0.3, 1.0, 5.5, 40.0, 250.0])
def test_the_tables_leave_no_usual_age_to_the_slow_solver(shape):
    (table,) = splines._panels(codes.GAMMA if shape else codes.LOGNORMAL, np.array(shape)).values()
    argument = splines._arguments(np.zeros(1))[:, 0]
    assert np.isfinite(table[0, abs(argument) < 500]).all()
    assert np.isfinite(table[1, (argument > -150) & (argument < 12)]).all()


def test_a_cell_that_misses_is_found():
    table = splines._lognormal_table().copy()
    table[:, 9, -1] += 1e-10
    with np.errstate(all="ignore"):
        failing = splines._failing(table, None)
    assert np.argwhere(failing[:, :40]).tolist() == [[0, 9], [1, 9]]


SOME = [rc.Lognormal(1.0, 0.6), rc.Gamma(2.0, 0.4), rc.Gamma(1.0, 6.0)]


def failure_times(model, failures):
    paths = paths_of(model, None, 1e300, key=4)
    paths = replace(paths, cap=failures)
    times = paths.events(0, 20_000, no_poll).time
    return times.reshape(20_000, -1).T[:failures]


@pytest.mark.parametrize("baseline", SOME, ids=repr)
def test_gaps_follow_the_law_at_each_speed(baseline):
    times = failure_times(rc.GeometricProcess(baseline, 1.5), 3)
    for n, gaps in enumerate(np.diff(times, axis=0, prepend=0)):
        assert stats.kstest(gaps * 1.5**n, law(baseline).cdf).pvalue > 1e-3


@pytest.mark.parametrize("remainder", SOME, ids=repr)
def test_a_series_uses_up_unit_exponentials(remainder):
    component = rc.Gamma(1.5, 2.5)
    times = failure_times(rc.VirtualSeries(component, remainder), 3)
    gaps = np.diff(times, axis=0, prepend=0)
    areas = -law(component).logsf(gaps) - np.diff(law(remainder).logsf(times), axis=0, prepend=0)
    assert stats.kstest(areas.ravel(), "expon").pvalue > 1e-3


@pytest.mark.parametrize("baseline", SOME, ids=repr)
def test_frail_first_lives_follow_their_mixture(baseline):
    (lives,) = failure_times(rc.Frailty(rc.Renewal(baseline), 0.1), 1)
    assert stats.kstest(-law(baseline).logsf(lives), stats.lomax(10, scale=10).cdf).pvalue > 1e-3
