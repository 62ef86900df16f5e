"""The events that are taken to have come before a late start, or in a gap in watching.

Failures come at the fleet's mean gap, and each kind of PM at the log's own interval, in step with
the system's next one. A long past is thinned, all kinds alike, further back than matters to a model
that forgets; one that doesn't forget needs only their proportions.
"""

import numpy as np

from repaircore._remedies import Remedy
from repaircore.data.columns import Floats, Ints
from repaircore.data.events import FAILURE, PM, START
from repaircore.data.log import EventLog
from repaircore.errors import ModelError

_MOST_EVENTS = 96  # before one start
_MOST_IN_ALL = 200_000  # before all the starts, so that a large fleet's fit stays quick
# Unwatched events that a simulated copy of a log may live through: on one path, and on all.
_MOST_LIVED, _MOST_LIVED_IN_ALL = 500_000, 20_000_000


def spacing_of(log: EventLog, code: int, starts: Ints) -> tuple[float, Floats]:
    """Find the time between events of a kind, and how long before each start the last one came."""
    rows, owner = np.flatnonzero(log.rows.code == code), log.rows.owner
    spacing = log.exposure / len(rows)
    if code == FAILURE:
        return spacing, np.full(len(starts), spacing / 2)
    stretch = np.cumsum((log.rows.code == START) | np.diff(owner, prepend=-1).astype(bool))
    following = rows[np.minimum(np.searchsorted(rows, starts), len(rows) - 1)]
    wait = log.time[following] - log.time[starts]
    near = (stretch[following] == stretch[starts]) & (wait >= 0)
    gaps = np.diff(log.time[rows])[np.diff(stretch[rows]) == 0]
    if len(gaps) > 1 and 0.5 * spacing < np.median(gaps) < 2 * spacing:  # a sharper estimate
        spacing = float(np.median(gaps))
    in_step = near & (wait <= spacing * (1 + 1e-9))
    return spacing, np.where(in_step, np.maximum(spacing - wait, 0), spacing / 2)


def unseen_events(log: EventLog, recalls: bool) -> tuple[Ints, Floats, Ints]:
    """Give each unseen event's system, time and code: only a few, unless a model `recalls` all."""
    rows, time = log.rows, log.time
    starts = np.flatnonzero((rows.code == START) & (time > 0))
    width = time[starts] - np.where(np.isin(starts, rows.offsets), 0, time[starts - 1])
    codes = [code for code in np.unique(rows.code).tolist() if code == FAILURE or code >= PM]
    kinds = [(code, *spacing_of(log, code, starts)) for code in codes]
    rate = sum(1 / spacing for _, spacing, _ in kinds) or 1.0
    reach = np.minimum(
        width, np.clip(_MOST_IN_ALL // len(starts), 8, _MOST_EVENTS if recalls else 8) / rate
    )
    found: list[tuple[Ints, Floats, Ints]] = [(starts[:0], time[:0], starts[:0])]
    for code, spacing, last in kinds:
        back = last[:, None] + spacing * np.arange(int(reach.max() / spacing) + 1)
        start, step = np.nonzero(back < reach[:, None] - 1e-9 * spacing)
        back, half = back[start, step], reach[start] / 2
        back += np.maximum(back - half, 0) * (width - reach)[start] / half
        found.append(
            (rows.owner[starts[start]], time[starts[start]] - back, np.full(len(back), code))
        )
    owner, when, action = map(np.concatenate, zip(*found, strict=True))
    return owner, when, action


def unwatched_events(log: EventLog) -> Floats:
    """Roughly how many failures and PMs each system had unseen, at the log's own rates."""
    rows = log.rows
    spans = rows.windows[0].copy()
    np.add.at(spans, rows.owner[rows.resumes], np.diff(log.time)[rows.resumes - 1])
    return spans * (log.n_failures + np.sum(rows.code >= PM)) / (log.exposure or 1)


def unseen_pms(log: EventLog) -> tuple[Ints, Floats, Ints]:
    """Give each unseen PM's system, time and code, on the calendar that a fit assumes.

    A fit thins a long past, failures and PMs alike. A copy has all its failures, so it needs all
    its PMs too.
    """
    rows, events = log.rows, unwatched_events(log)
    if events.max() > _MOST_LIVED or events.sum() > _MOST_LIVED_IN_ALL:
        raise ModelError(
            f"a simulated copy of this log would have to live through about {events.sum():.2g} "
            "unwatched events: use profile intervals, or fit with "
            f"{Remedy('before_start', 'untouched')}"
        )
    starts = np.flatnonzero((rows.code == START) & (log.time > 0))
    width = log.time[starts] - np.where(np.isin(starts, rows.offsets), 0, log.time[starts - 1])
    found: list[tuple[Ints, Floats, Ints]] = [(starts[:0], width[:0], starts[:0])]
    for code in np.unique(rows.code[rows.code >= PM]).tolist():
        spacing, last = spacing_of(log, code, starts)
        counts = np.maximum(np.ceil((width - last) / spacing - 1e-9), 0).astype(int)
        own = np.repeat(np.arange(len(starts)), counts)
        back = last[own] + spacing * (np.arange(len(own)) - (counts.cumsum() - counts)[own])
        found.append((rows.owner[starts[own]], log.time[starts[own]] - back, 0 * own + code))
    owner, time, codes = map(np.concatenate, zip(*found, strict=True))
    return owner, time, codes
