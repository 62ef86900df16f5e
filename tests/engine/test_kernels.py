"""The building blocks, the builds for each instruction set, and extreme inputs."""

import importlib
import math
import multiprocessing
import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from cases import HORIZON, MODELS, WEIBULL, name_of, paths_of, random_log, takes_pm
from hypothesis import given, settings
from hypothesis import strategies as st

import repaircore as rc
from repaircore.engine.fleet import paths as engine_paths
from repaircore.engine.kernels import builds, codes

every_build = pytest.mark.parametrize("build", builds.USABLE_BUILDS)


def kernel(build, name):
    return importlib.import_module(f"repaircore._ext.{build}.{name}")


def worst_ulps(found, exact, arguments):
    with mpmath.workprec(120):
        truths = (exact(mpmath.mpf(x)) for x in arguments.tolist())
        return max(
            abs(y - t) / math.ulp(float(t)) for y, t in zip(found.tolist(), truths, strict=True)
        )


@every_build
def test_exp_and_log_are_within_4_ulp(build):
    rng, elementary = np.random.default_rng(0), kernel(build, "curves").elementary
    small = rng.choice([-1, 1], 2000) * 2 ** rng.uniform(-60, 0, 2000)
    x = np.concatenate((rng.uniform(-745, 709.7, 6000), rng.uniform(-745.1, -707, 1000), small))
    for row, exact in ((0, mpmath.exp), (1, mpmath.expm1), (4, mpmath.exp)):
        assert worst_ulps(elementary(x)[row], exact, x) <= 4
    any_bits = rng.integers(1, 0x7FF0000000000000, 4000).view(np.float64)
    subnormal = rng.integers(1, 2**52, 500).view(np.float64)
    x = np.concatenate((any_bits, subnormal, rng.uniform(0.4, 3, 6000), 1 + small[small > -1] / 2))
    for row, exact in ((2, mpmath.log), (3, mpmath.log1p), (5, mpmath.log)):
        assert worst_ulps(elementary(x)[row], exact, x) <= 4


@every_build
def test_special_values_follow_c(build):
    x = np.array(
        [0.0, -0.0, np.inf, -np.inf, np.nan, -1.0, -2.0, 5e-324, 709.79, -745.2, -1e308, 1e308, 1.0]
    )
    with np.errstate(all="ignore"):
        expected = [f(x) for f in (np.exp, np.expm1, np.log, np.log1p, np.exp, np.log)]
    np.testing.assert_allclose(kernel(build, "curves").elementary(x), expected, rtol=1e-15)


@every_build
def test_generators_give_their_published_outputs(build):
    curves = kernel(build, "curves")
    outputs = [5, 211106232532999, 211106635186183, 9223759065350669058, 9250833439874351877]
    assert curves.random_words([1, 2, 3, 4], 5) == outputs
    assert curves.seed_words(0, 0)[:2] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


JACK = rc.VirtualAge(WEIBULL, rc.KijimaI(0.4), rc.SinceLastPM(0.3))
REPLACING = [rc.Periodic(130, 1), rc.ReplaceAtFailure(3)]
SERVICING = [
    rc.Periodic(55, 4),
    rc.AfterLastRepair(43),
    rc.ReplaceAtFailure(3, 37),
    rc.AtVirtualAge(97, 3),
    rc.AtIntensity(0.03, 3),
    rc.AtFailureProbability(0.4, 3),
    rc.AtTimes([30, 100, 170], replace=True),
]


def policies_for(model):
    """No sum of hazards is asked to wait for an intensity, which some of them can't."""
    if not takes_pm(model):
        return [None, *REPLACING]
    in_series = isinstance(model, rc.VirtualSeries)
    servicing = [p for p in SERVICING if not (in_series and isinstance(p, rc.AtIntensity))]
    return [None, *REPLACING, *servicing]


