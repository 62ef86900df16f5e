"""What the tests share: the data beside the checkout, and one of each model."""

import json
from pathlib import Path

import numpy as np
import pytest

import repaircore as rc
from repaircore.engine.belief import Belief
from repaircore.engine.rule import RUN_TO_FAILURE

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"


def external(name, **options):
    path = SHARED / "data" / "external" / f"{name}.csv"
    if not path.exists():
        pytest.skip("../shared/data/external is absent")
    return rc.read_log(path, **options)


def reference_fits():
    path = SHARED / "reference" / "fits.json"
    return json.loads(path.read_text()) if path.exists() else []


def reference_model(words):
    name, *rest = words
    parts, options = [], {}
    for word in rest:
        if not isinstance(word, str):
            options["m" if name == "PartiallyRenewing" else "memory"] = word
        elif word.islower():
            options["of"] = word
        else:
            parts.append(rc.ARA(memory=int(word[3:])) if "ARA" in word else getattr(rc, word)())
    return getattr(rc, name)(*parts, **options)


WEIBULL, LOGLINEAR = rc.Weibull(100, 2.2), rc.LogLinear(-5, 0.008)
LOGNORMAL, GAMMA = rc.Lognormal(4.2, 0.5), rc.Gamma(30, 3)

# Each has some 5 to 30 failures by HORIZON.
HORIZON = 450.0
MODELS = [
    rc.Poisson(rc.Exponential(60)),
    rc.Poisson(WEIBULL),
    rc.Poisson(rc.Weibull(20, 0.6)),
    rc.Poisson(rc.LogLinear(-3, -0.004)),
    rc.Poisson(GAMMA),
    rc.Renewal(WEIBULL),
    rc.Renewal(LOGNORMAL),
    rc.Renewal(rc.Gamma(80, 0.6)),
    rc.VirtualAge(WEIBULL, rc.KijimaI(0.4), rc.SinceLastPM(0.3)),
    rc.VirtualAge(WEIBULL, rc.KijimaII(0.6), rc.KijimaI(0.2)),
    rc.VirtualAge(rc.Weibull(30, 0.6), rc.KijimaII(0.5)),
    rc.VirtualAge(LOGLINEAR, rc.ARA(0.3, 3), rc.KijimaII(0.5)),
    rc.VirtualAge(GAMMA, rc.KijimaII(0.4), rc.Perfect()),
    rc.VirtualAge(LOGNORMAL, rc.KijimaI(0.1)),
    rc.BrownProschan(WEIBULL, 0.3),
    rc.BrownProschan(LOGLINEAR, 0.4),
    rc.IntensityReduction(WEIBULL, 0.5),
    rc.IntensityReduction(WEIBULL, 0.4, 3),
    rc.IntensityReduction(LOGLINEAR, 0.3, None),
    rc.IntensityReduction(GAMMA, 0.3),
    rc.GeometricProcess(rc.Weibull(60, 2.2), 1.04),
    rc.GeometricProcess(LOGNORMAL, 0.9),
    rc.GeometricReduction(WEIBULL, 0.9, "age"),
    rc.GeometricReduction(LOGLINEAR, 0.95, "age"),
    rc.GeometricReduction(WEIBULL, 0.85, "intensity"),
    rc.GeometricReduction(rc.Weibull(60, 2.2), 1.1, "renewal"),
    rc.ExtendedPoisson(0.02, 1.0, 1.05, 8.0, 0.4),
    rc.ProportionalIntensity(LOGLINEAR, -0.2),
    rc.ModulatedRenewal(-4.8, 0.002, 0.015),
    rc.VirtualSeries(rc.Weibull(80, 3), rc.Weibull(200, 2)),
    rc.VirtualSeries(LOGNORMAL, rc.Exponential(150)),
    rc.PartiallyRenewing(rc.Weibull(150, 2.5), 3),
]


def name_of(model):
    return format(model, ".3g").replace(" ", "")


def takes_pm(model):
    return isinstance(model, rc.VirtualSeries) or getattr(model, "pm", None) is not None


def freed(model):
    """The model with every parameter free, but for ExtendedPoisson's alpha."""
    return model.with_params({key: None for key in model.params if key != "alpha"})


def random_log(rng, pm_words=(), systems=4, rows=9):
    """Ids as text, late starts, replacements, and systems that end anyhow or never fail."""
    time, event, system = [], [], []
    words = ["failure"] * 6 + ["replacement", *pm_words, *pm_words]
    for number in range(systems):
        events = [str(word) for word in rng.choice(words, rng.integers(rows + 1))]
        events = ["start"] * (rng.random() < 0.3) + events
        events += ["end"] * (not events or rng.random() < 0.6)
        time += np.cumsum(rng.uniform(2, 60, len(events))).tolist()
        event += events
        system += [f"unit {number}"] * len(events)
    return rc.EventLog(time, event, system)


def within(value, expected, error, sigmas=4):
    return np.all(np.abs(np.asarray(value) - expected) <= sigmas * np.asarray(error))


def paths_of(model, policy, horizon, key=0):
    """Make the kernel's job for new systems of one model."""
    rule = RUN_TO_FAILURE if policy is None else policy.compile()
    return Belief.of([model]).new().in_turn(rule, horizon, key)[0]
