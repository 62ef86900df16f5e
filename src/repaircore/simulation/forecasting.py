"""`forecast`: the failures, work and cost to come, from each system's own present state."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from repaircore import _checks
from repaircore._remedies import Remedy
from repaircore._results import Note
from repaircore.costs import Prices
from repaircore.data.columns import Floats, Ints
from repaircore.data.log import EventLog, as_log
from repaircore.engine.belief import Belief
from repaircore.engine.context import Context, Poll
from repaircore.engine.fleet.due import Due
from repaircore.engine.fleet.run import FleetRun
from repaircore.engine.fleet.state import Caps, FleetState
from repaircore.engine.limits import EXPLODED, Limits, capped_notes, given_cap
from repaircore.engine.rule import Rule
from repaircore.errors import ModelError, RepaircoreWarning
from repaircore.models.base import Model, as_belief
from repaircore.policies.kinds import as_policy
from repaircore.simulation.budget import budget_prices
from repaircore.simulation.first_failure import first_failures
from repaircore.simulation.periods import Periods, periods_ahead
from repaircore.simulation.results import Forecast, Outlook
from repaircore.simulation.tallying import Order, budget_of, tally

QUANTILES = (0.05, 0.5, 0.95)
_MOST_CELLS = 20_000_000  # paths times periods, which the fleet's sums hold
_PATHS_IN_ALL, _PATHS_OF_EACH = 200_000, 1000  # by default: over all systems, and at least for each
# By default a forecast simulates at most this many failures, in all or else for each system, which
# is about half a second's work. It has fewer paths for that, but no fewer than the last.
_FAILURES_IN_ALL, _FAILURES_OF_EACH, _FEWEST_PATHS = 5e7, 5e6, 128
_PILOT = 8  # systems, and draws, that show how many failures a path has


class Maintained(NamedTuple):
    """The systems at some places in the log, and the rule that they are kept by from now on."""

    places: Ints
    rule: Rule
    due: Due | None = None  # their first actions, if those aren't left to the rule


class Request(NamedTuple):
    """What a forecast is to give. The fields are the arguments of `forecast`, checked."""

    ahead: Periods
    levels: Floats
    paths: int
    may_cut_paths: bool = True  # whether `paths` is a default, to be lowered if they are long
    cap: int | None = None
    budgets: bool = False
    prices: Prices | None = None
    next_failure: bool = True


def _caps(belief: Belief, rules: Sequence[Rule], request: Request) -> tuple[Caps, set[Any]]:
    """Find the caps on a path's failures, and the modes whose cap stands for infinity."""
    if request.cap is not None:
        return given_cap(request.cap), set()
    cap = Limits.of(belief).cap_over(float(request.ahead.horizons.max()))
    if cap < math.inf:
        return cap, set()
    endless = set().union(*map(belief.explosive_modes, rules))
    modes = (mode for machine in belief.machines for mode in machine.parts)
    return {mode: EXPLODED if mode in endless else cap for mode in modes}, endless


def _affordable_paths(runs: Sequence[FleetRun], poll: Poll) -> int:
    size, pilot = sum(map(len, runs)), runs[0].select(0, _PILOT)
    pilot = pilot.thinned(min(_PILOT, pilot.draws))
    failures = sum(int(found.failures.sum()) for found in pilot.count(1, 1, None, poll))
    each = max(failures / (len(pilot) * pilot.draws), 1)
    return max(int(max(_FAILURES_IN_ALL / size, _FAILURES_OF_EACH) / each), _FEWEST_PATHS)


def _outlooks(names: Sequence[str | None], counts: Any, waits: Floats, levels: Floats) -> list:
    """`counts` has the means by period, the errors and the quantiles. All have a line by name."""
    means, errors, quantiles = counts
    keys, outlooks = levels.tolist(), []
    columns = means.sum(axis=1).tolist(), errors.tolist(), means, quantiles.tolist(), waits.tolist()
    for name, total, error, by_period, own, (chance, *wait) in zip(names, *columns, strict=True):
        by_level = dict(zip(keys, own, strict=True)), dict(zip(keys, wait, strict=False))
        outlooks.append(Outlook(name, total, error, by_period, by_level[0], chance, by_level[1]))
    return outlooks