def results():
    log = random_log(np.random.default_rng(0), systems=60)
    values = [list(model.loglik_and_gradient(log)[1].values()) for model in MODELS]
    for model in MODELS:
        for policy in policies_for(model):
            options = {"policy": policy, "rng": 0, "workers": 1}
            values.append(rc.simulate(model, HORIZON, systems=70, **options).time)
            values.append(rc.count_failures(model, HORIZON, paths=70, **options))
            mean = rc.expected_failures(model, [200, HORIZON], rtol=0.05, cap=40, **options)
            values.append(mean.value)
    return np.concatenate(values)


@every_build
def test_builds_agree(build, monkeypatch):
    expected = results()
    monkeypatch.setattr(builds, "likelihood", kernel(build, "likelihood"))
    monkeypatch.setattr(engine_paths, "sampling", kernel(build, "sampling"))
    np.testing.assert_allclose(results(), expected, rtol=1e-9)


def job_for(model, policy):
    return paths_of(model, policy, HORIZON)


def sample(job, first, paths):
    """A row for each path: its count, and its count and exposure in a run that integrates."""
    counts, exposures = np.empty((2, paths), dtype=np.int64), np.empty(paths)
    for outputs in {"counts": counts[0]}, {"counts": counts[1], "exposures": exposures}:
        assert builds.sampling.run(job, first, paths, lambda: None, **outputs) == 0
    return np.column_stack((*counts, exposures))


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_a_path_is_the_same_however_the_run_is_cut(model):
    for policy in policies_for(model):
        job = job_for(model, policy)
        pieces = [sample(job, first, paths) for first, paths in ((0, 1), (1, 18), (19, 81))]
        np.testing.assert_array_equal(np.concatenate(pieces), sample(job, 0, 100))


UNLIKE = [
    rc.Frailty(rc.VirtualAge(WEIBULL, rc.KijimaII(0.5)), 0.4),
    rc.Frailty(rc.IntensityReduction(WEIBULL, 0.5), 5),
    rc.Frailty(rc.TrendRenewal(WEIBULL, 0.7), 1.5),
    rc.TrendRenewal(rc.Gamma(30, 3), 2.5),
]


@every_build
@pytest.mark.parametrize("model", UNLIKE, ids=repr)
def test_factors_and_trends_are_the_same_in_any_cut_and_build(model, build, monkeypatch):
    for policy in None, rc.Periodic(90, 1), rc.ReplaceAtFailure(3):
        job = job_for(model, policy)
        whole = sample(job, 0, 200)
        lines = {"theta": np.tile(job.theta, (200, 1)), "starts": job.starts.repeat(200, axis=0)}
        with monkeypatch.context() as patch:
            patch.setattr(builds, "sampling", kernel(build, "sampling"))
            job = replace(job, **lines, repeat=1)
            cuts = (0, 1), (1, 18), (19, 181)
            pieces = [sample(job.narrowed(*cut), *cut) for cut in cuts]
            np.testing.assert_array_equal(np.concatenate(pieces), sample(job, 0, 200))
        np.testing.assert_allclose(np.concatenate(pieces), whole, rtol=1e-8)


@pytest.mark.parametrize("repeat", [1, 3])
@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_each_start_can_have_its_own_parameters(model, repeat):
    rng, lines = np.random.default_rng(0), 70
    chosen = rng.integers(5, size=lines)
    for policy in policies_for(model)[::3]:
        job = job_for(model, policy)
        thetas = job.theta * rng.uniform(0.96, 1, (5, len(job.theta)))
        thetas[:, codes.ONE] = 1
        apart = np.array([sample(replace(job, theta=theta), 0, lines * repeat) for theta in thetas])
        expected = apart[chosen.repeat(repeat), np.arange(lines * repeat)]
        job = replace(job, theta=thetas[chosen], starts=job.starts.repeat(lines, 0), repeat=repeat)
        np.testing.assert_array_equal(sample(job, 2, lines * repeat - 2), expected[2:])


