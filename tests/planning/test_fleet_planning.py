"""Simulating and planning with `Frailty`, `TrendRenewal` and `ByMode`."""

import json
import math
from dataclasses import replace
from math import gamma, inf

import numpy as np
import plain_policies as plain
import pytest
from cases import paths_of
from random_cases import IDLE, noise
from scipy import integrate, stats

import repaircore as rc
from repaircore import ByMode, Costs, Frailty, Periodic, Poisson, Renewal, TrendRenewal, Weibull
from repaircore.cli import main
from repaircore.engine.exact import mixing
from repaircore.engine.kernels import codes

WEAR, STEADY = Weibull(100, 2), Poisson(rc.Exponential(100))
KIJIMA = rc.VirtualAge(WEAR, rc.KijimaII(0.5), rc.KijimaII(0.3))
COSTS = Costs(repair=1, pm=0.5, replacement=3)
PATHS = 100_000


def idle():
    pass


def job_for(model, horizon, policy=None, key=0):
    return paths_of(model, policy, horizon, key)


def moment(variance, power):
    return gamma(1 / variance + power) / gamma(1 / variance) * variance**power


def over_factor(function, variance):
    quantile = stats.gamma(1 / variance, scale=variance).ppf
    return integrate.quad(lambda p: function(quantile(p)), 0, 1, epsabs=0, epsrel=1e-8)[0]


def rate(model, policy, costs=COSTS, **options):
    return rc.cost_rate(model, policy, costs, rtol=3e-3, rng=0, workers=1, **options)


def assert_follows(counts, law):
    levels = np.unique(law.ppf([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999]))
    seen, due = (counts[:, None] <= levels).mean(axis=0), law.cdf(levels)
    assert np.all(np.abs(seen - due) < 4.5 * np.sqrt(due * (1 - due) / len(counts)))


@pytest.mark.parametrize("variance", [1e-13, 0.05, 0.6, 1, 5, 40])
@pytest.mark.parametrize("lives", [1, 3])
def test_frail_poisson_counts_are_negative_binomial(variance, lives):
    job = job_for(Frailty(Poisson(WEAR), variance), 400 * lives, Periodic(400, 1))
    law = stats.nbinom(lives / variance, 1 / (1 + 16 * variance))
    assert_follows(
        job.counts(0, PATHS, idle)[0], law if variance > 1e-9 else stats.poisson(16 * lives)
    )


def test_a_variance_of_zero_is_the_plain_model():
    jobs = (job_for(model, 900, Periodic(100, 3)) for model in (KIJIMA, Frailty(KIJIMA, 0)))
    np.testing.assert_array_equal(*(job.counts(0, 2000, idle) for job in jobs))


def test_the_first_factor_follows_its_start_and_later_ones_their_line():
    job = job_for(Frailty(STEADY, 0.5), 1000, Periodic(1000, 1))
    starts, theta = job.starts.repeat(2, axis=0), np.tile(job.theta, (2, 1))
    starts[0, [codes.FACTOR_SHAPE, codes.FACTOR_RATE]] = 7, 2
    starts[1, codes.HORIZON], starts[1, codes.FACTOR_RATE] = 2000, 1e30
    theta[1, codes.VARIANCE] = 2
    counts = replace(job, starts=starts, theta=theta, repeat=PATHS).counts(0, 2 * PATHS, idle)[0]
    assert_follows(counts[:PATHS], stats.nbinom(7, 2 / 12))
    assert_follows(counts[PATHS:], stats.nbinom(0.5, 1 / 21))


def test_modes_share_factors_by_the_frailty_key():
    jobs = [job_for(Frailty(STEADY, 0.5), 2000, Periodic(1000, 1), key) for key in (1, 2)]
    apart = [job.counts(0, PATHS, idle)[0] for job in jobs]
    shared = [replace(job, frailty_key=9).counts(0, PATHS, idle)[0] for job in jobs]
    assert abs(np.corrcoef(*apart)[0, 1]) < 4.5 / PATHS**0.5
    assert np.corrcoef(*shared)[0, 1] == pytest.approx(50 / 60, abs=4.5 / PATHS**0.5)


def test_exposures_give_the_chance_of_no_failure():
    def exposures(model):
        return job_for(model, 250, Periodic(100, 1)).exposures(idle)[0, :, 0]

    later = (math.log1p(2) + math.log1p(0.5)) / 2
    assert exposures(Frailty(Poisson(WEAR), 2)) == pytest.approx([1, later])
    assert exposures(Poisson(WEAR)) == pytest.approx([2.25, 0])
    trend = gamma(1 + 1 / 3) ** 3 * (2 + 0.25**3)
    assert exposures(TrendRenewal(WEAR, 3)) == pytest.approx([trend, 0])


