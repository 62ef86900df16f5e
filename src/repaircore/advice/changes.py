"""Say whether a known change worked: the ratio of the rates after and before it, and by mode."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from repaircore._results import Note
from repaircore.data.events import FAILURE
from repaircore.data.log import EventLog, known_changes
from repaircore.engine.context import Context
from repaircore.inference.candidates import believed_models
from repaircore.inference.comparison import Comparison, weigh
from repaircore.planning.spread import LEVEL

_FEWEST_FAILURES = 5  # of a mode: with fewer, its ratio is little more than the prior
_MOST_MODES = 8  # that get a ratio, the commonest first: each may need its own models weighed


class _Ratio(NamedTuple):
    ratio: float
    range: list[float]
    chance: float  # that it is below 1


def _ratio(comparison: Comparison, key: str) -> _Ratio | None:
    """Sum up exp(coefficient) over the models, or give None unless they all have this one."""
    likely = [(comparison.posteriors[name], x) for name, x in comparison.weights.items() if x]
    if not likely or any(key not in found.params for found, _ in likely):
        return None
    draws = [np.asarray(found.params[key]) for found, _ in likely]
    shares = [np.full(len(own), x / len(own)) for own, (_, x) in zip(draws, likely, strict=True)]
    logs, weights = np.concatenate(draws), np.concatenate(shares)
    order = np.argsort(logs)
    levels = (1 - LEVEL) / 2, 0.5, (1 + LEVEL) / 2
    places = np.searchsorted(np.cumsum(weights[order]), levels)
    low, middle, high = np.exp(logs[order][places]).tolist()
    return _Ratio(middle, [low, high], min(float(weights[logs < 0].sum()), 1.0))


def _common_modes(log: EventLog) -> list[str]:
    """List the modes that have enough failures for a ratio of their own."""
    if len(log.modes) < 2:
        return []
    modes = log.rows.details["mode"][log.rows.code == FAILURE]
    counts = np.bincount(modes[modes >= 0])
    commonest = np.argsort(-counts, kind="stable")[:_MOST_MODES]
    return [log.modes[i] for i in commonest if counts[i] >= _FEWEST_FAILURES]


def change_findings(
    log: EventLog,
    comparison: Comparison,
    names: Sequence[str],
    context: Context,
    resolution: float | None,
    before_start: str,
) -> list[Note]:
    """Give the ratio for each known change among the covariates `names`, overall and by mode.

    A ratio comes from the advice's own `comparison` if that has it. Otherwise the usual models are
    weighed on those failures alone.
    """
    changes = [name for name in known_changes(log) if name in names]
    if not changes or not log.n_failures:
        return []
    notes: dict[str, list[Note]] = {name: [] for name in changes}
    for mode in (None, *_common_modes(log)):
        prefix = "" if mode is None else f"{mode}."
        ratios = {name: _ratio(comparison, f"{prefix}coef.{name}") for name in changes}
        if None in ratios.values():
            own = log if mode is None else log.only(mode)
            alone = weigh(
                believed_models(own),
                own,
                context,
                resolution=resolution,
                covariates=list(dict.fromkeys(names)),
                before_start=before_start,
            )
            ratios = {name: x or _ratio(alone, f"coef.{name}") for name, x in ratios.items()}
        for name, found in ratios.items():
            if found:
                notes[name].append(Note("change_effect", name=name, mode=mode, **found._asdict()))
    return [note for own in notes.values() for note in own]