def test_each_start_has_its_own_peak_of_intensity():
    policy = rc.AtIntensity(0.012, 1)
    each = [job_for(rc.Poisson(rc.Lognormal(mu, 0.5)), policy) for mu in (5.0, 4.2, 5.5)] * 30
    job = replace(each[0], starts=each[0].starts.repeat(90, 0), repeat=1)
    job = replace(job, theta=np.array([own.theta for own in each]))
    with pytest.raises(ValueError, match="peak for each line"):
        sample(job, 0, 90)
    peak = np.array([own.peak for own in each])
    expected = np.concatenate([sample(own, path, 1) for path, own in enumerate(each)])
    np.testing.assert_allclose(sample(replace(job, peak=peak), 0, 90), expected, rtol=1e-9)


def test_parameters_that_do_not_match_the_starts_are_refused():
    job = job_for(JACK, None)
    with pytest.raises(ValueError, match="numbers of lines"):
        sample(replace(job, theta=np.tile(job.theta, (2, 1))), 0, 2)
    with pytest.raises(ValueError, match="lacks parameters"):
        sample(replace(job, theta=job.theta[: codes.EFFECTS]), 0, 2)


@pytest.mark.parametrize("policy", REPLACING + SERVICING, ids=repr)
def test_a_run_that_integrates_uses_the_same_draws_under_any_policy(policy):
    # The integrated intensity at the second failure is the sum of the first two draws.
    free, maintained = (sample(replace(job_for(JACK, p), cap=2), 0, 200) for p in (None, policy))
    reached = (free[:, 1] == 2) & (maintained[:, 1] == 2)
    assert reached.sum() > 50
    np.testing.assert_allclose(maintained[reached, 2], free[reached, 2], rtol=1e-10)


def test_the_build_can_be_chosen_and_is_shown():
    def show(build):
        command = [sys.executable, "-c", "import repaircore; repaircore.show_config()"]
        environment = os.environ | {"REPAIRCORE_ISA": build}
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    assert "kernels: baseline" in show("baseline").stdout
    assert "REPAIRCORE_ISA is 'z80'" in show("z80").stderr


def test_a_build_that_could_run_but_is_not_installed_is_passed_over(monkeypatch):
    monkeypatch.setattr(kernel("baseline", "cpu"), "supported", lambda: ["absent", "baseline"])
    monkeypatch.delenv("REPAIRCORE_ISA", raising=False)
    assert builds._choose_build() == ("baseline", ["baseline"])
    monkeypatch.setenv("REPAIRCORE_ISA", "absent")
    with pytest.raises(ImportError, match="isn't installed: unset it, or choose baseline"):
        builds._choose_build()


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="one build elsewhere")
def test_every_build_that_this_processor_can_run_is_installed():
    assert kernel("baseline", "cpu").supported() == builds.USABLE_BUILDS


def test_any_kind_of_array_will_do():
    times = np.array([3, 0, 8, 0, 20, 0])
    frozen = times[::2].astype(float)
    frozen.flags.writeable = False
    model, log = rc.Renewal(WEIBULL), rc.EventLog([3.0, 8.0, 20.0])
    for array in (times[::2], times[::2].astype(np.float32), frozen):
        assert model.loglik(rc.EventLog(array)) == model.loglik(log)
        assert np.array_equal(model.intensity(array, log), model.intensity([3, 8, 20], log))
        assert rc.expected_failures(rc.Poisson(WEIBULL), array).value == pytest.approx(
            (frozen / 100) ** 2.2
        )


HALFBEAK = rc.datasets.load("halfbeak")


def work(seed):
    found = rc.fit(rc.VirtualAge(rc.Weibull(), rc.KijimaI()), HALFBEAK)
    return found.params, rc.count_failures(found, 2e4, paths=5000, rng=seed, workers=2).tolist()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no fork")
