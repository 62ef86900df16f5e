"""No argument is ignored: it takes effect, is warned of, or is an error."""

import shlex

import pytest

import repaircore as rc
from repaircore.cli import main

COSTS = "--repair-cost 1 --pm-cost 0.2 --replacement-cost 10"
NEW = "simulate --model 'VirtualAge(Weibull(100, 2), Minimal(), Perfect())' --horizon 300"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = rc.VirtualAge(rc.Weibull(100, 2), rc.Minimal(), {"oil": rc.Perfect()})
    log = rc.simulate(model, 900, systems=3, policy=rc.Periodic(150, 9, kind="oil"), rng=0)
    log.to_csv("log.csv")
    rc.save(rc.fit(rc.Poisson(rc.Weibull()), log.without_pm()), "fit.json")
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


@pytest.mark.parametrize(
    "line",
    [
        f"advise log.csv {COSTS}",
        f"plan log.csv {COSTS} --policy at-failure --cycles 3",
        "forecast log.csv --ahead 10",
        "simulate log.csv --horizon 10",
        "report log.csv",
    ],
)
def test_an_unknown_kind_of_pm_is_an_error(run, line):
    status, _, error = run(f"{line} --model kijima1 --pm-kind wash")
    assert status == 2 and "'wash'" in error


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("forecast log.csv --model kijima1 --ahead 10 --pm-kind oil", "--pm-kind"),
        ("fit fit.json --gaps", "--gaps"),
        ("fit fit.json --resolution 3", "--resolution"),
        ("report plane7 --model hpp --interval 50", "--interval"),
        (f"{NEW} --time age", "--time"),
        (f"{NEW} --before-start unknown", "--before-start"),
        (f"{NEW} --policy intensity --policy periodic --interval 50", "--policy intensity"),
        (f"{NEW} --policy after-last-repair --interval 50 --cycles 2", "--cycles"),
    ],
)
def test_a_flag_without_effect_is_warned_of(run, line, flag):
    status, _, warning = run(line)
    assert status == 0 and f"Warning: {flag} had no effect" in warning


def test_a_flag_that_takes_effect_is_not_warned_of(run):
    status, _, warning = run(
        "forecast log.csv --model kijima1 --ahead 9 --interval 5 --pm-kind oil"
    )
    assert (status, warning) == (0, "")


def test_the_optimal_policy_plans_without_pm_on_a_log_that_has_none(run):
    status, out, _ = run("plan halfbeak --repair-cost 1 --replacement-cost 10 --policy optimal")
    assert status == 0 and "Service" not in out and "This rests on one model" not in out
