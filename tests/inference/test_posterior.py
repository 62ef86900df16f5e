import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import repaircore as rc
from repaircore.engine.belief import DRAWS
from repaircore.engine.context import Context
from repaircore.inference import comparison
from repaircore.inference.bayes import importance
from repaircore.inference.bayes.priors import DEFAULTS

W = rc.Weibull()
POWER, CONSTANT = rc.Poisson(W), rc.Poisson(rc.Exponential())
KIJIMA = rc.VirtualAge(W, rc.KijimaI())
TRUTH = rc.VirtualAge(rc.Weibull(1000, 2.5), rc.KijimaI(0.5))
HALFBEAK = rc.datasets.load("halfbeak")
QUIET = rc.EventLog([100.0, 200.0], ["end", "end"], ["a", "b"])


def codes(result):
    return [note.code for note in result.notes]


def test_halfbeak_agrees_with_quadrature():
    prior = {
        "scale": stats.lognorm(1, scale=5000),
        "shape": stats.lognorm(0.5, scale=2),
        "repair.q": stats.uniform(),
    }
    found = rc.posterior(KIJIMA, HALFBEAK, prior=prior, samples=20_000, rng=0)
    error = 4 * math.sqrt(2 / found.ess)  # in standard deviations, with that of resampling
    assert found.log_evidence == pytest.approx(-466.4908, abs=4 / math.sqrt(found.ess))
    known = {
        "scale": (4043.6, 2708, 5696),
        "shape": (2.8915, 2.322, 3.537),
        "repair.q": (0.5860, 0.2951, 0.9373),
    }
    for key, (mean, *ends) in known.items():
        draws = found.params[key]
        assert draws.mean() == pytest.approx(mean, abs=error * draws.std())
        assert found.confint(0.9)[key] == pytest.approx(ends, abs=2.2 * error * draws.std())


def level_integral(n):
    """The log of ∫ exp(n x − eˣ) under the default prior of the level x."""
    mean, sd = DEFAULTS["level"]
    centre = math.log(n or 0.1)
    x = centre + np.linspace(-12, 12, 20_001) / math.sqrt(max(n, 1))
    logs = n * x - np.exp(x) + stats.norm.logpdf(x, centre + mean, sd)
    return special.logsumexp(logs) + math.log(x[1] - x[0])


@pytest.mark.parametrize("scale", [3000, 200, 10, 0.3])
def test_default_evidence_of_a_power_law_agrees_with_quadrature(scale):
    log = rc.simulate(rc.Poisson(rc.Weibull(scale, 1.4)), 1000, rng=1)
    times, n = log.time[:-1] / 1000, log.n_failures
    assert len(times) == n
    u = math.log(1.4) + np.linspace(-12, 12, 20_001) / math.sqrt(n + 9)
    logs = n * (u - math.log(1000)) + (np.exp(u) - 1) * np.log(times).sum()
    logs += stats.norm.logpdf(u, *DEFAULTS["shape"])
    exact = special.logsumexp(logs) + math.log(u[1] - u[0]) + level_integral(n)
    found = rc.posterior(POWER, log, samples=500, rng=0)
    assert found.log_evidence == pytest.approx(exact, abs=4 / math.sqrt(found.ess))
    draws = np.log(found.params["shape"])
    assert draws.mean() == pytest.approx(special.softmax(logs) @ u, abs=draws.std() / 4)


def test_a_conjugate_prior_gives_its_closed_form():
    n, time = HALFBEAK.n_failures, HALFBEAK.exposure
    found = rc.posterior(CONSTANT, HALFBEAK, prior={"scale": stats.invgamma(3, scale=900)}, rng=0)
    exact = 3 * math.log(900) - (n + 3) * math.log(900 + time) + math.lgamma(n + 3) - math.lgamma(3)
    assert found.log_evidence == pytest.approx(exact, abs=0.05)
    law = stats.invgamma(n + 3, scale=900 + time)
    assert stats.kstest(found.params["scale"], law.cdf).statistic < 2 * math.sqrt(2 / found.ess)


