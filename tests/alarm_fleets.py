"""Simulated fleets for the tests and the benchmark of alarms."""

import numpy as np

import repaircore as rc

KINDS = ("steady", "frail", "ageing", "wandering", "staggered", "all at once")
STEPS = 200  # in the time watched, each with a steady rate
BAD_STEPS = 25  # the last ones, in which system 0 may have gone bad


def fleet(kind, rng, systems=30, failures=12, worse=1.0):
    """Simulate a log with about so many failures a system. System 0 ends `worse` times as bad."""
    rates = np.ones((systems, STEPS))
    ends = np.full(systems, STEPS)
    if kind in ("frail", "all at once"):
        rates[1:] *= rng.gamma(2, 1 / 2, (systems - 1, 1))
    if kind in ("ageing", "all at once"):
        rates *= np.arange(0.5, STEPS) ** 1.5
    if kind in ("wandering", "all at once"):
        lags = np.abs(np.subtract.outer(np.arange(STEPS), np.arange(STEPS)))
        rates *= np.exp(0.6 * np.linalg.cholesky(np.exp(-lags / 30)) @ rng.normal(size=STEPS))
    if kind in ("staggered", "all at once"):
        ends[1:] = rng.integers(STEPS // 4, STEPS, systems - 1)
    rates *= failures * systems / rates.sum()
    rates[0, -BAD_STEPS:] *= worse
    counts = rng.poisson(rates * (np.arange(STEPS) < ends[:, None]))
    owner, step = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), STEPS)
    return rc.EventLog(
        np.append(step + rng.random(len(step)), ends),
        ["failure"] * len(step) + ["end"] * systems,
        np.append(owner, np.arange(systems)),
    )
