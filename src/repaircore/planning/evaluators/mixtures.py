"""Evaluators that are made of others: a sum over failure modes, and a mean over a frailty."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from repaircore.data.columns import Floats
from repaircore.engine.context import key_of
from repaircore.engine.exact import mixing
from repaircore.engine.exact.long_run import NoLongRun
from repaircore.engine.rule import Rule
from repaircore.engine.tally import BATCHES, Tally
from repaircore.planning.evaluators.base import PILOT, Evaluator
from repaircore.planning.objective import Problem
from repaircore.simulation.precision import Sample

Evaluate = Callable[[Problem], Evaluator]
# Nodes of the quadrature over a factor, and the share of a mean below which one is left out: where
# the rest is exact, and where it is simulated. A variance above 1 doubles the latter.
_EXACT_NODES, _SIMULATED_NODES = (40, 1e-14), (10, 1e-6)
_OWN_NODES, _MOST_OWN_FACTORS = 6, 3  # of each part that has its own factor: they multiply up


class Combined(Evaluator):
    """It will `combine` its parts' cycles. Each has its own random numbers and share of paths."""

    def __init__(
        self, parts: Sequence[Evaluator], shares: Floats, combine: Callable[[list[Tally]], Tally]
    ) -> None:
        self._parts, self._shares, self._combine = parts, shares, combine
        self.is_exact = all(part.is_exact for part in parts)
        self.may_run_away = any(part.may_run_away for part in parts)

    def _combined(self, parts: Sequence[Tally]) -> Tally:
        """Keep the counts that all still have. An exact part is the same in every batch."""
        shape = min(len(part.up) for part in parts), max(part.up.shape[1] for part in parts)
        values = (part.values[:, : shape[0]] for part in parts)
        return self._combine([Tally(np.broadcast_to(x, (len(x), *shape))) for x in values])

    def cycles(self) -> Tally:
        return self._combined([part.cycles() for part in self._parts])

    def earlier(self) -> Tally | None:
        found = [part.earlier() for part in self._parts]
        if not any(found):
            return None
        pairs = zip(found, self._parts, strict=True)
        return self._combined([early or part.cycles() for early, part in pairs])

    def request(self, paths: int, count: float) -> list[tuple[Sample, int]]:
        paths, samples = max(paths, self.paths), []
        for part, share in zip(self._parts, self._shares, strict=True):
            samples += part.request(max(math.ceil(share * paths / BATCHES) * BATCHES, PILOT), count)
        self.paths = paths if samples else 0
        return samples


class Stacked(Evaluator):
    """Each count has an evaluator of its own, as it must under a horizon."""

    def __init__(self, parts: Sequence[Evaluator], counts: Sequence[float]) -> None:
        self._parts, self._counts, self._earlier = parts, counts, None
        self.is_exact = all(part.is_exact for part in parts)

    @staticmethod
    def _stack(cycles: Sequence[Tally]) -> Tally:
        return Tally(np.concatenate(np.broadcast_arrays(*(x.values for x in cycles)), axis=1))

    def cycles(self) -> Tally:
        return self._stack([part.cycles() for part in self._parts])

    def by_draw(self) -> tuple[Tally, Tally]:
        rates, errors = zip(*(part.by_draw() for part in self._parts), strict=True)
        return self._stack(rates), self._stack(errors)

    def capped(self) -> float:
        return self._parts[-1].capped()

    def request(self, paths: int, count: float) -> list[tuple[Sample, int]]:
        self.paths = max(paths, self.paths)
        pairs = zip(self._parts, self._counts, strict=True)
        return [wanted for part, k in pairs for wanted in part.request(paths, k)]


def _per(totals: Floats, base: Floats) -> Floats:
    """Make batches whose mean is the ratio of the means, and whose spread is that ratio's error."""
    top, bottom = totals.mean(axis=-1, keepdims=True), base.mean(axis=-1, keepdims=True)
    return np.asarray((totals - top * (base / bottom - 1)) / bottom)


def over_modes(problem: Problem, rule: Rule, evaluate: Evaluate) -> Evaluator:
    """Add up the repairs of the modes, which under a calendar have the same planned work."""

    def planned(parts: list[Tally]) -> Floats:
        """Find the running time, the PMs and the replacements. A mode that explodes has none."""
        if rule.actions == math.inf and not problem.objective.needs_ledger(rule):
            return np.array([1.0, 0.0 if rule.is_idle else 1 / rule.threshold, 0.0])
        own = max(parts, key=lambda part: (part.replacements.sum(), part.pms.sum()))
        return np.asarray(np.mean([own.up, own.pms, own.replacements], axis=2, keepdims=True))

    def combine(parts: list[Tally]) -> Tally:
        up, pms, replacements = planned(parts)
        repairs = [up * _per(part.repairs[0], part.up) for part in parts]
        down = up * sum(_per(part.down, part.up) for part in parts)
        return Tally.of(repairs=repairs, up=up, pms=pms, replacements=replacements, down=down)

    problem.machine.under(rule)
    modes = [evaluate(own) for own in problem.by_mode]
    return Combined(modes, np.ones(len(modes)), combine)


