"""The posterior of many failure modes, at a cost that is linear in their number.

Modes that share no parameter are independent: each is sampled alone, and the evidences multiply.
A shared frailty ties them only through each life's total ∫ λ. So each mode is still sampled alone,
with a frailty of its own, to give a pool of draws. Particles that hold one draw from each pool, and
a variance, are then tempered to the true posterior by sequential Monte Carlo (SMC).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from repaircore.data.columns import Floats, Ints
from repaircore.engine.context import Poll
from repaircore.engine.history.likelihood import Likelihood
from repaircore.engine.history.rows import History
from repaircore.engine.machine import Machine
from repaircore.engine.parts.part import Part
from repaircore.inference.bayes.coordinates import Coordinates, Values, thetas_of
from repaircore.inference.bayes.importance import Sample, normalised, systematic
from repaircore.inference.bayes.priors import Legacy

_MANY_MODES = 4  # fewer are sampled as quickly all together
_DRAWS_PER_ESS = 2  # a pool this much larger than the ESS wanted loses little to resampling
_MOST_AREAS = 1e8  # over modes, draws and lives: more would take a gigabyte
_LEAST_VARIANCE = 1e-12  # acts as 0, and can be divided by
_LEAST_POOL_VARIANCE = 0.05  # keeps the pools wide enough when the estimate is 0
_KEPT_SHARE = 0.6  # of the ESS in a step of tempering: smaller steps cost more than they gain
_LEAST_STEP = 1e-3  # in the power, which bounds the number of steps
_LAST_SWEEPS = 2  # further moves at the end, to part the particles that resampling copied

Sampler = Callable[[Coordinates], Sample]


def can_sample_apart(space: Coordinates, wanted: int) -> bool:
    """Tell whether there are many modes, with nothing free in common but a frailty's variance."""
    machine = space.machine
    if len(machine.modes) < _MANY_MODES or isinstance(space.prior, Legacy) or machine.drift:
        return False
    lives = np.count_nonzero(space.likelihood.history.begin >= 0)
    if machine.frailty and len(machine.modes) * _DRAWS_PER_ESS * wanted * lives > _MOST_AREAS:
        return False
    parameters = (p for part in machine.parts.values() for p in part.parameters)
    keys = [p.key for p in parameters if p.is_free and p.key != machine.frailty]
    return len(keys) == len(set(keys))


class _Pool(NamedTuple):
    """One mode's distinct draws, with what a shared frailty needs to know of them."""

    params: Values
    picks: Ints  # the draws, each as often as its weight says
    failures: Floats  # by life
    areas: Floats  # ∫ λ, by draw and life
    excess: Floats  # by draw: Σ log λ, less the log L by which it was sampled


def _with_variance(part: Part, variance: float) -> Part:
    settings = [p._replace(value=variance) if p.key == part.frailty else p for p in part.settings]
    return replace(part, settings=settings)


def _pool(part: Part, history: History, params: Values, chosen: Ints) -> _Pool:
    distinct, picks = np.unique(chosen, return_inverse=True)
    params = {key: x[distinct] for key, x in params.items()}
    plain = Likelihood(part.without_frailty(), history)
    thetas = thetas_of(plain.part, params, len(distinct))
    areas = plain.areas_by_life(thetas)
    log_rates = np.subtract(*plain.values(thetas)) + areas.sum(axis=1)
    sampled_by = Likelihood(part, history).values(thetas_of(part, params, len(distinct)))
    failures = plain.by_life(thetas[0])[0]
    return _Pool(params, picks, failures, areas, log_rates - np.subtract(*sampled_by))


class _Particles:
    """Each particle holds a draw from every pool, and the variance's coordinate `z`.

    Its `log_ratio` is that of the true likelihood to the product of those that made the pools.
    """

    def __init__(
        self, pools: list[_Pool], variance_at: Callable[[Floats], Floats], rng: np.random.Generator
    ) -> None:
        self._pools, self._variance_at, self._rng = pools, variance_at, rng
        self._failures = np.sum([pool.failures for pool in pools], axis=0)
        self._earlier = np.arange(int(self._failures.max()))
        self._lives_beyond = np.sum(self._failures[:, None] > self._earlier, axis=0)
        self.draws = np.array([rng.permutation(pool.picks) for pool in pools])
        self.z: Floats = rng.standard_normal(len(pools[0].picks))
        self._areas = np.zeros((len(self.z), len(self._failures)))
        self._excess = np.zeros(len(self.z))
        for pool, draws in zip(pools, self.draws, strict=True):
            self._areas += pool.areas[draws]
            self._excess += pool.excess[draws]

    def _variances(self, z: Floats) -> Floats:
        return np.maximum(self._variance_at(z), _LEAST_VARIANCE)

    def _area_term(self, areas: Floats, variances: Floats) -> Floats:
        logs = np.log1p(variances[:, None] * areas)
        return -(logs @ self._failures) - logs.sum(axis=1) / variances

    def log_ratio(self, z: Floats) -> Floats:
        """Work out each particle's log ratio, with the variance at these coordinates."""
        variances = self._variances(z)
        count_term = np.log1p(variances[:, None] * self._earlier) @ self._lives_beyond
        return self._excess + count_term + self._area_term(self._areas, variances)

    def resample(self, weights: Floats) -> None:
        kept = systematic(weights, len(weights), self._rng.random())
        self.draws, self.z = self.draws[:, kept], self.z[kept]
        self._areas, self._excess = self._areas[kept], self._excess[kept]

    def _accepts(self, log_odds: Floats) -> np.ndarray:
        return log_odds > -self._rng.standard_exponential(len(log_odds))

    def move(self, power: float) -> None:
        """Make a Metropolis step in the variance and in each mode, at this power of the ratio."""
        z = self.z + 2 * self.z.std() * self._rng.standard_normal(len(self.z))
        gain = self.log_ratio(z) - self.log_ratio(self.z)
        self.z = np.where(self._accepts(power * gain + (self.z**2 - z**2) / 2), z, self.z)
        variances = self._variances(self.z)
        term = self._area_term(self._areas, variances)
        for pool, draws in zip(self._pools, self.draws, strict=True):
            offered = self._rng.permutation(pool.picks)
            areas = self._areas + pool.areas[offered]
            areas -= pool.areas[draws]
            new_term = self._area_term(areas, variances)
            change = pool.excess[offered] - pool.excess[draws]
            moved = self._accepts(power * (new_term - term + change))
            draws[moved], term[moved] = offered[moved], new_term[moved]
            self._areas[moved] = areas[moved]
            self._excess[moved] += change[moved]


