"""The section `tabulated` of the benchmark: lognormal and gamma baselines against a Weibull."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from baselines import Q_PM, Q
from measure import speeds
from rows import Row, rates

import repaircore as rc
from repaircore.engine.belief import Belief
from repaircore.engine.kernels.builds import sampling
from repaircore.engine.rule import Rule

LINES, REPEAT, HORIZON = 4000, 10, 20_000.0
# Lives of much the same mean and spread.
BASELINES = rc.Weibull(1000, 2.5), rc.Lognormal(6.7, 0.41), rc.Gamma(162, 5.5)


def _job(baseline, rule: Rule, doubt: bool):
    model = rc.VirtualAge(baseline, rc.KijimaI(Q), rc.SinceLastPM(Q_PM))
    (job,) = Belief.of([model]).new().in_turn(rule, HORIZON, key=0)
    if not doubt:
        return job
    theta = np.tile(job.theta, (LINES, 1))
    theta[:, 1] *= np.random.default_rng(0).lognormal(0, 0.25, LINES)
    return replace(job, theta=theta, starts=job.starts.repeat(LINES, 0), repeat=REPEAT)


def _failures(job, integrates: bool) -> int:
    counts = np.empty(LINES * REPEAT, dtype=np.int64)
    exposures = np.empty(len(counts)) if integrates else None
    sampling.run(job, 0, len(counts), lambda: None, counts=counts, exposures=exposures)
    return counts.sum()


def tabulated() -> Iterator[Row]:
    """Lognormal and gamma baselines, in Jack's model I"""
    periodic = rc.Periodic(1050, 5).compile()
    for work, rule, doubt, integrates, target in (
        ("under `Periodic(1050, 5)`", periodic, False, False, 0.2),
        ("the same, with 4000 draws of the shape", periodic, True, False, None),
        ("the same, integrating the intensity", periodic, True, True, None),
        ("with no policy", Rule(), False, False, None),
    ):
        jobs = [_job(baseline, rule, doubt) for baseline in BASELINES]
        weibull, *others = speeds(
            *(partial(_failures, job, integrates) for job in jobs), budget=0.5
        )
        for baseline, speed in zip(BASELINES[1:], others, strict=True):
            yield rates(f"{type(baseline).__name__}, {work}", speed, "Weibull", weibull, target)