def test_a_prior_is_cut_to_the_range_of_its_parameter():
    model, law = rc.Poisson(rc.Weibull(5000, rc.Between(2, 2.7))), stats.norm(2, 1)
    area = integrate.quad(
        lambda k: math.exp(model.with_params({"shape": k}).loglik(HALFBEAK) + 463) * law.pdf(k),
        2,
        2.7,
    )[0]
    found = rc.posterior(model, HALFBEAK, prior={"shape": law}, rng=0)
    exact = math.log(area / (law.cdf(2.7) - 0.5)) - 463
    assert found.log_evidence == pytest.approx(exact, abs=4 / math.sqrt(found.ess))


def test_simulation_based_calibration():
    prior = {
        "scale": stats.lognorm(0.3, scale=1000),
        "shape": stats.lognorm(0.25, scale=1.8),
        "repair.q": stats.uniform(),
    }
    rng, shares = np.random.default_rng(0), []
    for _ in range(80):
        truth = {key: float(law.rvs(random_state=rng)) for key, law in prior.items()}
        log = rc.simulate(KIJIMA.with_params(truth), 3000, systems=3, rng=rng)
        found = rc.posterior(KIJIMA, log, prior=prior, samples=200, rng=rng)
        shares.append([np.mean(found.params[key] < value) for key, value in truth.items()])
    assert min(stats.kstest(x, "uniform").pvalue for x in np.transpose(shares)) > 0.003


def test_the_sampler_weighs_two_distant_peaks():
    peaks = stats.norm([-1.5, 0.5], 0.15), stats.norm([1.5, -1.0], 0.25)
    points = []

    def loglik(z):
        points.append(z)
        return np.logaddexp(*(peak.logpdf(z).sum(axis=1) for peak in peaks))

    masses = [stats.norm.pdf(p.mean(), 0, np.hypot(1, p.std())).prod() for p in peaks]
    wide = importance.Student(np.zeros(2), np.eye(2))
    found = importance.sample(loglik, [wide], 2000, np.random.default_rng(0))
    error = 4 / math.sqrt(found.ess)
    assert found.log_evidence == pytest.approx(math.log(sum(masses)), abs=error)
    share = found.weights[np.vstack(points)[:, 0] < 0].sum()
    assert share == pytest.approx(masses[0] / sum(masses), abs=error / 2)


@pytest.mark.parametrize("q", [0.0, 1.0])
def test_q_at_a_bound_of_a_long_log(q):
    log = rc.simulate(TRUTH.with_params({"repair.q": q}), 6000, systems=80, rng=2)
    found = rc.posterior(KIJIMA, log, samples=300, rng=0)
    assert found.ess >= 300
    assert np.median(found.params["repair.q"]) == pytest.approx(q, abs=0.2 if q else 0.02)


def test_no_failures_leave_the_prior_of_the_shape():
    found = rc.posterior(KIJIMA, QUIET, rng=0)
    law = stats.norm(*DEFAULTS["shape"])
    limit = 2 * math.sqrt(2 / found.ess)
    assert stats.kstest(np.log(found.params["shape"]), law.cdf).statistic < limit
    assert stats.kstest(found.params["repair.q"], "uniform").statistic < limit
    assert found.log_evidence == pytest.approx(level_integral(0), abs=0.05)
    assert codes(found) == ["mostly_prior"]


def fleet(model, **options):
    return rc.simulate(model, 4000, systems=12, rng=3, **options)


SEAL = {"seal": rc.Renewal(rc.Weibull(900, 3)), "motor": rc.Poisson(rc.Weibull(2000, 1.5))}


@pytest.mark.parametrize(
    "truth",
    [
        rc.Frailty(TRUTH, 0.4),
        rc.ByMode(SEAL),
        rc.Frailty(rc.ByMode(SEAL), 0.3),
        rc.TrendRenewal(rc.Weibull(1000, 1.5), 2),
        rc.BrownProschan(rc.Weibull(1000, 2.5), 0.5),
        rc.VirtualSeries(rc.Weibull(1000, 3), rc.Weibull(2000, 2.5)),
        rc.Renewal(rc.Gamma(300, 3)),
        rc.Renewal(rc.Lognormal(6.5, 0.6)),
        rc.IntensityReduction(rc.Weibull(1000, 2), 0.5),
        rc.GeometricProcess(rc.Weibull(700, 2), 0.95),
        rc.ModulatedRenewal(-7.5, 2e-4, 1e-3),
    ],
    ids=lambda model: type(model).__name__,
)
def test_every_kind_of_model_finds_its_truth(truth):
    log = fleet(truth)
    found = rc.posterior(truth.with_params(dict.fromkeys(truth.params)), log, samples=200, rng=0)
    assert found.ess >= 200
    for key, value in truth.params.items():
        assert abs(found.params[key].mean() - value) < 4 * found.params[key].std()
    (group,) = found.belief().ensembles
    assert group.thetas.shape[0] == DRAWS
    assert np.array_equal(group.thetas[7], found.models[7].compile().theta)


