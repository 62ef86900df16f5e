"""The findings on failures that follow the time of year."""

from repaircore._results import Note
from repaircore.data.log import EventLog
from repaircore.inference.diagnostics.seasons import seasons_in

_MOST = 3  # seasons that are worded: more would crowd out the other findings


def season_findings(log: EventLog) -> list[Note]:
    """Say when failures peak: all of them, and then the modes with the clearest seasons."""
    seasons = seasons_in(log)
    modes = [mode for mode in seasons if mode is not None and seasons[mode] != seasons.get(None)]
    modes.sort(key=lambda mode: -seasons[mode].log_bayes_factor)
    shown = [(mode, seasons[mode]) for mode in (None, *modes) if mode in seasons]
    return [
        Note("season", mode=mode, month=own.peak_month, ratio=own.ratio, range=list(own.range))
        for mode, own in shown[:_MOST]
    ]