def test_a_trend_renewal_goes_on_from_its_last_failure():
    job = job_for(TrendRenewal(WEAR, 3), 0)
    job.starts[0, codes.STATE + np.array([codes.CLOCK, codes.AGE, codes.SINCE])] = 200, 200, 10
    job.starts[0, [codes.HORIZON, codes.LOG_MULTIPLIER]] = 15, math.log(2)
    area = 2 * gamma(4 / 3) ** 3 * ((2.15**2 - 1.9**2) ** 3 - (2**2 - 1.9**2) ** 3)
    assert job.exposures(idle)[0, 0, 0] == pytest.approx(area)
    assert abs(np.mean(job.counts(0, PATHS, idle)[0] == 0) - math.exp(-area)) < 2.25 / PATHS**0.5


@pytest.mark.parametrize("model", [Frailty(KIJIMA, 3), TrendRenewal(WEAR, 0.6)], ids=repr)
def test_sums_take_any_number_of_batches_however_the_run_is_cut(model):
    job = job_for(model, 500, Periodic(150, 1)).at_times(np.array([70.0, 500.0]))
    each = np.array([job.sums(path, 1, idle, batches=1)[..., 0] for path in range(3, 143)])
    expected = np.roll(each.reshape(20, 7, codes.SUMS, 2).sum(axis=0), 3, axis=0)
    np.testing.assert_allclose(job.sums(3, 140, idle, batches=7), expected.transpose(1, 2, 0))


def test_a_part_keeps_its_own_peaks():
    job = job_for(Poisson(rc.Lognormal(5, 0.5)), 100, rc.AtIntensity(0.012, 1))
    job = replace(job, starts=job.starts.repeat(5, 0), peak=np.arange(5.0))
    assert replace(job, repeat=2).narrowed(4, 4).peak.tolist() == [2, 3]


@pytest.mark.parametrize("variance", [1e-6, 0.05, 0.6, 2, 5])
@pytest.mark.parametrize("power", [0.1, 0.4, 1, 2.5])
def test_the_quadrature_gives_a_gamma_s_moments(variance, power):
    exact = mixing.mean_of_inverse(1 / variance, -power)
    for count, error in (40, 1e-6), (10 if variance <= 1 else 20, 2e-5):
        logs, weights = mixing.gamma_nodes(1 / variance, count)
        assert weights @ np.exp(power * logs) == pytest.approx(exact, rel=error)


MEAN = 100 * gamma(1.5)  # of a life under WEAR
SLOW = {"durations": rc.Durations(repair=30)}


@pytest.mark.parametrize(
    ("model", "policy", "options", "right"),
    [
        (Frailty(Poisson(WEAR), 5), Periodic(200, 1), {}, 7 / 200),
        (Frailty(STEADY, 5), IDLE, {}, 0.01),
        (Frailty(STEADY, 0.6), IDLE, SLOW, over_factor(lambda z: z / (100 + 30 * z), 0.6)),
        (Frailty(Renewal(WEAR), 0.6), IDLE, {}, moment(0.6, 0.5) / MEAN),
        (Frailty(Renewal(WEAR), 5), IDLE, {}, moment(5, 0.5) / MEAN),
        (Frailty(Renewal(WEAR), 1.8), rc.ReplaceAtFailure(3), {}, 5 / 3 / MEAN / moment(1.8, -0.5)),
        (Frailty(STEADY, 0.9), rc.ReplaceAtFailure(2), {}, 4 / 2000),
        (Frailty(Poisson(WEAR), 1.5), rc.ReplaceAtFailure(2), {},
            4 / (100 * gamma(2.5)) / moment(1.5, -0.5)),
        (TrendRenewal(rc.Exponential(100), 3), IDLE, {}, 0.01),
        (TrendRenewal(rc.Gamma(50, 3), 3), IDLE, {}, 0.02),
        (TrendRenewal(Weibull(100, 0.7), 3), IDLE, {}, 0),
        (Frailty(TrendRenewal(rc.Exponential(100), 3), 2), IDLE, {}, moment(2, 1 / 3) / 100),
        (TrendRenewal(WEAR, 3), rc.ReplaceAtFailure(1), {},
            3 / (100 * gamma(1 + 1 / 6) / gamma(4 / 3) ** 0.5)),
    ],
    ids=repr,
)  # fmt: skip
def test_cost_rates_in_closed_form(model, policy, options, right):
    found = rate(model, policy, **options)
    assert abs(found.value - right) <= 4.5 * found.stderr + 1e-6 * right


def test_a_lasting_factor_averages_each_system_s_own_rate():
    # A factor z on a Weibull of shape 2 is a change of the time scale, by its root.
    own, found = rate(KIJIMA, IDLE), rate(Frailty(KIJIMA, 2), IDLE)
    assert abs(found.value - own.value * moment(2, 0.5)) < 4.5 * math.hypot(
        own.stderr, found.stderr
    )