def test_covariates():
    truth = rc.WithCovariates(rc.Poisson(rc.Weibull(1000, 1.5)), {"load": 0.05})
    found = rc.posterior(POWER, fleet(truth, covariates={"load": np.arange(12) * 3.0}), rng=0)
    draws = found.params["coef.load"]
    assert abs(draws.mean() - 0.05) < 4 * draws.std() < 0.04


def test_a_covariate_far_from_zero_is_pointed_out():
    log = fleet(TRUTH)
    near, far = (
        rc.posterior(
            POWER,
            rc.EventLog(log.time, log.event, log.system, covariates={"year": years}),
            samples=200,
            rng=0,
        )
        for years in ({name: x + int(name) % 2 for name in log.systems} for x in (0, 2000))
    )
    assert (codes(near), codes(far)) == ([], ["far_covariate"])
    assert far.log_evidence < near.log_evidence + 0.3


def test_a_pm_that_the_log_lacks_is_pointed_out():
    found = rc.posterior(rc.VirtualAge(W, rc.KijimaI(), rc.KijimaII()), HALFBEAK, rng=0)
    assert codes(found) == codes(found.belief()) == ["prior_alone"]


def test_a_choice_of_m_is_drawn_by_its_evidence():
    log = fleet(rc.PartiallyRenewing(rc.Weibull(1500, 2), 2))
    each = [rc.posterior(rc.PartiallyRenewing(W, m), log, rng=0).log_evidence for m in (2, 3)]
    found = rc.posterior(rc.PartiallyRenewing(W, (2, 3)), log, rng=0)
    assert np.mean(found.params["m"] == 2) == pytest.approx(special.softmax(each)[0], abs=0.04)
    assert found.log_evidence == pytest.approx(special.logsumexp(each) - math.log(2), abs=0.08)
    assert [model.m for model in found.models] == found.params["m"].tolist()


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.floats(1e-6, 1e6), st.sampled_from([KIJIMA, rc.VirtualSeries(W, rc.LogLinear())]))
def test_the_unit_of_time_changes_nothing(unit, model):
    logs = [rc.EventLog(np.array([3, 7, 9.5, 11, 12]) * x, ["failure"] * 5) for x in (1, unit)]
    plain, scaled = (rc.posterior(model, log, samples=100, rng=0) for log in logs)
    assert scaled.log_evidence + 5 * math.log(unit) == pytest.approx(plain.log_evidence, abs=1e-4)


def test_a_legacy_fleet_is_like_pooling_the_logs():
    both = rc.simulate(TRUTH, 4000, systems=11, rng=4)
    new, old = both.select(both.systems[0]), both.select(*both.systems[1:])
    pooled = np.log(rc.posterior(KIJIMA, both, rng=0).params["shape"])
    for prior in (rc.fit(KIJIMA, old), rc.posterior(KIJIMA, old, rng=0)):
        draws = np.log(rc.posterior(KIJIMA, new, prior=prior, rng=0).params["shape"])
        assert draws.mean() == pytest.approx(pooled.mean(), abs=pooled.std() / 4)
        assert draws.std() == pytest.approx(pooled.std(), rel=0.15)
    weak = rc.posterior(KIJIMA, new, prior=prior, prior_weight=0.1, rng=0)
    assert np.log(weak.params["shape"]).std() > 1.5 * pooled.std()


def test_it_says_when_it_has_not_converged(monkeypatch):
    monkeypatch.setattr(importance, "_MAX_ROUNDS", 1)
    found = rc.posterior(rc.VirtualSeries(W, W), HALFBEAK, rng=0)
    assert "has not converged" in repr(found)
    assert codes(found.belief()) == ["posterior_unsettled"]


