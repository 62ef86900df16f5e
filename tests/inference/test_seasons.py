"""The screen for seasons finds those that are there, and seldom any other."""

import numpy as np
import pytest

import repaircore as rc
from repaircore.data.log import assemble_log
from repaircore.inference.diagnostics.seasons import seasons_in


def dated(log):
    origins = np.full(log.n_systems, np.datetime64("2019-01-01", "s"))
    return assemble_log(log.rows, (), modes=log.modes, origins=origins, unit="days")


def log_with(rates, rng):
    """Make a dated log of one system, from each mode's expected failures on each day."""
    times, events = [], []
    for mode, daily in rates.items():
        days = np.repeat(np.arange(len(daily)), rng.poisson(daily))
        times += list(days + rng.random(len(days)))
        events += [f"failure:{mode}" if mode else "failure"] * len(days)
    return dated(rc.EventLog([*times, len(daily)], [*events, "end"]))


def wave(days, ratio, peak_day):
    return ratio ** (np.cos(2 * np.pi * (np.arange(days) - peak_day) / 365.25) / 2)


def level(kind, days, rng):
    """Draw a daily level that has no season."""
    time = np.arange(days)
    if kind == "trend":
        return 3 * (time / days) ** 2
    if kind == "step":
        return np.where(time > rng.uniform(0.2, 0.8) * days, 0.35, 1.0)
    if kind == "bursts":
        return rng.gamma(0.5, 2, days // 10 + 1)[time // 10]
    if kind == "wander":
        keep = np.exp(-1 / rng.choice([90, 400]))
        steps = rng.normal(size=days) * np.where(time, np.sqrt(1 - keep**2), 1)
        return np.exp(0.5 * keep**time * np.cumsum(steps / keep**time))
    return np.ones(days)


@pytest.mark.parametrize("kind", ["steady", "trend", "step", "bursts", "wander"])
def test_few_logs_without_a_season_show_one(kind):
    rng, logs, found = np.random.default_rng(1), 100, 0
    for _ in range(logs):
        daily = level(kind, rng.choice([731, 1461]), rng) * rng.choice([0.05, 0.5])
        found += bool(seasons_in(log_with(dict.fromkeys("abc", daily), rng)))
    assert found <= 0.05 * logs + 3 * np.sqrt(0.05 * 0.95 * logs)


def test_the_range_holds_the_ratio_and_the_peak_is_dated():
    rng, logs = np.random.default_rng(2), 60
    rates = {"": 0.4 * wave(1461, 2.5, 196)}
    found = [seasons_in(log_with(rates, rng))[None] for _ in range(logs)]
    held = sum(season.range[0] < 2.5 < season.range[1] for season in found)
    assert held >= 0.9 * logs - 3 * np.sqrt(0.09 * logs)
    assert np.median([season.peak_month for season in found]) == 7


def test_a_season_is_given_to_its_own_mode():
    rates = {"frost": 0.2 * wave(3000, 4, 15), "wear": np.full(3000, 0.2)}
    found = seasons_in(log_with(rates, np.random.default_rng(3)))
    assert found["frost"].peak_month == 1
    assert "wear" not in found


def test_a_short_or_undated_log_has_none():
    rng = np.random.default_rng(4)
    assert seasons_in(log_with({"": wave(600, 5, 0)}, rng)) == {}
    assert seasons_in(rc.EventLog(log_with({"": wave(1461, 5, 0)}, rng).time)) == {}


def test_a_yearly_gap_in_watching_is_no_season():
    rng, times, events = np.random.default_rng(5), [], []
    for start in 365.0 * np.arange(6):
        times += [start, *(start + rng.uniform(0, 200, 100)), start + 200]
        events += ["start", *["failure"] * 100, "end"]
    assert seasons_in(dated(rc.EventLog(times, events))) == {}


def test_failures_dated_or_counted_by_the_year_show_no_season():
    firsts = np.arange("2020", "2028", dtype="M8[Y]").astype("M8[D]") - np.datetime64("2019-01-01")
    times = np.repeat(firsts.astype(float), 30)
    assert seasons_in(dated(rc.EventLog(times))) == {}
    assert seasons_in(dated(rc.EventLog(times + 40, failed_after=times - 325))) == {}
