"""The findings on ageing and on a level that moves, and the plot of that level."""

import numpy as np
import pytest

import repaircore as rc
from repaircore.advice.level import is_of_one_age, level_history
from repaircore.models.base import as_belief

DAY_0, SPAN = np.datetime64("2020-01-01T00:00:00"), 1460
STEADY = [rc.Poisson(rc.Exponential()), rc.Poisson(rc.Weibull())]
MODELS = [*STEADY, *map(rc.Drifting, STEADY)]


def fleet(seed, level=np.ones_like, shape=1, stagger=1200, systems=30, scale=100):
    """A dated log, by thinning. Systems are new over `stagger` days. The `level` is at most 4."""
    rng, rows = np.random.default_rng(seed), []
    for system, new in enumerate(np.linspace(0, stagger, systems).round()):
        life = SPAN - new
        count = rng.poisson(4 * SPAN / scale * (life / SPAN) ** shape)
        days = new + life * np.sort(rng.random(count)) ** (1 / shape)
        days = days[4 * rng.random(count) < level(days)]
        rows += [(system, new, "start"), *((system, x, "failure") for x in days)]
        rows.append((system, SPAN, "end"))
    names, days, events = zip(*rows, strict=True)
    dates = DAY_0 + (np.array(days) * 86400).astype("m8[s]")
    return rc.read_log({"system": names, "date": dates.astype(str), "event": events}, unit="days")


def shifted(ratio, at=900):
    return lambda days: np.where(days < at, 1, ratio)


def found(log, models=MODELS):
    return {note.code: note.values for note in rc.advise(log, models=models, rng=0).findings}


@pytest.mark.parametrize("ratio", [0.3, 3])
def test_a_shift_is_dated_and_is_not_called_ageing(ratio):
    notes = found(fleet(1, shifted(ratio), scale=40))
    assert notes["level_moves"]["chance"] > 0.9 and notes["ageing"]["chance"] < 0.5
    shift = notes["level_shift"]
    assert abs(np.datetime64(shift["at"]) - np.datetime64("2022-06-19")).astype(int) <= 46
    assert shift["between"][0] < shift["at"] < shift["between"][1]
    assert shift["ratio"] == pytest.approx(ratio, rel=0.4)
    assert "age_or_level" not in notes


def test_ageing_is_not_called_a_moving_level():
    notes = found(fleet(2, shape=2, scale=20))
    assert notes["ageing"]["chance"] > 0.9
    assert notes.get("level_moves", {"chance": 0})["chance"] < 0.5
    assert not {"level_shift", "age_or_level"} & set(notes)


def test_a_smooth_rise_has_no_date():
    notes = found(fleet(3, lambda days: 4 ** (2 * days / SPAN - 1), scale=40))
    assert notes["level_moves"]["chance"] > 0.9 and "level_shift" not in notes


def test_a_log_of_one_age_cannot_tell():
    undated = rc.simulate(rc.Poisson(rc.Weibull(300, 2)), 1000, systems=20, rng=1)
    logs = {
        "one_age": fleet(4, shape=2, stagger=60),
        "undated": undated,
        "one_system": rc.datasets.load("halfbeak"),
    }
    for reason, log in logs.items():
        assert found(log)["age_or_level"] == {"reason": reason}


def test_replacements_part_age_from_the_clock():
    model, policy = rc.Poisson(rc.Weibull(100, 2)), rc.ReplaceAtFailure(3)
    assert not is_of_one_age(rc.simulate(model, 1000, systems=20, policy=policy, rng=1))


def test_the_plot_follows_the_level():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    log = fleet(5, shifted(3), scale=20)
    advice = rc.advise(log, models=MODELS, rng=0)
    drawn, fitted = rc.posterior(MODELS[2], log, rng=0), rc.fit(MODELS[2], log)
    for result in (advice, advice.comparison, drawn, fitted):
        ax = rc.plot.level(result, ax=figure.add_subplot())
        for line in ax.lines[1:]:
            levels = line.get_ydata()
            assert levels[-10:].mean() / levels[8:18].mean() == pytest.approx(3, rel=0.3)
    page = advice.to_html()
    assert "The rate over time" in page and "2022 the rate of failures rose" in page
    with pytest.raises(rc.ModelError, match="expected the result of"):
        rc.plot.level(MODELS[2])


def test_a_steady_fit_has_a_level_of_one():
    log = fleet(6, stagger=0)
    history = level_history(as_belief(rc.fit(STEADY[0], log)))
    assert (history.paths == 1).all() and history.counts.sum() == log.n_failures
    assert history.expected[-1, 0] == pytest.approx(log.n_failures * 46 / log.exposure * 30)
    assert "The rate over time" not in rc.advise(log, models=STEADY, rng=0).to_html()