def _temper(particles: _Particles, poll: Poll) -> float:
    """Raise the power of the particles' ratio from 0 to 1. Gives the log of its mean."""
    remaining, log_mean = 1.0, 0.0
    while remaining > 0:
        poll()
        logs, step = particles.log_ratio(particles.z), remaining
        while step > _LEAST_STEP and normalised(step * logs)[1] < _KEPT_SHARE * len(logs):
            step *= 0.8
        log_mean += float(np.logaddexp.reduce(step * logs)) - math.log(len(logs))
        remaining -= step
        particles.resample(normalised(step * logs)[0])
        particles.move(1 - remaining)
    for _ in range(_LAST_SWEEPS):
        particles.move(1)
    return log_mean


def _variance_prior(space: Coordinates) -> Callable[[Floats], Floats]:
    """Find the map from a standard normal coordinate to the variance, which may be fixed."""
    machine = space.machine
    if machine.frailty in space.margins:
        return space.margins[machine.frailty].at
    return lambda z: np.full(len(z), machine.template[machine.slots[machine.frailty]])


def _joined(
    space: Coordinates,
    parts: list[Part],
    sampler: Sampler,
    count: int,
    rng: np.random.Generator,
    poll: Poll,
) -> Sample:
    """Sample each of these parts alone, and join them in `count` equally weighted draws."""
    machine, histories = space.machine, space.likelihood.history.parts
    pairs = list(zip(parts, histories, strict=True))
    runs = [sampler(Coordinates(Machine.of(part), own, space.prior)) for part, own in pairs]
    log_evidence = sum(run.log_evidence for run in runs)
    if not math.isfinite(log_evidence):
        return Sample({key: np.zeros(1) for key in space.free}, np.zeros(1), -math.inf, 0.0)
    ess = min(run.ess for run in runs)
    chosen = [rng.permutation(systematic(run.weights, count, rng.random())) for run in runs]
    params: Values = {}
    if machine.frailty:
        pools = [
            _pool(part, own, run.params, lines)
            for (part, own), run, lines in zip(pairs, runs, chosen, strict=True)
        ]
        particles = _Particles(pools, _variance_prior(space), rng)
        log_evidence += _temper(particles, poll)
        params[machine.frailty] = _variance_prior(space)(particles.z)
        for pool, draws in zip(pools, particles.draws, strict=True):
            params |= {key: x[draws] for key, x in pool.params.items()}
            if pool.params:  # copies of a draw count as one
                ess = min(ess, count**2 / float(np.square(np.bincount(draws)).sum()))
    else:
        for run, lines in zip(runs, chosen, strict=True):
            params |= {key: x[lines] for key, x in run.params.items()}
    ordered = {key: params[key] for key in space.free}
    return Sample(ordered, np.full(count, 1 / count), log_evidence, min(ess, count))


def sample_apart(
    space: Coordinates,
    sampler: Sampler,
    wanted: int,
    rng: np.random.Generator,
    poll: Poll,
    estimate: Floats | None,
) -> Sample:
    """Sample each mode by `sampler`, and join the draws. An `estimate` is the best parameters."""
    machine, count = space.machine, _DRAWS_PER_ESS * wanted
    parts = list(machine.parts.values())
    if not machine.frailty:
        return _joined(space, parts, sampler, count, rng, poll)

    def with_pools_at(variance: float) -> Sample:
        own = [_with_variance(part, max(variance, _LEAST_POOL_VARIANCE)) for part in parts]
        return _joined(space, own, sampler, count, rng, poll)

    if estimate is None:
        found = with_pools_at(float(_variance_prior(space)(np.zeros(1))[0]))
    else:
        found = with_pools_at(float(estimate[machine.slots[machine.frailty]]))
    if 0 < found.ess < wanted / 2 and machine.frailty in found.params:  # the pools were too narrow
        found = with_pools_at(float(found.params[machine.frailty].max()))
    return found
