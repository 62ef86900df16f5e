"""A log cut into lives at its replacements, and into stretches at its gaps in watching."""

from typing import NamedTuple

import numpy as np

from repaircore.data.columns import Floats, Ints, Mask
from repaircore.data.events import FAILURE, PM, REPLACEMENT, START
from repaircore.data.log import EventLog
from repaircore.engine.history.rows import history_of


class Lives(NamedTuple):
    """Ages count from the start of the life."""

    # By row of the log.
    action: Ints
    age: Floats
    counted_over: Floats  # the width of the interval in which a failure was only counted, or 0
    stretch: Ints
    is_last: Mask  # of its life
    # By stretch.
    life: Ints
    start: Floats
    end: Floats
    # By life.
    system: Ints


def lives_of(log: EventLog) -> Lives:
    history = history_of(log, poisson=True)
    born = history.begin >= 0
    opens = born | (history.action == START)
    since = log.rows.details.get("failed_after", log.time)
    return Lives(
        history.action,
        history.age,
        np.nan_to_num(log.time - since),
        np.cumsum(opens) - 1,
        np.append(born[1:], True),
        np.cumsum(born)[opens] - 1,
        np.where(born, history.begin, history.age)[opens],
        history.age[np.append(opens[1:], True)],
        history.owner[born],
    )


class PresentLives(NamedTuple):
    """Each system's present life, at its last row. Ages count from the start of that life."""

    age: Floats
    failures: Ints
    pms: Ints
    watched_from: Floats  # the age since which it has been watched without a break
    last_pm: Floats  # its age then, or 0
    last_action: Floats


def present_lives(log: EventLog) -> PresentLives:
    lives, size, owner = lives_of(log), log.n_systems, log.rows.owner
    last, life = log.rows.offsets[1:] - 1, lives.life[lives.stretch]
    is_used = lives.action[last] != REPLACEMENT
    present = (life == life[last][owner]) & is_used[owner]
    failed = present & (lives.action == FAILURE)
    serviced = present & (lives.action >= PM)

    def latest(rows: Mask) -> Floats:
        return np.maximum.reduceat(np.where(rows, lives.age, 0.0), log.rows.offsets[:-1])

    return PresentLives(
        age=lives.age[last] * is_used,
        failures=np.bincount(owner[failed], minlength=size),
        pms=np.bincount(owner[serviced], minlength=size),
        watched_from=lives.start[lives.stretch[last]] * is_used,
        last_pm=latest(serviced),
        last_action=latest(failed | serviced),
    )
