"""Machines of several parts under every policy, against a plain simulator and closed forms."""

import math
from math import inf

import numpy as np
import pytest
from scipy import optimize, stats

import repaircore as rc
from repaircore import ByMode, Frailty, KijimaI, KijimaII, VirtualAge, Weibull

# Each part's scale, shape, and the q of a Kijima II repair and of a Kijima II PM.
PARTS = {"motor": (260, 1.6, 0.9, 0.6), "seal": (120, 2.5, 0.4, 0.2)}
PUMP = ByMode(
    {
        mode: VirtualAge(Weibull(scale, shape), KijimaII(repair), KijimaII(pm))
        for mode, (scale, shape, repair, pm) in PARTS.items()
    }
)
SCALE, SHAPE, REPAIR, PM = np.array([*PARTS.values()]).T
COSTS = rc.Costs(
    repair={"motor": 9, "seal": 2}, failure={"motor": 4, "seal": 1}, pm=1, replacement=20
)
POLICIES = [
    rc.ReplaceAtFailure(4),
    rc.ReplaceAtFailure(3, 50),
    rc.AfterLastRepair(60),
    rc.AtVirtualAge(90, 3),
    rc.AtIntensity(0.014, 3),
    rc.AtFailureProbability(0.4, 3),
    rc.Periodic(70, 3),
]


def wait_for_action(policy, ages, turn, clock):
    def area(x):
        return np.sum(((ages + x) / SCALE) ** SHAPE - (ages / SCALE) ** SHAPE)

    def intensity(x):
        return np.sum(SHAPE / SCALE * ((ages + x) / SCALE) ** (SHAPE - 1))

    match policy:
        case rc.ReplaceAtFailure(_, interval) | rc.AfterLastRepair(interval):
            return interval
        case rc.Periodic(interval):
            return (turn + 1) * interval - clock
        case rc.AtVirtualAge(level):
            return max(level - ages.max(), 0)
        case rc.AtIntensity(level) if intensity(0) >= level:
            return 0
        case rc.AtIntensity(level):
            return optimize.brentq(lambda x: intensity(x) - level, 0, 1e4)
    return optimize.brentq(lambda x: area(x) + math.log1p(-policy.level), 0, 1e4)


def plain_path(policy, horizon, rng, variance=0, ages=(0, 0)):
    """Give one pump's failures by mode, and its cost at those prices."""
    ages, now, born, turn, count = np.array(ages, float), 0.0, 0.0, 0, 0
    failures, cost, factor = np.zeros(2), 0.0, None
    while True:
        factor = factor or (rng.gamma(1 / variance, variance) if variance else 1)
        gaps = SCALE * ((ages / SCALE) ** SHAPE + rng.exponential(size=2) / factor) ** (1 / SHAPE)
        part, due = np.argmin(gaps - ages), wait_for_action(policy, ages, turn, now - born)
        wait = min(gaps[part] - ages[part], due)
        if now + wait >= horizon:
            return *failures, cost
        now, ages = now + wait, ages + wait
        if wait < due:
            failures[part], count = failures[part] + 1, count + 1
            ends = count == getattr(policy, "n", inf)
            cost += (4, 1)[part] + (0 if ends else (9, 2)[part])
            ages[part] *= REPAIR[part]
        else:
            turn += 1
            ends = turn == getattr(policy, "cycles", inf)
            cost += 0 if ends else 1
            ages = ages - wait if isinstance(policy, rc.ReplaceAtFailure) else ages * PM
        if ends:
            cost, ages, born, turn, count, factor = cost + 20, 0 * ages, now, 0, 0, None


def agrees(value, error, sample):
    return abs(value - sample.mean()) < 4 * math.hypot(error, stats.sem(sample))


@pytest.mark.parametrize(
    ("policy", "variance"),
    [*((policy, 0) for policy in POLICIES), *((policy, 0.4) for policy in POLICIES[:4])],
    ids=repr,
)
def test_every_verb_agrees_with_a_plain_simulator(policy, variance):
    model, rng, horizon = (
        Frailty(PUMP, variance) if variance else PUMP,
        np.random.default_rng(0),
        500,
    )
    motor, seal, cost = np.transpose(
        [plain_path(policy, horizon, rng, variance) for _ in range(1200)]
    )
    mean = rc.expected_failures(model, horizon, policy=policy, rtol=3e-3, rng=0)
    for found, sample in (mean, motor + seal), (mean.by_mode["motor"], motor):
        assert agrees(found.value, found.stderr, sample)
    rate = rc.cost_rate(model, policy, COSTS, horizon=horizon, rtol=3e-3, rng=0)
    assert agrees(rate.value, rate.stderr, cost / horizon)

    counts = rc.count_failures(model, horizon, paths=20_000, policy=policy, rng=1)
    assert agrees(mean.value, mean.stderr, counts)
    log = rc.simulate(model, horizon, systems=4000, policy=policy, rng=2)
    motors = np.bincount(log.rows.owner[log.event == "failure:motor"], minlength=4000)
    assert agrees(mean.by_mode["motor"].value, mean.by_mode["motor"].stderr, motors)
    new = rc.EventLog([1e-9], ["end"])
    ahead = rc.forecast(model, new, horizon, policy=policy, costs=COSTS, paths=20_000, rng=3)
    spent, exact = ahead.budget.cost, horizon * rate.value
    assert abs(spent.expected - exact) < 4 * math.hypot(spent.stderr, horizon * rate.stderr)
    none = counts == 0
    assert abs(ahead.fleet.no_failure - none.mean()) < 4 * (ahead.fleet.no_failure / 20_000) ** 0.5


