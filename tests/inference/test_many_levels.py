"""A category of many levels, which the kernel holds as its nonzero entries."""

import numpy as np
import pytest

import repaircore as rc


def test_each_level_gets_its_own_rate():
    rows = rc.simulate(rc.Poisson(rc.Exponential(10)), 200, systems=60, rng=0).to_dict()
    rows["site"] = [f"s{int(system) % 20:02}" for system in rows["system"]]
    found = rc.fit(rc.Poisson(rc.Exponential()), rc.read_log(rows, categories=["site"]))
    failed = np.array(rows["site"])[np.array(rows["event"]) == "failure"]
    counts = np.unique(failed, return_counts=True)[1]
    assert found.loglik == pytest.approx(np.sum(counts * np.log(counts / 600) - counts))
    ratios = np.exp([x for key, x in found.params.items() if key.startswith("coef.")])
    assert ratios == pytest.approx(counts[1:] / counts[0], rel=1e-4)
