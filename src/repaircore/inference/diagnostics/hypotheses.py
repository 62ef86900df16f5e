"""`lr_test`, and the result of every test."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from repaircore import _checks
from repaircore._results import Note, Result
from repaircore._values import Parameter
from repaircore.engine.context import Context
from repaircore.engine.history.likelihood import Likelihood
from repaircore.engine.parts.part import Part
from repaircore.errors import DataError, ModelError
from repaircore.inference.diagnostics.null_ratios import bootstrap_p_value
from repaircore.inference.fitting.fit import Fit, as_fit, needs_likelihood
from repaircore.inference.fitting.resampling import MAX_SAMPLES
from repaircore.inference.fitting.verdicts import LONG_LOG, SIGNIFICANCE, doubts, mixture_p_value

_SAMPLES = 199


@dataclass(frozen=True, repr=False, eq=False)
class HypothesisTest(Result):
    """The outcome of `trend_test` or `lr_test`.

    Attributes
    ----------
    method, statistic, pvalue, df
        The test's name and figures. `df` is None if it has no degrees of freedom.
    conclusion
        What it means, in words.
    chi_square_pvalue
        Of a likelihood-ratio test, whichever `pvalue` is.
    notes
        What was assumed, and what needs care.
    """

    method: str
    statistic: float
    pvalue: float
    df: int | None
    conclusion: Note
    notes: tuple[Note, ...] = ()
    chi_square_pvalue: float | None = field(default=None, kw_only=True)


def _guesses(p: Parameter, part: Part, restricted: Fit) -> list[tuple[float, bool]]:
    """List values of a parameter that may give the restricted model, and if each is a bound."""
    own = {each.key: restricted.params[each.key] for each in part.settings}
    if p.domain.role in ("coefficient", "variance"):
        value = own.get(p.key, 0.0)
        return [
            (value, p.domain.role == "variance" and not value and p.key not in restricted.stderr)
        ]
    _, first, second = part.hazards[0]
    by_role = {
        "scale": [first, math.exp(-min(max(first, -700), 700))],
        "shape": [second],
        "slope": [second],
        "location": [first, -math.log(first) if first > 0 else 0.0],
        "rate": [1 / first if first else 1.0],
        "fraction": [v for key, x in own.items() if key.endswith(("q", "rho")) for v in (x, 1 - x)],
    }
    values = [own.get(p.key), *by_role.get(p.domain.role, []), p.domain.neutral, *p.bounds]
    values += [own.get("ratio"), 1e300 if p.key.endswith(".scale") else None]
    low, high = p.bounds
    estimated = [own[key] for key in restricted.stderr if key in own]
    return [
        (x, (x in p.bounds or x == 1e300) and not (x in estimated and p.key in restricted.stderr))
        for x in dict.fromkeys(values)
        if x is not None and low <= x <= high and abs(x) < math.inf and (x or p.domain.has_low)
    ]


def _level_boundaries(restricted: Fit, full: Fit) -> int | None:
    """Count the bounds at which the full model has the restricted one's level; None if it can't."""
    known, drift = restricted.model.compile().drift, full.structure.compile().drift
    if not drift:
        return None if known else 0
    values = {p.key: restricted.params[p.key] for p in known.settings} if known else {}
    if known and (known.step != drift.step or values.keys() - full.params.keys()):
        return None
    bounds = 0
    for p in drift.settings:
        if p.key == "memory" and _is_still(restricted):
            continue
        value, is_estimated = values.get(p.key, 0.0), p.key in restricted.stderr
        if p.is_free and p.bounds[0] <= value <= p.bounds[1]:
            bounds += value in p.bounds and not is_estimated
        elif p.value != value or is_estimated:
            return None
    return bounds


def _is_still(found: Fit) -> bool:
    """Tell whether a fit's level can't wander, so that its memory has no effect."""
    return not found.params.get("spread") and "spread" not in found.stderr


def _boundaries(restricted: Fit, full: Fit) -> list[int]:
    """List the bounds that the full model is at, for each way it can be the restricted one."""
    surface, known, found = full.surface(), restricted.model.compile(), [0]
    parts = zip(surface.by_part, known.parts.values(), strict=True)
    for part, own in parts:
        target = Likelihood(own, part.history).trace()[2]
        guesses = [_guesses(p, own, restricted) for p in part.free.values()]
        ways, theta = [], part.machine.template.copy()
        for choice in itertools.islice(itertools.product(*guesses), 20_000):
            theta[list(part.free)] = [value for value, _ in choice]
            if np.allclose(part.likelihood.trace(theta)[2], target, rtol=1e-9, atol=0):
                ways.append(sum(on_boundary for _, on_boundary in choice))
        if own.frailty and not (surface.machine.frailty or part.machine.frailty):
            return []
        found = [min(found) + bounds for bounds in ways] if found else []
    frees_shared = (
        bool(surface.machine.modes and surface.machine.frailty)
        and "variance" not in restricted.stderr
    )
    of_level = _level_boundaries(restricted, full)
    return [] if of_level is None else [bounds + frees_shared + of_level for bounds in found]


def _repair_parameters(found: Fit) -> int:
    """Count the estimated parameters that say what a repair does."""
    extremes = found.model.compile().repair_extremes(found.log.pm_kinds)
    return len({key for key, _ in extremes.values()} & found.stderr.keys())


def lr_test(
    restricted: Fit,
    full: Fit,
    *,
    samples: int | None = None,
    rng: Any = 0,
    workers: int | None = None,
    executor: Any = None,
) -> HypothesisTest:
    """Make the likelihood-ratio test, on 2 (log L of `full` − log L of `restricted`).

    Parameters
    ----------
    restricted, full
        Two fits to one log. The first is a special case of the second.
    samples
        The most logs to simulate from `restricted` for a bootstrap p-value. With 0, p is from the
        chi-square, or its mixture where the special case lies on a boundary. By default 199 for a
        test of the repair's effect on under 1000 failures, where the chi-square rejects too
        readily, and otherwise 0.
    rng
        The seed is fixed by default, so the same call gives the same p.
    workers, executor
        How many threads to use, by default one for each core; or an executor of your own.

    Returns
    -------
    HypothesisTest

    Examples
    --------
    >>> log = rc.datasets.load("plane7")
    >>> full = rc.fit(rc.ProportionalIntensity(rc.LogLinear()), log)
    >>> round(rc.lr_test(rc.fit(rc.Poisson(rc.LogLinear()), log), full).statistic, 4)
    9.6668
    """
    if samples is not None:
        samples = _checks.whole("samples", samples, 0, MAX_SAMPLES)
    context = Context(rng, workers, executor, "bootstrap")
    for found in (as_fit(restricted), as_fit(full)):
        needs_likelihood(found, "a likelihood-ratio test")
        if len(found.spec.variants()) > 1:
            raise ModelError("this test can't allow for a choice of m: fix m, or use rc.compare")
        if found.flaw:
            raise ModelError(f"the fit of {found.spec!r} is {found.status}: use a sound one")
    columns = [(log.time, log.rows.code, log.rows.offsets) for log in (restricted.log, full.log)]
    if not all(map(np.array_equal, *columns)):
        raise DataError("the two fits are of different logs: fit both to the same one")
    df = full.n_params - restricted.n_params
    if df < 1:
        raise ModelError(
            f"the second fit has {full.n_params} free parameters and the first "
            f"{restricted.n_params}: give the special case first, or use rc.compare"
        )
    loglik, notes, failures = restricted.loglik, [], full.log.n_failures
    history, own = full.history(), restricted.history()
    if bool(history.parts) != bool(own.parts):
        raise ModelError(
            "a fit by mode and a pooled one score different events: test like with like"
        )
    pairs = zip(history.by_part, own.by_part, strict=True)
    if not all(
        np.array_equal(a.gap, b.gap) and np.array_equal(a.scored, b.scored) for a, b in pairs
    ):
        loglik = restricted.surface(history).search({})[0].value
        notes.append(Note("ties_spread_alike"))
    ways = _boundaries(restricted, full)
    if not ways:
        raise ModelError(
            f"{restricted.spec!r} isn't a special case of {full.spec!r}, so this test doesn't "
            "apply: use rc.compare"
        )
    statistic = max(2 * (full.loglik - loglik), 0.0)
    p = chi_square = mixture_p_value(statistic, df, min(ways) > 0)
    if samples is None:
        of_repair = _repair_parameters(full) > _repair_parameters(restricted)
        samples = _SAMPLES if of_repair and failures < LONG_LOG else 0
    if samples:
        with context:
            p, remarks = bootstrap_p_value(restricted, full, statistic, samples, context)
        notes += [*remarks, Note("chi_square_p", p=chi_square)]
    else:
        if min(ways) > 0:
            notes.append(Note("boundary_mixture", df=df, bounds=min(ways)))
        if len(ways) > 1 or ("memory" in full.stderr and _is_still(restricted)):
            notes.append(Note("idle_parameter"))
        notes += doubts(p, failures) if _repair_parameters(full) else []
    notes += history.notes
    conclusion = Note("fuller_model_needed" if p < SIGNIFICANCE else "fuller_model_not_needed")
    return HypothesisTest(
        "Likelihood-ratio", statistic, p, df, conclusion, tuple(notes), chi_square_pvalue=chi_square
    )