def _nodes(problem: Problem, shape: float, exact: bool) -> tuple[Floats, Floats]:
    """Choose log factors and their weights. A simulation makes do with fewer."""
    count, negligible = _EXACT_NODES if exact else _SIMULATED_NODES
    logs, weights = mixing.gamma_nodes(shape, count if exact or shape >= 1 else 2 * count)
    power = mixing.growth_power([*problem.machine.parts.values()])
    kept = weights * np.exp(power * np.maximum(logs, 0)) > negligible
    return logs[kept], weights[kept] / weights[kept].sum()


def _own_nodes(problem: Problem) -> tuple[Floats, Floats]:
    """Choose a line of log factors, one for each part, for every node of a product rule."""
    variances = [part.variance for part in problem.machine.parts.values()]
    if np.count_nonzero(variances) > _MOST_OWN_FACTORS:
        raise NoLongRun(
            f"over {_MOST_OWN_FACTORS} modes have lasting factors of their own, which this policy "
            "or the down time ties together: give a finite cycle, or use Frailty(ByMode(...))"
        )
    rules = [mixing.gamma_nodes(1 / (variance or 1e-300), _OWN_NODES) for variance in variances]
    logs, weights = (np.array([*itertools.product(*each)]) for each in zip(*rules, strict=True))
    return logs, weights.prod(axis=1)


def _at_factors(problem: Problem, logs: Floats, evaluate: Evaluate) -> list[Evaluator]:
    """Evaluate each line of factors by part, or each factor that they share."""
    lines = np.broadcast_to(logs.reshape(len(logs), -1), (len(logs), len(problem.machine.parts)))
    machines = map(problem.machine.given_factors, lines.tolist())
    return [
        evaluate(problem.only(x, key=key_of(problem.key, 1, j))) for j, x in enumerate(machines)
    ]


def never_replaced(problem: Problem, rule: Rule, evaluate: Evaluate) -> Evaluator:
    """Average the rate over the factor, which a system keeps if it is never replaced."""
    machine, objective = problem.machine, problem.objective
    plain = machine.given_factors([0.0] * len(machine.parts))
    middle = evaluate(problem.only(plain))
    if not objective.durations.repair and plain.is_deterministic(rule):
        return middle  # the cost is linear in the factor
    if machine.frailty:
        logs, weights = _nodes(problem, 1 / machine.variance, middle.is_exact)
    else:
        logs, weights = _own_nodes(problem)

    def combine(parts: list[Tally]) -> Tally:
        rates = [_per(part.values, objective.length(part)) for part in parts]
        return Tally(np.einsum("n,n...->...", weights, rates))

    return Combined(_at_factors(problem, logs, evaluate), weights, combine)


def until_failure(problem: Problem, power: float, evaluate: Evaluate) -> Evaluator:
    """Evaluate a cycle of so many failures, whose time grows as factor^-`power`.

    That time is heavy-tailed. But the factor's density over factor^power is a gamma's again, under
    which it is tame. So the time and the PMs have weights of their own.
    """
    machine, shape = problem.machine, 1 / problem.machine.variance
    power = power or min(shape / 2, 0.5)
    exact = machine.given_factors([0.0] * len(machine.parts)).independent_gaps(1) is not None
    logs, shares = _nodes(problem, shape - power, exact)
    logs = logs + math.log1p(-power / shape)
    weights = shares * np.exp(power * logs) * mixing.mean_of_inverse(shape, power)

    def combine(parts: list[Tally]) -> Tally:
        values = np.array([part.values for part in parts])
        cycles = Tally(np.einsum("n,n...->...", weights, values))
        # The repairs of all the modes together are the same at every factor.
        counted = Tally(np.einsum("n,n...->...", shares, values))
        cycles.replacements[:], cycles.down[:] = counted.replacements, counted.down
        for by_mode, whole in ((cycles.repairs, counted.repairs), (cycles.fatal, counted.fatal)):
            by_mode *= whole.sum(axis=0) / np.maximum(by_mode.sum(axis=0), 1e-300)
        return cycles

    return Combined(_at_factors(problem, logs, evaluate), shares, combine)
