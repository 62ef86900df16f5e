"""A level that moves: log L against a plain filter, and the sampler against closed forms."""

import itertools
import math

import numpy as np
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import repaircore as rc
from repaircore import ByMode, Drifting, Exponential, Frailty, KijimaI, Poisson, VirtualAge, Weibull
from repaircore.engine.level.likelihood import LevelLikelihood

SPAN, STEP = 400, 25
EDGES = np.arange(0, SPAN + 1, STEP)
CONSTANT, AGEING = Poisson(Exponential(40)), Poisson(Weibull(90, 1.7))
KIJIMA = VirtualAge(Weibull(50, 2), KijimaI(0.3))
MODES = {"seal": CONSTANT, "shaft": AGEING}
MOVES = {"spread": 0.5, "memory": 100, "bursts": 0.2, "step": STEP}


def drifting(model, **changes):
    return Drifting(model, **MOVES | changes)


def simulated(model, systems=6, rng=1, **options):
    return rc.simulate(model, SPAN, systems=systems, rng=rng, **options)


def binned(model, log):
    """The failures, and the exact integral of the intensity, by system and bin."""
    counts, areas = np.zeros((2, log.n_systems, len(EDGES) - 1))
    for system, start, rows in plain.lives(log):
        past, line = [], log.systems.index(system)
        for time, event in rows:
            cuts = [start, *EDGES[(start < EDGES) & (time > EDGES)], time]
            for low, high in itertools.pairwise(cuts):
                areas[line, int(low // STEP)] += plain.area(model, past, low, high)
            if event.startswith("failure"):
                counts[line, math.ceil(time / STEP) - 1] += 1
                past.append((time, "failure"))
            start = time
    return counts, areas


def grid_filter(counts, areas, spread, memory, bursts, step):
    """log E Π z^n exp(−(z − 1)Λ), by a forward filter on a fine grid of log z."""
    grid, rho = np.linspace(-7, 7, 401), math.exp(-step / memory)
    moves = stats.norm.pdf(grid, rho * grid[:, None], math.sqrt(1 - rho**2))
    moves /= moves.sum(axis=1, keepdims=True)
    chances, z = stats.norm.pdf(grid), np.exp(spread * grid - spread**2 / 2)
    chances, total = chances / chances.sum(), 0.0
    for n, area in zip(counts, areas, strict=True):
        if bursts:
            logs = stats.nbinom.logpmf(n, 1 / bursts, 1 / (1 + bursts * z * area))
        else:
            logs = stats.poisson.logpmf(n, z * area)
        chances = chances * np.exp(logs - stats.poisson.logpmf(n, area))
        total += math.log(chances.sum())
        chances = chances / chances.sum() @ moves
    return total


def gain(model, log, **changes):
    return drifting(model, **changes).loglik(log) - model.loglik(log)


# The filter keeps only two moments of the level, which costs up to 0.05 in these logs.
@pytest.mark.parametrize("bursts", [0, 0.2])
def test_loglik_is_that_of_a_grid_filter(bursts, model=CONSTANT):
    log = simulated(drifting(model, bursts=bursts))
    expected = grid_filter(*np.sum(binned(model, log), axis=1), **MOVES | {"bursts": bursts})
    assert gain(model, log, bursts=bursts) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("bursts", [0, 0.2])
@pytest.mark.parametrize("model", [AGEING, KIJIMA])
def test_an_ageing_model_is_filtered_right_given_its_bins(model, bursts):
    machine, log = drifting(model, bursts=bursts).compile(), simulated(drifting(model))
    past = LevelLikelihood(machine, machine.history(log)).level(machine.theta[None]).past
    counts, areas = np.sum(binned(model, log), axis=1)
    assert (past.counts == counts).all() and past.areas.sum() == pytest.approx(areas.sum())
    assert past.areas[:, 0] == pytest.approx(areas, rel=0.04)  # as docs/drift.md states
    expected = grid_filter(counts, past.areas[:, 0], **MOVES | {"bursts": bursts})
    assert gain(model, log, bursts=bursts) == pytest.approx(expected, abs=0.05)


def test_modes_share_one_level():
    modes = {"seal": CONSTANT, "shaft": Poisson(Exponential(90))}
    log = simulated(drifting(ByMode(modes)))
    totals = np.sum([binned(model, log.only(mode)) for mode, model in modes.items()], axis=(0, 2))
    assert gain(ByMode(modes), log) == pytest.approx(grid_filter(*totals, **MOVES), abs=0.05)


def season(times, year, cos, sin):
    angles = 2 * np.pi * np.asarray(times) / year
    return np.exp(cos * np.cos(angles) + sin * np.sin(angles)) / special.i0(math.hypot(cos, sin))


WAVE = {"seasons": {"season.cos": 0.6, "season.sin": -0.4}, "year": 600}


def test_loglik_with_seasons():
    log = simulated(drifting(CONSTANT, **WAVE))
    counts, areas = np.sum(binned(CONSTANT, log), axis=1)
    factors = season(EDGES[1:] - STEP / 2, 600, 0.6, -0.4)
    expected = counts @ np.log(factors) - areas @ (factors - 1)
    expected += grid_filter(counts, areas * factors, **MOVES)
    assert gain(CONSTANT, log, **WAVE) == pytest.approx(expected, abs=0.05)


def test_loglik_of_counts_by_period():
    counts, areas = binned(CONSTANT, simulated(drifting(CONSTANT)))
    systems, bins = np.indices(counts.shape).reshape(2, -1)
    table = {"system": systems, "time": EDGES[1:][bins], "count": counts.ravel()}
    log = rc.read_log(table, count="count", grouped=True)
    expected = grid_filter(counts.sum(axis=0), areas.sum(axis=0), **MOVES)
    assert gain(CONSTANT, log) == pytest.approx(expected, abs=0.05)


def watched_late(log):
    """The log with each system first watched at another age."""
    starts = {system: 20.0 * i for i, system in enumerate(log.systems)}
    table = log.to_dict()
    kept = log.time > np.array([starts[system] for system in log.system])
    return rc.read_log({k: np.asarray(x)[kept] for k, x in table.items()}, watched_from=starts)


STEADY = [
    AGEING,
    KIJIMA,
    rc.TrendRenewal(Weibull(90, 1.7), 1.5),
    rc.VirtualSeries(Weibull(80, 2), Weibull(150, 2)),
    rc.BrownProschan(Weibull(50, 2), 0.4),
    Frailty(AGEING, 0.5),
    Frailty(KIJIMA, 0.5),
    ByMode(MODES),
    Frailty(ByMode(MODES), 0.5),
    ByMode({"seal": Frailty(CONSTANT, 0.3), "shaft": Frailty(KIJIMA, 0.6)}),
]


@pytest.mark.parametrize("is_late", [False, True])
@pytest.mark.parametrize("model", STEADY, ids=repr)
def test_a_level_that_stays_is_the_steady_model(model, is_late):
    log = watched_late(simulated(model)) if is_late else simulated(model)
    assert gain(model, log, spread=0, bursts=0) == pytest.approx(0, abs=1e-4)


def level_paths(rng, count, spread, memory, bursts, step):
    rho, logs = math.exp(-step / memory), rng.standard_normal((len(EDGES) - 1, count))
    for b in range(1, len(logs)):
        logs[b] = rho * logs[b - 1] + math.sqrt(1 - rho**2) * logs[b]
    levels = np.exp(spread * logs - spread**2 / 2)
    return levels * rng.gamma(1 / bursts, bursts, logs.shape) if bursts else levels


@pytest.mark.parametrize("stagger", [False, True])
@pytest.mark.parametrize("variance", [0.1, 0.5])
def test_with_a_frailty_loglik_is_just_under_the_mean_over_paths(variance, stagger):
    model, moves = Frailty(CONSTANT, variance), MOVES | {"bursts": 0}
    log = simulated(Drifting(model, **moves), systems=8)
    log = watched_late(log) if stagger else log
    counts, areas = binned(CONSTANT, log)
    levels, shapes = level_paths(np.random.default_rng(0), 200_000, **moves), 1 / variance
    shapes += counts.sum(axis=1)
    logs = counts.sum(axis=0) @ np.log(levels) - shapes @ np.log1p(variance * areas @ levels)
    logs += shapes @ np.log1p(variance * areas.sum(axis=1))
    weights = np.exp(logs - logs.max())
    exact, error = logs.max() + math.log(weights.mean()), stats.sem(weights) / weights.mean()
    gap = exact - gain(model, log, bursts=0)
    assert -4 * error - 0.05 < gap < 1


def moments(areas, spread, memory, bursts, step, frailty=0.0, systems=1):
    """The mean and variance of a fleet's total, where each system expects `areas` by bin."""
    lags = np.abs(np.subtract.outer(*[np.arange(len(areas))] * 2))
    products = np.exp(spread**2 * np.exp(-lags * step / memory)) * (1 + bursts * (lags == 0))
    mean = systems * areas.sum()
    return mean, mean + (systems**2 + systems * frailty) * areas @ products @ areas - mean**2


def assert_moments(totals, mean, variance):
    squares = (np.asarray(totals) - mean) ** 2
    assert abs(np.mean(totals) - mean) < 4 * stats.sem(totals)
    assert abs(squares.mean() - variance) < 4 * stats.sem(squares)


def cumulative(ages):
    return (ages / 90) ** 1.7


MILD = MOVES | {"spread": 0.3}
FLAT, RISING = np.full(16, STEP / 40), np.diff(cumulative(EDGES))
RENEWED = np.tile(RISING[:4], 4)


@pytest.mark.parametrize(
    ("model", "policy", "areas", "frailty"),
    [
        (CONSTANT, None, FLAT, 0),
        (AGEING, None, RISING, 0),
        (AGEING, rc.Periodic(100, 1), RENEWED, 0),
        (VirtualAge(Weibull(90, 1.7), rc.Minimal(), rc.Perfect()), rc.Periodic(100, 9), RENEWED, 0),
        (CONSTANT, rc.ReplaceAtFailure(2), FLAT, 0),
        (ByMode(MODES), None, FLAT + RISING, 0),
        (Frailty(AGEING, 0.5), None, RISING, 0.5),
        (Frailty(ByMode(MODES), 0.5), None, FLAT + RISING, 0.5),
    ],
)
def test_fleet_totals_have_their_mean_and_variance(model, policy, areas, frailty):
    moving = Drifting(model, **MILD)
    totals = [simulated(moving, 10, seed, policy=policy).n_failures for seed in range(500)]
    assert_moments(totals, *moments(areas, **MILD, frailty=frailty, systems=10))


def test_each_period_has_its_season():
    model = drifting(CONSTANT, spread=0.1, bursts=0.02, **WAVE)
    logs = [simulated(model, 20, seed) for seed in range(200)]
    counts = np.array([np.histogram(x.time[x.event == "failure"], EDGES)[0] for x in logs])
    expected = 20 * FLAT * season(EDGES[1:] - STEP / 2, 600, 0.6, -0.4)
    assert (np.abs(counts.mean(axis=0) - expected) < 4 * stats.sem(counts)).all()


def test_a_forecast_goes_on_through_the_seasons():
    model = drifting(CONSTANT, spread=0, bursts=0, **WAVE)
    found = rc.forecast(model, simulated(model, 20), SPAN, periods=16, paths=4096, rng=0).fleet
    expected = 20 * FLAT * season(SPAN + EDGES[1:] - STEP / 2, 600, 0.6, -0.4)
    assert (np.abs(found.by_period - expected) < 4 * np.sqrt(expected / 4096)).all()


@pytest.mark.parametrize("model", STEADY[1:5], ids=repr)
def test_a_level_that_stays_samples_the_steady_law(model):
    logs = simulated(model, 2000, 1), simulated(drifting(model, spread=0, bursts=0), 2000, 2)
    counts = [np.diff(log.rows.offsets) for log in logs]
    firsts = [log.time[log.rows.offsets[:-1]] for log in logs]
    assert stats.ttest_ind(*counts).pvalue > 1e-4 and stats.levene(*counts).pvalue > 1e-4
    assert stats.ks_2samp(*firsts).pvalue > 1e-4


def test_no_failure_has_the_chance_of_a_count_of_zero():
    # With bursts alone, each step's count is negative binomial, whatever the log showed.
    model = drifting(Poisson(Exponential(200)), spread=0, bursts=1)
    found = rc.forecast(model, simulated(model, 4), 2 * STEP, paths=8192, rng=0)
    bursts = np.random.default_rng(0).exponential(size=(2, 10_000)).sum(axis=0)
    for outlook, systems in ((found.fleet, 4), (found.systems["1"], 1)):
        area = systems * STEP / 200
        error = np.exp(-area * bursts).std() / math.sqrt(512)  # a path of the level for each draw
        assert outlook.no_failure == pytest.approx((1 + area) ** -2, abs=4 * error)
    assert found.fleet.quantiles[0.5] == 1  # as the chance of none is 4/9, and of one 8/27


def test_any_number_of_workers_gives_one_result():
    model = drifting(Frailty(KIJIMA, 0.3), **WAVE)
    log = simulated(model, 3000, workers=1)
    assert log == simulated(model, 3000, workers=3)
    few = log.select(*log.systems[:20])
    one, three = (rc.forecast(model, few, 100, rng=0, workers=n).to_dict() for n in (1, 3))
    assert one == three


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    spread=st.floats(0.01, 0.7),
    memory=st.floats(5, 1000),
    bursts=st.sampled_from([0, 0.01, 0.3, 1]),
    seed=st.integers(0, 1000),
    unit=st.floats(0.01, 100),
)
def test_loglik_follows_the_filter_in_any_unit_of_time(spread, memory, bursts, seed, unit):
    moves = {"spread": spread, "memory": memory, "bursts": bursts, "step": STEP}
    log = simulated(Drifting(CONSTANT, **moves), rng=seed)
    counts = np.histogram(log.time[log.event == "failure"], EDGES)[0]
    found = gain(CONSTANT, log, **moves)
    assert found == pytest.approx(grid_filter(counts, 6 * FLAT, **moves), abs=0.1)
    scaled, model = rc.EventLog(log.time * unit, log.event, log.system), Exponential(40 * unit)
    moves |= {"memory": memory * unit, "step": STEP * unit}
    assert gain(Poisson(model), scaled, **moves) == pytest.approx(found, abs=1e-4)
