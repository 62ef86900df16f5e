"""The evaluator for many draws: each one's own cost rate, from paths in lanes, and their mean."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from repaircore.data.columns import Floats
from repaircore.engine.exact.long_run import NoLongRun
from repaircore.engine.rule import Rule
from repaircore.engine.tally import BATCHES, Tally, Totals
from repaircore.planning.evaluators.base import Evaluator, cycles_of, late_window, marked, rows_of
from repaircore.planning.objective import Problem
from repaircore.simulation.precision import Sample

# A structure with fewer draws can't tell its best blend of the failures and their intensity. It
# takes this share of the intensity, which is never far from the best.
_FEW_DRAWS, _USUAL_BLEND = 32, 0.6
# With fewer failures than this in a cycle, the paths see too few to count, and what comes after one
# hardly matters. The intensity alone is then far the better measure.
_RARE = 0.05
_NEAR_CAP = 1 / 3  # of the cap: with so many failures on average, some lives will have reached it


class _PerTime(NamedTuple):
    rates: Tally  # by count and draw
    errors: Tally  # one sample of theirs
    length: Floats  # the mean of a cycle, by count


def _best_share(link: Floats, spread: Floats) -> Floats:
    """Find the share of the intensity that leaves the least noise, by regression."""
    return np.asarray(np.clip(link / (spread + 1e-300), 0, 1))


class Averaged(Evaluator):
    """Each draw's paths fall in two halves, whose difference gives the error of its rate.

    A rule that never replaces is priced over the second half of the longest life allowed.
    """

    def __init__(self, problem: Problem, rule: Rule, counts: Sequence[float]) -> None:
        self._problem, self._rule, self._rows = problem, rule, rows_of(counts)
        self._sizes = [len(ensemble) for ensemble in problem.belief.ensembles]
        self._samples = [
            Sample(marked(problem.objective, rule, job, self._rows, problem.limits.life), 2 * size)
            for job, size in zip(problem.paths(rule), self._sizes, strict=True)
        ]
        self.is_exact, self._earlier, self._each = False, None, 0
        self._known: _PerTime | None = None

    def request(self, paths: int, count: float) -> list[tuple[Sample, int]]:
        # Unless by the calendar, a half needs two paths, as its length varies too.
        draws, least = sum(self._sizes), 1 if self._rule.by_calendar else 2
        self._each = max(2 * max(math.ceil(paths / draws / 2), least), self._each)
        self.paths, self._known = self._each * draws, None
        if self._rows and self._problem.horizon == math.inf:
            for sample in self._samples:
                sample.set_marks(int(count))
        return [(x, self._each * size) for x, size in zip(self._samples, self._sizes, strict=True)]

    def _means(self) -> Totals:
        """Gather the totals by mark, half and draw."""
        parts = len(self._problem.belief.modes) or 1
        rows = Totals.rows(parts, self._samples[0].job.marks.ledger is not None)
        each = (sample.sums[:rows] for sample in self._samples)
        means = np.concatenate([x.reshape(*x.shape[:2], 2, -1) for x in each], axis=3)
        means *= 2 / self._each
        return Totals(means, parts)

    def _blend(self, totals: Totals) -> None:
        """Blend the failures with the integrated intensity, whose mean is the same."""
        sizes, excess = np.array(self._sizes), totals.failures - totals.exposure

        def by_structure(values: Floats) -> Floats:
            return np.add.reduceat(values, sizes.cumsum() - sizes, axis=-1)

        noise, control = (x[:, :, 0] - x[:, :, 1] for x in (totals.failures, excess))
        link, spread = by_structure(noise * control), by_structure(control**2)
        share = _best_share(link, spread)
        is_few = sizes < _FEW_DRAWS
        if self._problem.costs.discount:
            # The discounted intensity may be far noisier than the failures, so no share is usual.
            pooled = (x.sum(axis=-1, keepdims=True) for x in (link, spread))
            share[..., is_few] = _best_share(*pooled)
        else:
            share[..., is_few] = _USUAL_BLEND
            share[:, by_structure(totals.exposure.mean(axis=2)).sum(axis=0) < _RARE * sizes] = 1
            share[..., [x.is_deterministic(self._rule) for x in self._problem.belief.machines]] = 1
        if self._rule.table:
            # A blend's noise is priced as repairs, which would be wrong where there are none.
            repairs = by_structure((totals.failures - totals.fatal).sum(axis=2))
            share[repairs < _RARE * by_structure(totals.failures.sum(axis=2))] = 0
        totals.failures[:] -= share.repeat(sizes, axis=2)[:, :, None] * excess

    def _halves(self) -> Tally:
        """Tally the cycles by count, half and draw."""
        objective, rule, totals = self._problem.objective, self._rule, self._means()
        lasts = self._rows is None and objective.horizon == math.inf
        if lasts:
            totals = late_window(objective, totals)
        if not (rule.replaces_at_failure and self._rows):  # whose failures have no noise
            self._blend(totals)
        cycles = cycles_of(objective, rule, totals, self._rows)
        if not np.all(cycles.up > 0):
            raise NoLongRun("it triggers without end, even on a new system: raise its level")
        if lasts and rule.is_periodic and not totals.has_ledger:
            cycles.pms[:] = cycles.up / rule.threshold  # wherever the window falls
        return cycles

    def _per_time(self) -> _PerTime:
        if self._known is None:
            halves = self._halves()
            lengths = self._problem.objective.length(halves)
            # A ratio of means is biased as 1 / paths. The halves show that bias, and so remove it.
            weights = 2 / lengths.sum(axis=1, keepdims=True) - 0.5 / lengths
            signs = np.array([[0.5], [-0.5]]) / lengths
            rates = Tally(np.einsum("tchd,chd->tcd", halves.values, weights))
            errors = Tally(np.einsum("tchd,chd->tcd", halves.values, signs))
            self._known = _PerTime(rates, errors, lengths.mean(axis=(1, 2)))
        return self._known

    def by_draw(self) -> tuple[Tally, Tally]:
        return self._per_time()[:2]

    def cycles(self) -> Tally:
        """Make batches whose mean is that over the draws, and whose spread is its error."""
        rates, errors, length = self._per_time()
        draws, noise = rates.up.shape[1], errors.values
        if draws % BATCHES:
            noise = np.pad(noise, ((0, 0), (0, 0), (0, -draws % BATCHES)))
        noise = noise.reshape(*noise.shape[:2], -1, BATCHES).sum(axis=2) * (BATCHES / draws)
        noise += (rates.values.mean(axis=2) - noise.mean(axis=2))[..., None]
        return Tally(noise * length[:, None])

    def capped(self) -> float:
        failures = self._means().failures[:, -1].mean(axis=1).max(axis=0)
        return float(np.mean(failures > _NEAR_CAP * self._problem.limits.cap))