def _ranked(names: Sequence[str], outlooks: Sequence[Outlook]) -> dict[str, Outlook]:
    """Put those with the most failures first."""
    pairs = zip(names, outlooks, strict=True)
    return dict(sorted(pairs, key=lambda pair: (-pair[1].expected, pair[1].no_failure)))


def forecast_fleet(
    belief: Belief,
    fleet: FleetState,
    classes: Sequence[Maintained],
    request: Request,
    context: Context,
    remarks: Sequence[Note],
) -> Forecast:
    """Run a fleet on from its state. One path has one draw for all its systems."""
    log, ahead, levels, modes = fleet.log, request.ahead, request.levels, fleet.modes
    assert log is not None
    caps, endless = _caps(belief, [own.rule for own in classes], request)
    runs = [
        fleet.select(places).under(
            rule, ahead.horizons[places], context.key("forecast", i), caps, due
        )
        for i, (places, rule, due) in enumerate(classes)
    ]
    paths = request.paths
    if request.may_cut_paths:
        paths = min(paths, _affordable_paths(runs, context.poll))
        if paths < min(fleet.draws, request.paths):
            runs = [run.thinned(paths) for run in runs]
    draws = runs[0].draws
    each = -(-paths // draws)
    order = Order(each, ahead, levels, modes, endless, request.budgets, request.prices)
    (means, variances, counts), cumulative, sums = tally(runs, order, context)
    # With several draws, the error is mostly in which draws they happen to be.
    samples = each if draws == 1 else draws
    errors = np.sqrt(variances / samples)
    waits = first_failures(
        runs, levels if request.next_failure else levels[:0], len(modes), context
    )

    notes, size = [*fleet.notes, *remarks], len(fleet)
    if endless:
        notes.append(Note("forecast_explodes", limit=EXPLODED))
        warnings.warn(notes[-1], RepaircoreWarning, stacklevel=3)
        lines = np.array([True] * (size + 1) + [mode in endless for mode in modes])
        means[lines], errors[lines] = math.inf, 0
        counts[lines[:, None] & (counts >= EXPLODED)] = math.inf
        cumulative[cumulative >= EXPLODED] = math.inf
    elif request.cap is not None:
        notes.append(belief.cap_note(request.cap))
    elif isinstance(caps, int | float):
        notes += capped_notes(caps, [sums.capped.reshape(-1, each) > 0])
    if log.pm_kinds and all(own.rule.is_idle for own in classes):
        notes.append(Note("no_pm_ahead"))
    notes += ahead.notes
    if request.budgets and sums.capped.any() and any(own.rule.ties_parts for own in classes):
        notes.append(Note("budget_cut_short", paths=float(np.mean(sums.capped > 0))))
    if request.prices and request.prices.costs.revenue_per_time:
        notes.append(Note("budget_without_revenue"))

    systems = [log.systems[i] for own in classes for i in own.places.tolist()]
    names = [*systems, *[None] * (1 + len(modes))]
    outlooks = _outlooks(names, (means, errors, counts), waits, levels)
    return Forecast(
        fleet=outlooks[size],
        systems=_ranked(systems, outlooks[:size]),
        times=ahead.times,
        cumulative=dict(zip(levels.tolist(), cumulative.T, strict=True)),
        paths=each * draws,
        seed=context.seed,
        unit=log.unit,
        notes=tuple(notes),
        by_mode=_ranked(modes, outlooks[size + 1 :]),
        budget=budget_of(sums, order, samples, log.unit, notes) if request.budgets else None,
        start=ahead.start,
        dates=ahead.dates,
        horizons=dict(zip(log.systems, ahead.horizons.tolist(), strict=True)),
    )


def forecast(
    model: Any,
    log: EventLog,
    ahead: Any,
    *,
    policy: Any = None,
    costs: Any = None,
    durations: Any = None,
    periods: int | None = None,
    quantiles: Sequence[float] = QUANTILES,
    next_failure: bool = True,
    paths: int | None = None,
    uncertainty: bool = False,
    samples: int = 200,
    cap: int | None = None,
    resolution: float | None = None,
    before_start: str | None = None,
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
) -> Forecast:
    """Forecast the failures of each system of the log in the time `ahead` of its last row.

    Parameters
    ----------
    model
        A model or a `Fit`, whose parameters are taken as exact. Or a bootstrap, a `Posterior` or
        the result of `compare`: each path of the fleet then has one of its draws.
    log
        The `EventLog`.
    ahead
        A number in the log's unit; a duration, as a timedelta or as text such as "6 months"; or,
        for a dated log, a date. A list of them gives the ends of the periods.
    policy
        The maintenance from now on; by default none. Its times count from when a system was new.
        The result's `budget` then has the PMs and the replacements.
    costs, durations
        A `Costs` adds the cost to the `budget`, with no discount and no revenue. Costs per time
        are charged for the mean `Durations`, which aren't taken out of the time ahead.
    periods, quantiles
        Into how many equal parts to divide the time, by default 4; and the levels of the quantiles.
    next_failure
        False leaves out the quantiles of the time to the next failure, which are most of the work
        for a large fleet under many draws.
    paths
        For each system; by default from 1000 in a large fleet to 200,000 for one system, and fewer
        if they have very many failures.
    uncertainty, samples
        With a `Fit`: spread the paths over this many bootstrap draws of the parameters.
    cap
        Count at most this many failures of a system, which gives an explosive model a mean. For
        `ByMode`, this many in each mode. Draws have a generous cap by default, and a note says if
        any reached it.
    resolution, before_start
        As in `fit`; by default, those of the `Fit`.
    rng
        A seed or a NumPy generator. One seed gives one result on any number of workers.
    workers, executor
        How many threads to use, by default one for each core; or an executor of your own.

    Returns
    -------
    Forecast

    Examples
    --------
    >>> log = rc.datasets.load("halfbeak")
    >>> found = rc.fit(rc.VirtualAge(rc.Weibull(), rc.KijimaI()), log)
    >>> rc.forecast(found, log, 1000, rng=0).fleet.quantiles
    {0.05: 4.0, 0.5: 8.0, 0.95: 13.0}
    >>> plan = {"policy": rc.Periodic(400, 1), "costs": rc.Costs(replacement=50)}
    >>> model, new = rc.Poisson(rc.Weibull(900, 2)), rc.EventLog([100], ["end"])
    >>> rc.forecast(model, new, [500, 1200], **plan).budget.cost.by_period.tolist()
    [50.0, 100.0]
    """
    rule, ahead = as_policy(policy).compile(), periods_ahead(ahead, as_log(log), periods)
    belief = as_belief(model, log)
    belief.check_pm_kind(rule)
    if resolution is not None:
        belief = replace(belief, resolution=resolution)
    if before_start is not None:
        belief = replace(belief, before_start=before_start)
    levels = np.unique([_checks.fraction("a quantile", q) for q in np.ravel(quantiles).tolist()])
    most = _MOST_CELLS // len(ahead.times)
    usual = min(max(_PATHS_IN_ALL // log.n_systems, _PATHS_OF_EACH), most)
    prices = budget_prices(costs, durations, belief)
    request = Request(
        ahead,
        levels,
        usual if paths is None else _checks.whole("paths", paths, 2, most),
        may_cut_paths=paths is None,
        cap=cap,
        budgets=policy is not None or prices is not None,
        prices=prices,
        next_failure=next_failure,
    )
    with Context(rng, workers, executor, "forecasting") as context:
        fleet, remarks = belief.given(log, context.key("level")), belief.remarks()
        if uncertainty and belief.is_certain:
            if not hasattr(model, "draws"):
                raise ModelError(
                    f"{Remedy('uncertainty', True)} needs the result of rc.fit, not a bare model"
                )
            fleet.under(rule, 0.0, 0)  # so that a bad policy is refused before the bootstrap
            models, notes = model.draws(samples, context)
            remarks = [Note("bootstrap_draws", draws=len(models)), *notes]
            # The refits say how unsure one form is, so like that form they have no limits.
            belief = replace(belief, ensembles=Belief.of(models).ensembles, log=None)
            fleet = belief.given(log, context.key("level"))
        elif belief.is_certain and not isinstance(model, Model):
            remarks = [Note("plug_in")]
        everyone = Maintained(np.arange(log.n_systems), rule)
        return forecast_fleet(belief, fleet, [everyone], request, context, remarks)