@pytest.mark.parametrize("policy", [IDLE, rc.ReplaceAtFailure(inf, 60)], ids=repr)
def test_a_trend_renewal_with_no_trend_is_a_renewal(policy):
    found = rate(TrendRenewal(rc.Exponential(MEAN), 2), policy)
    assert found.value == pytest.approx(rate(Renewal(WEAR), policy).value, rel=1e-9)


@pytest.mark.parametrize(
    ("model", "policy"),
    [
        (Frailty(KIJIMA, 0.6), Periodic(80, 3)),
        (Frailty(KIJIMA, 0.3), rc.AtVirtualAge(70, 2)),
        (Frailty(KIJIMA, 0.1), rc.ReplaceAtFailure(3, 90)),
        (Frailty(Poisson(rc.LogLinear(-6, 0.02)), 2), rc.ReplaceAtFailure(3)),
        (Frailty(rc.IntensityReduction(WEAR, 0.5), 2), Periodic(200, 1)),
        (Frailty(rc.VirtualSeries(WEAR, rc.Gamma(60, 3)), 1), Periodic(90, 2)),
        (Frailty(rc.BrownProschan(WEAR, 0.4), 5), Periodic(200, 1)),
        (Frailty(TrendRenewal(WEAR, 2), 0.6), Periodic(200, 1)),
        (TrendRenewal(rc.Gamma(40, 3), 0.6), Periodic(200, 1)),
        (TrendRenewal(WEAR, 3), rc.AtFailureProbability(0.4, 1)),
        (TrendRenewal(WEAR, 3), rc.ReplaceAtFailure(3, 70)),
    ],
    ids=repr,
)
def test_the_library_agrees_with_the_plain_simulator(model, policy):
    found, right = rate(model, policy), plain.cost_rate(model, policy, COSTS)
    assert abs(found.value - right.value) <= noise(plain.Figure(found.value, found.stderr), right)
    counts = job_for(model, 450, policy).counts(0, 20_000, idle)[0]
    right = plain.expected_failures(model, 450, policy, paths=4000)
    ours = plain.Figure(counts.mean(), stats.sem(counts))
    assert abs(ours.value - right.value) <= noise(ours, right)


@pytest.mark.parametrize(
    ("model", "policy", "words"),
    [
        (Frailty(KIJIMA, 0.5), rc.AtIntensity(0.02, inf), "factor on it unseen"),
        (Frailty(KIJIMA, 0.5), rc.AtFailureProbability(0.2, 2), "factor on it unseen"),
        (Frailty(STEADY, 1), rc.ReplaceAtFailure(3), "mean cycle is infinite"),
        (Frailty(Renewal(WEAR), 2), rc.ReplaceAtFailure(3), "mean cycle is infinite"),
        (Frailty(Renewal(WEAR), 1), rc.ReplaceAtFailure(3, 50), "mean cycle is infinite"),
        (Frailty(Renewal(rc.Lognormal(4, 1)), 0.1), rc.ReplaceAtFailure(1), "is infinite"),
        (Frailty(Renewal(WEAR), 0.5), rc.AtVirtualAge(150, 1), "may be infinite"),
        (TrendRenewal(rc.Lognormal(4, 1), 0.4), rc.ReplaceAtFailure(2), "may be infinite"),
        (TrendRenewal(WEAR, 2), rc.AtIntensity(0.02, 1), "several times"),
        (Frailty(ByMode({"a": STEADY, "b": STEADY}), 1), rc.ReplaceAtFailure(3), "is infinite"),
    ],
    ids=repr,
)
def test_what_has_no_answer_is_refused(model, policy, words):
    with pytest.raises(rc.ModelError, match=words):
        rate(model, policy)


def test_a_frailty_can_make_a_finite_mean_infinite():
    model = rc.GeometricProcess(rc.LogLinear(-4, -0.01), 1.2)  # H(∞) is 1.83
    assert not Frailty(model, 0.5).compile().explodes()
    with pytest.warns(rc.RepaircoreWarning):
        assert rate(Frailty(model, 0.6), Periodic(100, 1)).value == inf


def test_replacing_at_a_late_failure_keeps_the_good_systems_longest():
    plan = rc.optimize_policy(Frailty(Renewal(WEAR), 0.6), rc.ReplaceAtFailure(), COSTS, rng=0)
    assert plan.status == "at_search_limit"
    assert plan.cost_rate.value == pytest.approx(1026 / 1024 / MEAN / moment(0.6, -0.5))


