"""The section on the fleet's level over time."""

from typing import Any

import numpy as np

from repaircore._results import notes_coded
from repaircore.advice.level import LIKELY, level_history
from repaircore.advice.result import Advice
from repaircore.report.page.charts import Chart
from repaircore.report.page.terms import Terms, day
from repaircore.report.page.wording import worded

_FEWEST_YEARS = 2  # from which a dated axis counts years


def over_time(advice: Advice, terms: Terms) -> dict[str, Any] | None:
    """Chart the level, if it is likely to move."""
    if not any(x.values["chance"] >= LIKELY for x in notes_coded(advice.findings, "level_moves")):
        return None
    history = level_history(advice.comparison.belief())
    times, title = history.middles, f"Time ({terms.unit})"
    if history.clock.kind == "date":
        start = history.edges[0]
        times, since = times - start, day(history.clock.name(start))
        title = f"Time from {since} ({terms.unit})"
        if terms.year and times[-1] >= _FEWEST_YEARS * terms.year:
            times, title = times / terms.year, f"Years from {since}"
    times = np.maximum(times, 0)  # the first bin may begin before the log does
    low, median, high = history.band()
    seen = history.observed[history.watched]
    chart = Chart.over(times, [*high, *seen], title, "Rate of failures, where 1 is the usual")
    chart.band(times, low, high)
    chart.line(times, median, "plan", "Likely rate")
    chart.dots(times[history.watched], seen, "As it happened")
    text = worded(advice.findings, terms, "level_moves", "level_shift", "age_or_level")
    text.append("The forecast goes on from the latest rate. Long-run costs are for its mean.")
    return {"text": " ".join(text), "chart": chart}
