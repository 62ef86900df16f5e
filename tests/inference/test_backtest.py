"""`backtest`, against closed forms and plain Python."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import repaircore as rc
from repaircore.inference.backtesting.scores import sample_scores

HALFBEAK = rc.datasets.load("halfbeak")
POWER, STEADY = rc.Poisson(rc.Weibull()), rc.Poisson(rc.Exponential())
FORECAST = "low", "median", "high", "constant_low", "constant_median", "constant_high", "model"


def log_of(**systems):
    """A number is a failure, and a pair is an event and its time."""
    rows = [
        (row[1], row[0], name) if isinstance(row, tuple) else (row, "failure", name)
        for name, own in systems.items()
        for row in own
    ]
    return rc.EventLog(*zip(*rows, strict=True))


def assert_follows(row, law):
    """Each quantile's level is within four standard errors, for 2048 paths."""
    for name, level in (("low", 0.05), ("median", 0.5), ("high", 0.95)):
        error = 4 * math.sqrt(level * (1 - level) / 2048)
        assert law.cdf(row[name] - 1) - error <= level <= law.cdf(row[name]) + error, (name, row)


def test_a_forecast_follows_each_system_s_own_maintenance_and_watch():
    log = log_of(
        a=[5, ("pm", 20), 45, ("pm", 60), ("replacement", 70), 80, ("end", 100)],
        b=[10, ("end", 30)],
        c=[15, 40, ("replacement", 40), ("end", 55)],
        d=[("start", 50), ("replacement", 50), 60, ("end", 80)],
    )
    model = rc.VirtualAge(rc.Weibull(10, 2), rc.Minimal(), rc.Perfect())
    (row,) = rc.backtest(model, log, at=40, rng=0).table
    assert (row["fitted"], row["observed"], row["exposure"]) == (4, 3, 60 + 15 + 30)
    assert_follows(row, stats.poisson((4**2 - 2**2 + 1 + 3**2) + 1.5**2 + 3**2))


def test_failures_in_a_gap_are_not_counted():
    log = log_of(
        a=[5, ("end", 50), ("start", 70), 75, ("end", 80)],
        b=[10, ("end", 20), ("start", 60), 65, ("end", 70)],
    )
    model = rc.Poisson(rc.Weibull(10, 2))
    (row,) = rc.backtest(model, log, at=40, rng=0).table
    assert (row["observed"], row["exposure"]) == (2, 30)
    assert_follows(row, stats.poisson(25 - 16 + 64 - 49 + 49 - 36))
    untouched = rc.backtest(model, log, at=40, before_start="untouched", rng=0)
    assert (untouched.table[0]["observed"], untouched.table[0]["exposure"]) == (0, 10)
    assert "next gap" in str(untouched)


def test_pms_keep_their_calendar_through_a_gap():
    pms = [("pm", time) for time in (20, 40, 60, 140, 160)]
    log = log_of(a=[5, *pms, ("end", 70), ("start", 130), ("end", 170)])
    model = rc.VirtualAge(rc.Weibull(10, 2), rc.Minimal(), rc.Perfect())
    (row,) = rc.backtest(model, log, at=60, rng=0).table
    assert_follows(row, stats.poisson(1 + (4 - 1) + 4 + 1))


@pytest.mark.parametrize(
    "model",
    [
        rc.VirtualAge(rc.Weibull(3000, 3), rc.KijimaI(0.4)),
        rc.BrownProschan(rc.Weibull(1000, 2), 0.2),
        rc.Frailty(rc.Poisson(rc.Weibull(5000, 2)), 0.5),
    ],
    ids=repr,
)
def test_with_no_maintenance_it_is_the_forecast_from_the_cut(model):
    (row,) = rc.backtest(model, HALFBEAK, at=20000, rng=0).table
    levels = np.arange(1, 400) / 400
    ahead = rc.forecast(model, HALFBEAK.until(20000), row["exposure"], quantiles=levels, rng=1)
    counts, sizes = np.unique([*ahead.fleet.quantiles.values()], return_counts=True)
    assert_follows(row, stats.rv_discrete(values=(counts, sizes / sizes.sum())))