def test_one_seed_gives_one_result_on_any_workers():
    log = rc.simulate(rc.Poisson(rc.Weibull(10, 1.5)), 3500, rng=0)
    with ThreadPoolExecutor(2) as executor:
        ways = {"workers": 1}, {"workers": 3}, {"executor": executor}
        draws = [rc.posterior(POWER, log, samples=200, rng=5, **way).to_dict() for way in ways]
        tables = [rc.compare(HALFBEAK, [POWER, KIJIMA], **way).table for way in ways]
    assert draws[0] == draws[1] == draws[2]
    assert tables[0] == tables[1] == tables[2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": {"q": stats.uniform()}}, "no free parameter; those are: scale, shape, repair.q"),
        ({"prior": {"shape": 2.0}}, "frozen continuous"),
        ({"prior": {"shape": stats.lognorm}}, "frozen continuous"),
        ({"prior": {"shape": stats.poisson(2)}}, "frozen continuous"),
        ({"prior": {"repair.q": stats.uniform(2, 1)}}, "outside its range, 0 to 1"),
        ({"prior": TRUTH}, "give a dict"),
        ({"prior_weight": 0.5}, "weakens a Fit"),
        ({"prior_weight": 0}, "above 0"),
        ({"samples": 1}, "samples"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(rc.ModelError, match=message):
        rc.posterior(KIJIMA, HALFBEAK, **options)


def test_a_comparison_shares_its_draws_by_evidence():
    ranked = rc.compare(HALFBEAK, [CONSTANT, POWER, KIJIMA])
    evidences = [rc.posterior(model, HALFBEAK, rng=1).log_evidence for model in (KIJIMA, POWER)]
    assert list(ranked.weights) == [repr(KIJIMA), repr(POWER)]  # the third is hopeless
    assert list(ranked.weights.values()) == pytest.approx(special.softmax(evidences), abs=0.04)
    assert ranked.table[2]["probability"] == 0
    sizes = [len(group.thetas) for group in ranked.belief().ensembles]
    assert sizes == pytest.approx([DRAWS * x for x in ranked.weights.values()], abs=1)


@pytest.mark.parametrize("late", [False, True])
def test_models_have_probabilities_without_fits(late):
    log = rc.EventLog([50.0, 100.0], ["start", "end"]) if late else QUIET
    ranked = comparison.weigh({POWER: 3, KIJIMA: 1}, log, Context(0, 1))
    assert not ranked.fits
    assert list(ranked.weights.values()) == pytest.approx([0.75, 0.25], abs=0.03)
    assert ranked.belief().draws == DRAWS
    assert "mostly_prior" in codes(ranked)


def test_draws_that_cannot_be_simulated_are_left_out_with_a_note():
    found = rc.posterior(rc.IntensityReduction(W), QUIET, rng=0)
    belief = found.belief()
    assert belief.ensembles[0].thetas[:, 1].min() >= 1 > found.params["shape"].min()
    assert codes(belief) == ["negative_draws"]


def test_a_bootstrap_is_a_belief():
    draws = rc.bootstrap(rc.fit(POWER, HALFBEAK), 30, rng=0)
    (group,) = draws.belief().ensembles
    assert np.array_equal(group.thetas[:, 1], draws.params["shape"])


SAVED = {
    "posterior": lambda: rc.posterior(rc.PartiallyRenewing(W, (1, 2)), HALFBEAK, samples=50, rng=0),
    "comparison": lambda: rc.compare(HALFBEAK, [POWER, KIJIMA, CONSTANT]),
    "no fits": lambda: rc.compare(QUIET, [POWER, KIJIMA]),
    "bootstrap": lambda: rc.bootstrap(rc.fit(POWER, HALFBEAK), 20, rng=0),
}


@pytest.mark.parametrize("name", SAVED)
def test_saved_results_come_back(name, tmp_path):
    result, path = SAVED[name](), tmp_path / "saved.json"
    rc.save(result, path)
    loaded = rc.load(path)
    assert repr(loaded) == repr(result)
    assert path.read_text().count('"time":') == 1
    for before, after in zip(result.belief().ensembles, loaded.belief().ensembles, strict=True):
        assert np.array_equal(before.thetas, after.thetas)


@pytest.mark.parametrize("shape", [[2.0], [-1.0] * 50, None])
def test_damaged_draws_are_refused(shape, tmp_path):
    path = tmp_path / "saved.json"
    rc.save(rc.posterior(POWER, HALFBEAK, samples=50, rng=0), path)
    document = json.loads(path.read_text())
    document["content"]["params"]["items"]["shape"] = shape
    path.write_text(json.dumps(document))
    with pytest.raises(rc.DataError, match="damaged"):
        rc.load(path)
