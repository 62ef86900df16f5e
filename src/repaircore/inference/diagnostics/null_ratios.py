"""The likelihood ratio on logs simulated from the restricted fit, and the p-value it gives."""

from collections import Counter

from repaircore._remedies import Remedy
from repaircore._results import Note
from repaircore.data.log import EventLog
from repaircore.engine.context import Context, Poll
from repaircore.errors import DataError, ModelError
from repaircore.inference.fitting.estimation import TRUSTED, estimate
from repaircore.inference.fitting.fit import Fit
from repaircore.inference.fitting.mode_search import surface_of
from repaircore.simulation.replicas import batch_size, replicas

_BATCH = 10


def _ratio(restricted: Fit, full: Fit, log: EventLog) -> float | str:
    """Find a ratio, or say why there is none. Both models score the events of the real test."""
    try:
        model, loglik, status, _ = estimate(
            full.spec, log, full.method, None, full.before_start, True
        )
        if status not in TRUSTED:
            return status.replace("_", " ")
        history = model.compile().history(log, None, full.before_start)
        return 2 * (
            loglik - surface_of(restricted.structure.compile(), history).search({})[0].value
        )
    except (DataError, ModelError):
        return "too few failures" if log.n_failures < 10 else "couldn't be fitted"


def _batch(
    restricted: Fit, full: Fit, key: int, first: int, count: int, poll: Poll
) -> list[float | str]:
    ratios = []
    for log in replicas(restricted.model, full.log, key, first, count, poll, full.before_start):
        poll()
        ratios.append(_ratio(restricted, full, log))
    return ratios


def bootstrap_p_value(
    restricted: Fit, full: Fit, statistic: float, samples: int, context: Context
) -> tuple[float, list[Note]]:
    """Find the share of simulated logs whose ratio is as large as `statistic`, with notes.

    It stops once a tenth of `samples`, and at least 20, have been as large, since p is then plainly
    above 0.1. That is Besag and Clifford's sequential test, whose size is that of the whole run.
    """
    if statistic < 1e-7:  # no ratio is less
        return 1.0, []
    size, key = min(batch_size(full.log), _BATCH), context.key("likelihood ratio")
    tasks = [(restricted, full, key, i, min(size, samples - i)) for i in range(0, samples, size)]
    enough, larger, done, failures = max(20, -(-samples // 10)), 0, 0, Counter[str]()
    for ratio in (ratio for batch in context.map(_batch, tasks) for ratio in batch):
        if isinstance(ratio, str):
            failures[ratio] += 1
            continue
        done, larger = done + 1, larger + (ratio >= statistic)
        if larger == enough:
            break
    reasons = ", ".join(f"{reason}: {count}" for reason, count in failures.most_common())
    if not done:
        raise ModelError(
            f"the bootstrap's refits failed ({reasons}): pass {Remedy('samples', 0)} for the "
            "chi-square's p"
        )
    notes = [Note("bootstrap_p", larger=int(larger), samples=done, seed=context.seed)]
    failed = failures.total()
    if failed:
        notes.append(Note("refits_failed", failed=failed, samples=done + failed, reasons=reasons))
    if restricted.model.compile().explodes():
        notes.append(Note("replicas_capped"))
    return float(larger / done if larger == enough else (larger + 1) / (done + 1)), notes
