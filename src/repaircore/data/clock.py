"""`Clock`: one axis of time for all the systems of a log."""

from typing import Any, NamedTuple

import numpy as np

from repaircore._format import figure
from repaircore.data import calendar
from repaircore.data.columns import Floats
from repaircore.data.log import EventLog


class Clock(NamedTuple):
    """One axis for all the systems, on which each is new at its offset.

    `kind` is "age", "date", or "watch": the time since a system was first watched.
    """

    kind: str
    offsets: Floats
    epoch: Any = None  # the date at 0
    unit: str | None = None

    def labels(self, times: Floats) -> list[Any]:
        """Give times as numbers, or dates as text."""
        if self.kind != "date":
            return times.tolist()
        dates = calendar.dates_at(times, self.epoch, self.unit)
        return [str(date).removesuffix("T00:00:00") for date in dates]

    def name(self, time: float) -> str:
        """Write a time as it stands in a sentence."""
        return self.labels(np.array([time]))[0] if self.kind == "date" else figure(time, 5)


def fleet_clock(log: EventLog) -> Clock:
    """Give the calendar if the log has one, and else the log's own times."""
    if log.origins is None or not calendar.seconds_in(log.unit):
        return Clock("age", np.zeros(log.n_systems), unit=log.unit)
    epoch = np.min(log.origins).astype("M8[D]").astype("M8[s]")
    offsets = -calendar.ages_at(epoch, log.systems, log.origins, log.unit)
    return Clock("date", offsets, epoch, log.unit)