def test_threads_and_forks_give_what_calls_in_turn_do():
    expected = [work(seed) for seed in range(8)]
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(work, range(8))) == expected
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map(work, range(8)) == expected


def powers(low, high):
    return st.floats(math.log10(low), math.log10(high)).map(lambda x: 10**x)


TIMES, SHAPES = powers(1e-9, 1e12), powers(0.05, 100)
EXTREME = st.one_of(
    st.builds(rc.Weibull, TIMES, SHAPES),
    st.builds(rc.Gamma, TIMES, SHAPES),
    st.builds(rc.Lognormal, st.floats(-20, 27), powers(0.01, 20)),
    st.builds(
        rc.LogLinear,
        st.floats(-30, 20),
        st.tuples(st.sampled_from([-1, 1]), powers(1e-15, 1e3)).map(math.prod),
    ),
)


def exact_total(baseline, age):
    age, (first, second) = mpmath.mpf(age), map(mpmath.mpf, [*vars(baseline).values(), 1.0][:2])
    match baseline:
        case rc.Weibull():
            return (age / first) ** second
        case rc.LogLinear():
            return mpmath.exp(first + second * age) / second
        case rc.Gamma():
            if age / first < second:
                return -mpmath.log1p(-mpmath.gammainc(second, 0, age / first, regularized=True))
            return -mpmath.log(mpmath.gammainc(second, age / first, regularized=True))
    z = (mpmath.log(age) - first) / second
    return -mpmath.log1p(-mpmath.ncdf(z)) if z < 0 else -mpmath.log(mpmath.ncdf(-z))


def exact_area(baseline, start, end):
    with mpmath.workdps(80):
        return exact_total(baseline, end) - exact_total(baseline, start)


@settings(max_examples=400, deadline=None, derandomize=True)
@given(EXTREME, TIMES, powers(1e-14, 1e6))
def test_integrated_hazard_is_right_where_it_would_cancel(baseline, age, share):
    end = age * (1 + share)
    found = -rc.Poisson(baseline).loglik(rc.EventLog([age, end], ["start", "end"]))
    exact = exact_area(baseline, age, end)
    assert not math.isnan(found)
    if exact < 1e240:
        assert found == pytest.approx(float(exact), rel=1e-9, abs=1e-290)
    else:
        assert found > 1e240


@settings(max_examples=200, deadline=None, derandomize=True)
@given(EXTREME, TIMES, st.sampled_from([0.0, 0.5, 1.0]))
def test_extreme_paths_are_right_or_refused(baseline, horizon, q):
    model = rc.VirtualAge(baseline, rc.KijimaI(q))
    log = rc.simulate(model, horizon, systems=3, cap=20, rng=0)
    assert np.all(np.isfinite(log.time) & (log.time >= 0) & (log.time <= horizon))
    assert np.all(np.diff(log.time)[log.system[1:] == log.system[:-1]] >= 0)
    # The same seed gives the same draws, which a unit exponential model shows as they are.
    draws = rc.simulate(rc.Poisson(rc.Exponential(1)), 1e6, cap=2, rng=0).time
    first = log.select(1)
    if first.n_failures > 1 and first.time[1] > 1.001 * first.time[0] > 1e-290:
        age, gap = q * first.time[0], first.time[1] - first.time[0]
        exact = exact_area(baseline, age or mpmath.mpf(10) ** -9999, mpmath.mpf(age) + gap)
        assert float(exact) == pytest.approx(draws[1] - draws[0], rel=1e-8)


def test_a_wait_at_an_age_far_beyond_the_scale_keeps_its_digits():
    model, log = rc.Poisson(rc.Weibull(1, 3)), rc.EventLog([1e6], "end")
    found = rc.forecast(model, log, 1e-12, rng=0).fleet  # the hazard is 3e12, and H is 1e18
    assert abs(found.expected - 3) < 4 * found.stderr
    assert found.next_failure[0.5] == pytest.approx(math.log(2) / 3e12, rel=1e-6)