def test_the_first_pm_after_a_cut_is_followed_only_by_a_model_that_knows_it():
    log, hazard = log_of(a=[5, 8, ("pm", 30), 45, ("end", 50)]), rc.Weibull(10, 2)
    knows = rc.backtest(rc.VirtualAge(hazard, rc.Minimal(), rc.Perfect()), log, at=20, rng=0)
    assert_follows(knows.table[0], stats.poisson(9 - 4 + 4))
    ignores = rc.backtest(rc.Poisson(hazard), log, at=20, rng=0)
    assert_follows(ignores.table[0], stats.poisson(25 - 4))
    assert ([n.code for n in ignores.notes], knows.notes) == (["backtest_new_pm"], ())


def test_modes_add_up():
    log = log_of(a=[("failure:seal", 5), ("failure:motor", 9), ("failure:seal", 30), ("end", 50)])
    parts = {"seal": rc.Poisson(rc.Weibull(10, 2)), "motor": rc.Poisson(rc.Exponential(3))}
    (row,) = rc.backtest(rc.ByMode(parts), log, at=20, rng=0).table
    assert_follows(row, stats.poisson(21 + 10))


def test_the_ranges_include_the_doubt_about_the_rate():
    log = log_of(a=[*range(5, 100, 8), 300, ("end", 500)])
    (row,) = rc.backtest(STEADY, log, at=100, rng=0).table
    law, counts = stats.nbinom(12.5, 1 / 5), np.arange(500)
    assert [row[f"constant_{x}"] for x in FORECAST[:3]] == law.ppf([0.05, 0.5, 0.95]).tolist()
    chances = law.pmf(counts)
    spread = chances @ np.abs(counts - counts[:, None]) @ chances
    assert row["constant_score"] == pytest.approx(chances @ np.abs(counts - 1) - spread / 2)
    assert row["high"] - row["low"] > 1.7 * np.ptp(stats.poisson(48).interval(0.9))


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.integers(0, 30), min_size=1, max_size=20), st.integers(0, 40))
def test_the_score_is_the_ranked_probability_score(counts, observed):
    shares = [sum(count <= k for count in counts) / len(counts) for k in range(41)]
    plain = sum((share - (observed <= k)) ** 2 for k, share in enumerate(shares))
    assert sample_scores(np.array(counts), observed) == pytest.approx(plain)


@pytest.mark.parametrize(
    "given",
    [
        lambda log: None,
        lambda log: rc.fit(POWER, log),
        lambda log: rc.posterior(POWER, log, rng=0),
        lambda log: rc.compare(log, [STEADY, POWER, rc.Renewal(rc.Weibull())]),
    ],
    ids=["usual", "fit", "posterior", "comparison"],
)
def test_the_future_does_not_leak_into_a_forecast(given):
    before, rows = [7, 19, 30, 34, 51, 60, 66, 81, 85, 97], []
    for after in ([150], [101.5 + 2.25 * i for i in range(40)]):
        log = log_of(
            a=[*before, *after, ("end", 200)], b=[("start", 120), *after[20:], ("end", 200)]
        )
        rows += rc.backtest(given(log), log, at=100, rng=0).table
    assert [rows[0][key] for key in FORECAST] == [rows[1][key] for key in FORECAST]
    assert [row["observed"] for row in rows] == [1, 60]


def test_wear_beats_a_constant_rate_on_any_number_of_workers():
    log = rc.simulate(rc.Poisson(rc.Weibull(100, 2.5)), 350, systems=4, rng=0)
    found = rc.backtest([STEADY, POWER], log, rng=0, workers=1)
    assert found.to_dict() == rc.backtest([STEADY, POWER], log, rng=0, workers=3).to_dict()
    assert found.score < found.constant_score / 2
    assert "better than a constant rate" in str(found)
    assert [row["at"] for row in found.table] == pytest.approx([175, 233, 292], abs=2)
    assert json.loads(json.dumps(found.to_dict()))["table"] == found.to_frame().to_dict("records")


def test_systems_first_watched_in_mid_life_are_all_cut_part_way():
    log = log_of(
        a=[("start", 1000), *range(1005, 1100, 9), ("end", 1100)],
        b=[("start", 300), *range(303, 400, 9), ("end", 400)],
    )
    found = rc.backtest(STEADY, log, rng=0)
    assert (found.clock, found.table[0]["at"]) == ("watch", pytest.approx(50, abs=1))
    assert all(row["exposure"] == 2 * (100 - row["at"]) for row in found.table)