@pytest.mark.parametrize("policy", POLICIES, ids=repr)
def test_the_long_run_is_that_of_a_long_horizon(policy):
    for model in PUMP, Frailty(PUMP, 0.2):
        if model is PUMP or not isinstance(policy, rc.AtIntensity | rc.AtFailureProbability):
            found = rc.cost_rate(model, policy, COSTS, rtol=2e-3, rng=0)
            short, long = (
                rc.cost_rate(model, policy, COSTS, horizon=x, rtol=2e-3, rng=1) for x in (2e4, 4e4)
            )
            error = math.hypot(found.stderr, 2 * long.stderr, short.stderr)
            assert abs(found.value - (2 * long.value - short.value)) < 4 * error
            assert sum(found.repair_by_mode.values()) == pytest.approx(found.split["repair"])


WEAR = Weibull(100, 2)
ALIKE = [
    rc.Poisson(WEAR),
    VirtualAge(WEAR, KijimaI(0.5)),
    rc.TrendRenewal(WEAR, 2),
    rc.BrownProschan(WEAR, 0.4),
    rc.IntensityReduction(WEAR, 0.5),
    rc.ModulatedRenewal(-5, 0.002, 0.01),
    rc.GeometricProcess(rc.Gamma(40, 3), 0.9),
    rc.PartiallyRenewing(rc.Lognormal(5, 0.5), 2),
]


@pytest.mark.parametrize("model", ALIKE, ids=repr)
def test_a_part_that_never_fails_changes_nothing(model):
    both = ByMode({"idle": rc.Poisson(rc.Exponential(1e30)), "own": model})
    past = [90, 170, 200], ["failure:own", "failure:own", "end"]
    policies = [rc.ReplaceAtFailure(4), rc.ReplaceAtFailure(4, 45), rc.AtFailureProbability(0.5, 1)]
    for policy in policies[:2] if isinstance(model, rc.BrownProschan) else policies:
        options = {"policy": policy, "paths": 20_000}
        alone, beside = (
            rc.forecast(x, rc.EventLog(*past), 300, rng=seed, **options).fleet
            for seed, x in enumerate((model, both))
        )
        assert abs(alone.expected - beside.expected) < 4 * math.hypot(alone.stderr, beside.stderr)
        assert beside.no_failure == pytest.approx(alone.no_failure, rel=1e-4)


def test_two_constant_rates_replaced_at_a_failure_have_a_closed_form():
    model = ByMode(
        {"motor": rc.Poisson(rc.Exponential(300)), "seal": rc.Poisson(rc.Exponential(100))}
    )
    found = rc.cost_rate(model, rc.ReplaceAtFailure(5), COSTS, rng=0)
    exact = (5 * (4 + 3 * 1) / 4 + 4 * (9 + 3 * 2) / 4 + 20) / (5 * 75)
    assert abs(found.value - exact) < 4 * found.stderr + 1e-12


def test_repairs_that_grow_longer_go_by_the_failures_of_the_whole_machine():
    half, whole = rc.Poisson(Weibull(100 * 2**0.5, 2)), rc.Poisson(WEAR)
    durations = rc.Durations(rc.GeometricProcess(rc.Exponential(5), 1 / 1.2))
    for discount in 0, 2e-3:
        costs = rc.Costs(repair_per_time=1, replacement=20, discount=discount)
        apart, pooled = (
            rc.cost_rate(x, rc.Periodic(200, 1), costs, durations=durations, rtol=3e-3, rng=0)
            for x in (ByMode({"a": half, "b": half}), whole)
        )
        assert abs(apart.value - pooled.value) < 4 * math.hypot(apart.stderr, pooled.stderr)


def test_a_solved_policy_runs_on_parts():
    pooled = VirtualAge(WEAR, rc.Minimal(), KijimaII(0.3))
    half = VirtualAge(Weibull(100 * 2**0.5, 2), rc.Minimal(), KijimaII(0.3))
    costs = rc.Costs(repair=4, pm=2, replacement=10)
    plan = rc.optimize_policy(pooled, rc.Optimal(), costs, rng=0)
    apart, whole = (
        rc.cost_rate(x, plan, costs, rng=1) for x in (ByMode({"a": half, "b": half}), pooled)
    )
    assert abs(apart.value - whole.value) < 4 * math.hypot(apart.stderr, whole.stderr)


def test_the_best_failure_to_replace_at_is_found_on_any_workers():
    policy, options = rc.ReplaceAtFailure(), {"rtol": 3e-3, "rng": 0}
    model = ByMode({"motor": rc.Poisson(Weibull(260, 2)), "seal": VirtualAge(WEAR, KijimaI(0.5))})
    one, two = (rc.optimize_policy(model, policy, COSTS, workers=n, **options) for n in (1, 2))
    assert one.to_dict() == two.to_dict()
    each = [rc.cost_rate(model, rc.ReplaceAtFailure(n), COSTS, **options) for n in range(1, 12)]
    assert one.cost_rate.value < min(x.value for x in each) * (1 + 4 * 2**0.5 * 3e-3)
