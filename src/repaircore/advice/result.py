"""`Advice`: what `advise` gives."""

import os
from dataclasses import dataclass
from functools import singledispatch
from typing import Any

from repaircore._results import Note, Result, plain
from repaircore.advice.actions import Actions
from repaircore.advice.alarms import Alarms
from repaircore.advice.cost_curve import CostCurve
from repaircore.advice.saving import Saving
from repaircore.data.log import EventLog
from repaircore.inference.comparison import Comparison
from repaircore.planning.plans import Plan
from repaircore.simulation.results import Forecast


@singledispatch
def as_page(advice: object, path: Any, **options: Any) -> str | None:
    """Write the page of an `Advice`, as report/page/ registers it."""
    raise NotImplementedError(type(advice).__name__)


@dataclass(frozen=True, repr=False, eq=False)
class Advice(Result):
    """What to do, what that saves, how sure it is, and what is coming.

    Attributes
    ----------
    log, seed
        What it was worked out from.
    plan
        The `Plan` with the least cost, averaged over what the log leaves in doubt. None without
        costs.
    current
        Current practice, as a `Plan` with the status "current". None without costs.
    saving
        The share of the cost of `current` that `plan` saves. It has `.range`, `.chance`, and
        `.amount` in money per system and unit of time.
    actions
        A row for each system, the most urgent first: what to do to it next, and when.
    forecast
        Of the fleet under the plan, or else under current practice. It has the `budget`, and for
        up to 200 systems the times to their next failures.
    comparison
        The models, with their probabilities and posteriors.
    findings, sensitivity, notes
        What the log shows, what would change the advice, and what was assumed.
    cost_curve
        The cost rate against the plan's main setting, with its 90% range. None without a plan, or
        if no setting was free.
    alarms
        The systems that are getting worse now, the worst first, and the `nearest` of the others.
        None in advice that was pickled by a release without them.

    Examples
    --------
    >>> advice = rc.advise(rc.datasets.load("halfbeak"), rc.Costs(repair=1, replacement=10), rng=0)
    >>> advice.actions[0].if_fails, advice.saving > 0.5
    ('replace', True)
    """

    log: EventLog
    plan: Plan | None
    current: Plan | None
    saving: Saving | None
    actions: Actions
    forecast: Forecast
    comparison: Comparison
    findings: tuple[Note, ...]
    sensitivity: tuple[Note, ...]
    notes: tuple[str, ...]
    seed: int
    cost_curve: CostCurve | None = None
    alarms: Alarms | None = None

    def to_html(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        title: str | None = None,
        unit: str | None = None,
        currency: str | None = None,
        usage_per_year: float | None = None,
        workers: int | None = None,
    ) -> str | None:
        """Write the report: one page for a reader with no statistics, needing no other file.

        It backtests the models first, which takes about as long as the advice did.

        Parameters
        ----------
        path : str or path, optional
            The file to write.
        title : str, optional
            The fleet's name, for the heading.
        unit : str, optional
            What the times count, such as "hours" or "km", if the log doesn't say.
        currency : str, optional
            That of the costs, such as "$" or "EUR".
        usage_per_year : float, optional
            How much one system runs in a year, in the log's unit. A log of running hours or
            distance needs it for a yearly saving.
        workers : int, optional
            Threads for the backtest. By default, all cores.

        Returns
        -------
        str or None
            The page, if there is no `path`.

        Examples
        --------
        >>> advice = rc.advise(rc.datasets.load("plane7"), models=[rc.Poisson(rc.Weibull())])
        >>> "<h1>Air conditioning</h1>" in advice.to_html(title="Air conditioning")
        True
        """
        options = {"unit": unit, "currency": currency, "usage_per_year": usage_per_year}
        return as_page(self, path, title=title, workers=workers, **options)

    def to_dict(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if name != "log"}
        saving = None if self.saving is None else self.saving.to_dict()
        return plain(fields | {"saving": saving, "unit": self.log.unit})