def test_a_dated_log_is_cut_at_dates_and_plotted(tmp_path):
    days = np.datetime64("2023-01-01") + np.arange(10, 700, 23)
    lines = [f"{'ab'[i % 2 * (i > 8)]},{day}" for i, day in enumerate(days)]
    (tmp_path / "log.csv").write_text("\n".join(["system,date", *lines]))
    log = rc.read_log(tmp_path / "log.csv")
    found = rc.backtest(STEADY, log, at=["2024-03-01", "2024-01-01"], rng=0)
    assert [row["at"] for row in found.table] == ["2024-01-01", "2024-03-01"]
    assert found.table[0]["observed"] == np.sum(days > np.datetime64("2024-01-01"))
    usual = rc.backtest(STEADY, log, rng=0)
    assert all(len(row["at"]) == len("2024-01-01") for row in usual.table)
    figure = pytest.importorskip("matplotlib.figure").Figure()
    ax = rc.plot.backtest(found, cut=1, ax=figure.subplots())
    assert ax.lines[0].get_ydata()[-1] == log.n_failures
    assert ax.lines[1].get_ydata()[-1] == found.table[1]["fitted"] + found.table[1]["median"]


def test_counted_failures_are_cut_between_counts():
    log = rc.datasets.load("helicopters")
    for row in rc.backtest(POWER, log, rng=0).table:
        assert row["at"] in log.time
        assert row["observed"] == np.sum(log.time > row["at"])


def test_a_runaway_model_has_an_open_range_and_a_note():
    found = rc.backtest(rc.GeometricProcess(rc.Weibull(900, 1), 1.1), HALFBEAK, at=20000, rng=0)
    assert found.table[0]["high"] == math.inf > found.score
    assert "backtest_capped" in [note.code for note in found.notes]


def test_a_category_that_comes_after_the_cut_is_left_out():
    times = [5, 9, 30, 40, 3, 12, 15, 40, 25, 28, 40]
    events = [*["failure"] * 3, "end", *["failure"] * 3, "end", "start", "failure", "end"]
    sites = {"site": {"a": "A", "b": "B", "c": "C"}}
    log = rc.EventLog(times, events, list("aaaabbbbccc"), covariates=sites)
    found = rc.backtest(STEADY, log, at=20, rng=0)
    assert (found.table[0]["observed"], found.table[0]["exposure"]) == (1, 40)
    assert "leaves out 1 system" in found.notes[0]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"at": 100}, "cut later"),
        ({"at": 1e6}, "cut earlier"),
        ({"at": []}, "one or more ages"),
        ({"at": [2e4, "2024-01-01"]}, "one or more ages"),
        ({"at": math.nan}, "no time"),
        ({"at": "2024-01-01"}, "no dates"),
        ({"level": 90}, "level"),
        ({"before_start": "new"}, "before_start"),
        ({"log": rc.EventLog([1, 2, 3])}, "at least 4 failures"),
        ({"prior": rc.fit(POWER, HALFBEAK)}, "another fleet"),
        ({"model": []}, "empty"),
        ({"model": "weibull"}, "model"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(rc.RepaircoreError, match=message):
        rc.backtest(**{"model": POWER, "log": HALFBEAK} | keywords)


def test_single_systems_are_scored_beside_the_fleet_s_mean():
    log = log_of(a=[5, 12, 14, 17, 18, ("end", 20)], b=[3, 25, ("end", 40)], c=[("end", 8)])
    model = rc.Poisson(rc.Weibull(10, 2))
    (row,) = rc.backtest(model, log, at=10, rng=0).table

    def score(mean, observed):
        counts = np.arange(100)
        return np.sum((stats.poisson.cdf(counts, mean) - (counts >= observed)) ** 2)

    # From age 10 they expect 3 and 15 failures, and by time watched 4.5 and 13.5.
    error = 4 * math.sqrt(2 * 18 / 2048)
    assert row["system_score"] == pytest.approx(score(3, 4) + score(15, 1), abs=error)
    assert row["alike_score"] == pytest.approx(score(4.5, 4) + score(13.5, 1), abs=error)


def test_one_system_s_score_is_the_fleet_s():
    (row,) = rc.backtest(POWER, HALFBEAK, at=20000, rng=0).table
    assert row["system_score"] == pytest.approx(row["score"]) == row["alike_score"]
