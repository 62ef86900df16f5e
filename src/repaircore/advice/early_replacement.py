"""Which systems cost so much more than the plan's rate that an earlier replacement pays."""

import math
from typing import Any, NamedTuple

import numpy as np

from repaircore.costs import Prices
from repaircore.data.columns import Floats
from repaircore.data.events import FAILURE, PM, REPLACEMENT
from repaircore.engine.context import Context, Poll
from repaircore.engine.fleet.paths import Events
from repaircore.engine.fleet.run import FleetRun
from repaircore.engine.fleet.state import FleetState
from repaircore.engine.limits import Limits
from repaircore.planning.results import Plan

_STEPS = 16  # into which the rest of a life is cut
_WORTH = 0.05  # of a replacement's cost: a smaller saving isn't worth an exception to the plan
_SURE = 3  # standard errors of the simulation
_EVENTS = 400_000  # to simulate for a small fleet, and at once for a large one
_FEWEST_PATHS, _MOST_PATHS = 256, 2048  # for each system
_LIVES = 3  # mean lives, by which a plan with no fixed life has replaced nearly every system


class Early(NamedTuple):
    """Each system's wait for an early replacement, which may be infinite, and what it saves."""

    wait: Floats
    saving: Floats


class _Terms(NamedTuple):
    prices: Prices
    rate: float  # the plan's, which a new system would cost
    replaces: bool  # whether the plan replaces every system in the end


def _excess(events: Events, spans: Floats, terms: _Terms) -> Floats:
    """Work out the present value of the costs over those of the plan's rate, by step and path.

    At step j the system is replaced after j / `_STEPS` of its span, unless the plan does so first.
    """
    prices, (time, code, part, _), path = terms.prices, events, events.path
    each, discount = prices.net_of(terms.rate), prices.costs.discount
    ends, replaced = np.full(len(spans), math.inf), code == REPLACEMENT
    np.minimum.at(ends, path[replaced], time[replaced])
    # A part of -1 takes the last price, which is 0.
    part = part if prices.modes else np.minimum(part, 0)
    cost = np.append(each.failure + each.repair, 0.0)[part] + each.pm * (code >= PM)
    if replaced.any():
        end = ends[path]
        cost[time >= end] = 0
        fatal = (time == end) & (code == FAILURE)
        cost[fatal] = each.failure[part[fatal]]
    if discount:
        cost *= np.exp(-discount * time)
    steps = np.minimum((time * (_STEPS / spans)[path] + (1 + 1e-9)).astype(int), _STEPS)
    spent: Any = np.bincount(steps * len(spans) + path, cost, (_STEPS + 1) * len(spans))
    spent, so_far = spent.reshape(_STEPS + 1, -1), np.zeros(len(spans))
    for step, line in enumerate(spent):
        so_far += line
        running = prices.present_value(np.minimum(spans * (step / _STEPS), ends))
        renewal = each.replacement if step < _STEPS or terms.replaces else 0.0
        line[:] = so_far + renewal + (each.running - renewal * discount) * running
    return spent


def _best(run: FleetRun, terms: _Terms, each: int, poll: Poll) -> Floats:
    spans, size = run.horizon, len(run)
    by_structure = [
        _excess(events, spans.repeat(each * draws), terms).reshape(_STEPS + 1, size, -1)
        for events, draws in zip(run.events(each, poll), run.sizes, strict=True)
    ]
    step = np.argmin(sum(own.sum(axis=2) for own in by_structure), axis=0)
    gains = np.concatenate([own[-1] - own[step, np.arange(size)] for own in by_structure], axis=1)
    saving, error = gains.mean(axis=1), gains.std(axis=1) / math.sqrt(gains.shape[1])
    pays = saving > np.maximum(_WORTH * terms.prices.costs.replacement, _SURE * error)
    return np.array([np.where(pays, spans * step / _STEPS, math.inf), saving * pays])


def can_weigh(plan: Plan) -> bool:
    """Tell whether the plan's rate is what a new system would cost in the place of any old one."""
    return plan.horizon is None and isinstance(plan.durations.repair, float)


def early_replacements(fleet: FleetState, plan: Plan, limits: Limits, context: Context) -> Early:
    """Find each system's wait x with the least E[own cost over x] - the plan's rate · x.

    A plan that never replaces is set against a replacement over the oldest age seen.
    """
    rule, ages, size = plan.policy.compile(), fleet.present.age, len(fleet)
    replacing = plan.split["replacement"]
    if not replacing or rule.actions == math.inf:
        spans = np.full(size, limits.oldest)
    elif rule.life < math.inf:
        spans = np.maximum(rule.life - ages, 1e-9 * rule.life)
    else:
        spans = np.minimum(_LIVES * plan.costs.replacement / replacing, limits.life - ages)
    events = 4 + (plan.cost_rate.repair_rate + plan.cost_rate.pm_rate) * float(spans.mean())
    each = math.ceil(np.clip(_EVENTS / (events * size), _FEWEST_PATHS, _MOST_PATHS) / fleet.draws)
    step = max(1, int(_EVENTS / (max(events, _STEPS) * each * fleet.draws)))
    due = fleet.next_due(rule, limits.life, context.poll)
    run = fleet.under(rule, spans, context.key("actions"), limits.cap, due)
    prices = Prices(plan.costs, plan.durations, fleet.modes)
    terms = _Terms(prices, plan.cost_rate.value, bool(replacing) and rule.actions < math.inf)
    return Early(*np.concatenate(list(run.map(_best, step, context, terms, each)), axis=1))