def test_one_mode_that_grows_without_bound_is_enough():
    with pytest.warns(rc.RepaircoreWarning, match="without bound"):
        found = rate(ByMode({"seal": KIJIMA, "motor": Poisson(WEAR)}), IDLE)
    assert (found.value, found.stderr, found.repair_by_mode["motor"]) == (inf, 0, inf)
    assert 0 < found.repair_by_mode["seal"] < 1


PUMP = ByMode({"seal": Poisson(WEAR), "motor": STEADY})
BY_MODE = Costs(repair={"seal": 4, "motor": 20}, pm=1, replacement=16)


@pytest.mark.parametrize(
    "model", [PUMP, Frailty(PUMP, 2), ByMode({"seal": Frailty(Poisson(WEAR), 2), "motor": STEADY})]
)
def test_a_plan_by_mode_has_the_textbook_interval(model, tmp_path):
    plan = rc.optimize_policy(model, Periodic(), BY_MODE, rng=0)
    assert plan.policy.interval == pytest.approx(200, rel=1e-4)
    assert plan.cost_rate.repair_by_mode == pytest.approx({"seal": 0.08, "motor": 0.2}, rel=1e-4)
    assert plan.split == pytest.approx(
        {"repair": 0.28, "pm": 0, "replacement": 0.08, "revenue": 0}, rel=1e-4
    )
    assert "seal" in str(plan)
    rc.save(plan, tmp_path / "plan.json")
    again = rc.load(tmp_path / "plan.json")
    assert again.costs == BY_MODE and again.to_dict() == plan.to_dict()


@pytest.mark.parametrize("policy", [Periodic(80, 3), Periodic(80, inf), IDLE], ids=repr)
def test_modes_add_up(policy):
    models = {"seal": KIJIMA, "motor": rc.VirtualAge(Weibull(200, 3), rc.Perfect(), rc.Perfect())}
    found = rate(ByMode(models), policy, BY_MODE)
    parts = [
        plain.cost_rate(models["seal"], policy, replace(BY_MODE, repair=4)),
        plain.cost_rate(models["motor"], policy, Costs(repair=20)),
    ]
    ours = plain.Figure(found.value, found.stderr)
    assert abs(found.value - sum(part.value for part in parts)) <= noise(ours, *parts)
    assert sum(found.repair_by_mode.values()) == pytest.approx(found.split["repair"])


def test_a_shared_factor_slows_all_modes_together():
    modes = {"seal": Renewal(WEAR), "motor": STEADY}
    found = rate(Frailty(ByMode(modes), 0.6), IDLE, BY_MODE, **SLOW)

    def motor(z):
        return 20 * z / 100 / (1 + 30 * (z**0.5 / MEAN + z / 100))

    assert found.repair_by_mode["motor"] == pytest.approx(over_factor(motor, 0.6), rel=1e-6)
    own = ByMode({mode: Frailty(model, 0.6) for mode, model in modes.items()})
    assert rate(own, IDLE, BY_MODE).value == pytest.approx(0.2 + 4 * moment(0.6, 0.5) / MEAN)
    seal, motor = np.random.default_rng(0).gamma(1 / 0.6, 0.6, (2, 1_000_000))
    each = 20 * motor / 100 / (1 + 30 * (seal**0.5 / MEAN + motor / 100))
    found = rate(own, IDLE, BY_MODE, **SLOW).repair_by_mode["motor"]
    assert abs(found - each.mean()) < 4 * stats.sem(each)


def test_covariates_reach_every_mode():
    model = rc.WithCovariates(Frailty(PUMP, 1), {"load": math.log(3)})
    found = rate(model, Periodic(200, 1), BY_MODE, covariates={"load": 1})
    assert found.value == pytest.approx(3 * 0.28 + 0.08)


@pytest.mark.parametrize(
    ("model", "repair", "words"),
    [
        (STEADY, {"seal": 1}, "pools the modes"),
        (PUMP, {"seal": 1}, "'motor' has no repair cost"),
        (PUMP, {"seal": 1, "motor": 1, "belt": 1}, "names 'belt'"),
        (PUMP, {"seal": -1, "motor": 1}, "repair cost of 'seal'"),
        (PUMP, {}, "one for each mode"),
    ],
)
def test_costs_must_match_the_modes(model, repair, words):
    with pytest.raises(rc.RepaircoreError, match=words):
        rate(model, IDLE, Costs(repair=repair))


def test_the_command_line_takes_costs_by_mode(tmp_path, capsys):
    rc.save(PUMP, path := tmp_path / "pump.json")
    flags = ["--repair-cost", "seal=4,motor=20", "--replacement-cost", "16", "--json"]
    assert main(["plan", str(path), *flags]) == 0
    found = json.loads(capsys.readouterr().out)["cost_rate"]["repair_by_mode"]
    assert found == pytest.approx({"seal": 0.08, "motor": 0.2}, rel=1e-4)
