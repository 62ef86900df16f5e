"""An `EventLog` holds the failures and maintenance of one system or a fleet."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from repaircore._format import figure
from repaircore._results import Note, Result, frame, plain
from repaircore.data import calendar, columns
from repaircore.data.changes import Changes, places, read_column
from repaircore.data.columns import Floats, Ints, Mask, RowNamer
from repaircore.data.events import END, FAILURE, PM, START
from repaircore.data.remedies import remedy
from repaircore.data.rows import Rows, precision_of, sort_rows
from repaircore.data.writer import write_csv
from repaircore.errors import DataError


class EventLog(Result):
    """An immutable log with one row an event, sorted by system and time.

    Parameters
    ----------
    time
        The cumulative age or usage of the system at each event.
    event
        "failure" (the default), "failure:<mode>", "pm", "pm:<kind>", "replacement", "start" or
        "end". A start after an end closes a gap in watching.
    system
        Which system each row belongs to. Ids are kept as text.
    covariates
        By name, a value for each row or a dict by system. Numbers are used as
        numbers, and text as categories. A value that changes holds from its row on.
    cost, downtime
        For each row, what the event cost and how long it stopped the system; NaN if unknown.
    failed_after
        For a failure that was only counted at `time`, when the count began; NaN for other rows.

    Attributes
    ----------
    pm_kinds, modes
        The kinds of PM and the failure modes that the log has.
    covariates
        By name, each system's last value.
    origins
        The date of each system's age zero, if the log is dated.
    unit
        Of time, where it is known.
    notes
        What was assumed in reading it.
    seed
        As `rng`, it gives a simulated log again.

    Examples
    --------
    >>> log = rc.EventLog([120, 300, 450], ["failure", "pm", "end"], "pump")
    >>> log.n_failures, log.exposure
    (1, 450.0)
    """

    time: Floats
    rows: Rows
    pm_kinds: tuple[str, ...]
    modes: tuple[str, ...]  # of failure
    covariates: dict[str, NDArray[Any]]
    changes: dict[str, Changes]  # of those covariates that have any
    origins: NDArray[np.datetime64] | None  # each system's age zero, if the log is dated
    notes: tuple[Note, ...]
    unit: str | None  # of time, where it is known
    seed: int | None  # that reproduces a simulated log

    def __init__(
        self,
        time: ArrayLike,
        event: Any = None,
        system: Any = None,
        *,
        covariates: Mapping[str, Any] | None = None,
        cost: ArrayLike | None = None,
        downtime: ArrayLike | None = None,
        failed_after: ArrayLike | None = None,
    ) -> None:
        times = columns.as_times(time)
        code, kinds, mode, modes = columns.as_codes(event, len(times))
        given = {"cost": cost, "downtime": downtime, "failed_after": failed_after}
        details: dict[str, Any] = {
            k: columns.as_amounts(k, v, len(times)) for k, v in given.items() if v is not None
        }
        details |= {"mode": mode} if modes else {}
        ids, owner = columns.factorize("1" if system is None else system, len(times), "system")
        if covariates is not None and not hasattr(covariates, "items"):
            raise DataError("covariates must be a dict of columns, as in {'site': [...]}")
        values, changes = {}, {}
        for name, column in () if covariates is None else covariates.items():
            values[str(name)], changes[str(name)] = read_column(name, column, owner, times, ids)
        log = sort_log(
            times,
            code,
            owner,
            ids,
            kinds,
            details=details,
            modes=modes,
            covariates=values,
            changes=changes,
        )
        vars(self).update(vars(log))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("an EventLog can't be changed: build a new one")

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "rows": replace(self.rows, cache={})}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"changes": {}} | state)
        for array in (
            self.time,
            self.rows.code,
            *self.covariates.values(),
            *(column for own in self.changes.values() for column in own),
            *self.rows.details.values(),
        ):
            array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.time)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, EventLog)
            and all(
                np.array_equal(getattr(self.rows, name), getattr(other.rows, name))
                for name in ("time", "code", "offsets")
            )
            and (self.systems, self.pm_kinds, self.modes)
            == (other.systems, other.pm_kinds, other.modes)
            and self.rows.details.keys() == other.rows.details.keys()
            and all(
                np.array_equal(values, other.rows.details[name], equal_nan=True)
                for name, values in self.rows.details.items()
            )
            and plain(self.covariates) == plain(other.covariates)
            and listed_changes(self) == listed_changes(other)
        )

    def __hash__(self) -> int:
        return hash(self.time.tobytes())

    @cached_property
    def systems(self) -> tuple[str, ...]:
        """List the ids of the systems, in the log's order."""
        return tuple(self.rows.ids or map(str, range(1, self.n_systems + 1)))

    @property
    def n_systems(self) -> int:
        """Count the systems."""
        return len(self.rows.offsets) - 1

    @cached_property
    def n_failures(self) -> int:
        """Count the failures."""
        return int(np.count_nonzero(self.rows.code == FAILURE))

    @property
    def system(self) -> NDArray[Any]:
        """Give the system of each row."""
        return np.array(self.systems, dtype=object)[self.rows.owner]

    @property
    def event(self) -> NDArray[Any]:
        """Give the event of each row."""
        events = np.array(columns.event_names(self.pm_kinds), dtype=object)[self.rows.code]
        if self.modes:
            names = np.array([f"failure:{m}" for m in self.modes], object)
            mode = self.rows.details["mode"]
            events[mode >= 0] = names[mode[mode >= 0]]
        return events

    @property
    def cost(self) -> Floats | None:
        """Give the cost of each row's event, if the log has any. It is NaN where unknown."""
        return self.rows.details.get("cost")

    @property
    def downtime(self) -> Floats | None:
        """Give the down time of each row's event, if the log has any. It is NaN where unknown."""
        return self.rows.details.get("downtime")

    @cached_property
    def precision(self) -> float:
        """Give the step in which times were recorded: a day, for dates. Ties are this wide."""
        return precision_of(self.time)

    @property
    def exposure(self) -> float:
        """Sum the time watched over the systems."""
        (start, end), again = self.rows.windows, self.rows.resumes
        return float(np.sum(end - start) - np.sum(self.time[again] - self.time[again - 1]))

    def _subset(self, keep: Mask, ends: Floats | None = None) -> "EventLog":
        """Keep these rows. A system that loses its last row ends at that time, or at `ends`."""
        rows = self.rows
        last = self.rows.offsets[1:] - 1
        ends = np.where(keep[last], np.nan, self.time[last]) if ends is None else ends
        closed = np.flatnonzero(np.isfinite(ends))
        owner = np.append(rows.owner[keep], closed)
        kept, owner = np.unique(owner, return_inverse=True)
        code = np.append(rows.code[keep], np.full(len(closed), END, rows.code.dtype))
        details = {
            name: np.append(values[keep], np.full(len(closed), -1 if name == "mode" else np.nan))
            for name, values in rows.details.items()
        }
        return sort_log(
            np.append(self.time[keep], ends[closed]),
            code,
            owner,
            [self.systems[i] for i in kept],
            columns.drop_unused_kinds(code, self.pm_kinds),
            details=details,
            modes=self.modes,
            covariates={name: values[kept] for name, values in self.covariates.items()},
            changes={name: own.of_systems(kept) for name, own in self.changes.items()},
            origins=None if self.origins is None else self.origins[kept],
            precision=self.precision,
            notes=self.notes,
            unit=self.unit,
        )

    def select(self, *systems: object) -> "EventLog":
        """Keep the named systems alone.

        Parameters
        ----------
        *systems
            Their ids.

        Returns
        -------
        EventLog

        Examples
        --------
        >>> rc.EventLog([1, 2, 3], system=["A", "B", "B"]).select("B").n_failures
        2
        """
        return self._subset(self._chosen(systems)[self.rows.owner], np.full(self.n_systems, np.nan))

    def _chosen(self, systems: Sequence[object]) -> Mask:
        """Mark the systems that have these ids."""
        wanted = {columns.label(system) for system in systems}
        unknown = sorted(wanted.difference(self.systems))
        if unknown or not wanted:
            problem = f"the log has no system {unknown[0]}" if unknown else "no system was named"
            raise DataError(f"{problem}; choose among {', '.join(self.systems[:10])}")
        return np.array([system in wanted for system in self.systems])

    def without_pm(self) -> "EventLog":
        """Drop the PM rows. A PM that closed a system's record becomes its end."""
        return self._subset(self.rows.code < PM)

    def only(self, *modes: object) -> "EventLog":
        """Keep the failures of these modes alone. The time watched stays the same.

        Parameters
        ----------
        *modes
            Their names.

        Returns
        -------
        EventLog

        Examples
        --------
        >>> log = rc.EventLog([1, 2, 3], ["failure:seal", "failure:motor", "end"])
        >>> log.only("seal").n_failures
        1
        """
        wanted = {columns.label(mode).removeprefix("failure:") for mode in modes}
        if not self.modes:
            raise DataError(
                f"the log has no failure modes; name their column with {remedy('mode')}"
            )
        known = modes_of(self)
        unknown = wanted.difference(known)
        if unknown or not wanted:
            problem = f"the log has no mode {min(unknown)!r}" if unknown else "no mode was named"
            raise DataError(f"{problem}; choose among {', '.join(known[:20])}")
        places = [self.modes.index(mode) if mode in self.modes else -1 for mode in wanted]
        if "unspecified" in wanted:
            places.append(-1)
        return self._subset(
            np.isin(self.rows.details["mode"], places) | (self.rows.code != FAILURE)
        )

    def until(self, when: Any) -> "EventLog":
        """Return the log as it stood at an earlier time.

        Parameters
        ----------
        when
            An age, or a date if the log is dated; or one for each system.

        Returns
        -------
        EventLog

        Examples
        --------
        >>> rc.EventLog([120, 300, 450]).until(400).exposure
        400.0
        """
        rows = self.rows
        limits = calendar.ages_at(when, self.systems, self.origins, self.unit)
        owner = rows.owner
        cut = rows.grouped & (self.time > limits[owner])  # a count not yet made
        if cut.any():
            np.minimum.at(limits, owner[cut], rows.details["failed_after"][cut])
        keep = (self.time <= limits[owner]) & (rows.windows[0] < limits)[owner]
        following = rows.offsets[:-1] + np.bincount(owner, keep, self.n_systems).astype(int)
        goes_on = (following < rows.offsets[1:]) & (rows.windows[0] < limits)
        goes_on &= rows.code[np.minimum(following, len(self) - 1)] != START
        if not (keep.any() or goes_on.any()):
            raise DataError(f"no system was watched before {when!r:.40}; give a later time")
        return self._subset(keep, np.where(goes_on, limits, np.nan))

    def with_change(self, name: str, when: Any, *, systems: Any = None) -> "EventLog":
        """Add a covariate that steps from 0 to 1, such as a modification.

        A fit gives the log of the ratio of the rates after and before it, and `advise` says whether
        it worked. A system that was first watched later has 1 throughout.

        Parameters
        ----------
        name
            What to call the covariate.
        when
            An age, or a date if the log is dated; or a dict of them by system.
        systems
            The ids of those that had the change; by default all.

        Returns
        -------
        EventLog

        Examples
        --------
        >>> log = rc.EventLog([10, 20, 30, 80]).with_change("seal", 40)
        >>> log.covariates["seal"].tolist()
        [1.0]
        """
        if not isinstance(name, str) or not name.strip():
            raise DataError(f"the change is called {name!r:.40}; give it a name, such as 'seal'")
        if name in ("system", "time", "event", *self.covariates, *self.rows.details):
            raise DataError(f"the log has a column {name!r} already; give the change another name")
        ages = calendar.ages_at(when, self.systems, self.origins, self.unit)
        start, end = self.rows.windows
        is_early = (ages <= start)[ages < np.inf].all()
        if systems is not None:
            several = hasattr(systems, "__iter__") and not isinstance(systems, str)
            ages[~self._chosen(list(systems) if several else [systems])] = np.inf
        if is_early or not (ages < end).any():
            raise DataError(
                f"the change {name!r} at {when!s:.60} is outside the log; give a time "
                f"{self._span(ages < np.inf, calendar.as_date(when) is not None)}"
            )
        owner = np.flatnonzero(ages < end)
        step = Changes(owner, ages[owner], np.zeros(len(owner)))
        return assemble_log(
            replace(self.rows, cache={}),
            self.pm_kinds,
            modes=self.modes,
            covariates=self.covariates | {name: (ages < end).astype(np.float64)},
            changes=self.changes | {name: step},
            origins=self.origins,
            precision=self.precision,
            notes=self.notes,
            unit=self.unit,
            seed=self.seed,
        )

    def _span(self, chosen: Mask, as_dates: bool) -> str:
        """Say between which dates or ages some systems were watched, or all if none is chosen."""
        chosen = chosen if chosen.any() else ~chosen
        start, end = (ages[chosen] for ages in self.rows.windows)
        if not as_dates or self.origins is None:
            return f"after {figure(start.min(), 6)} and before {figure(end.max(), 6)}"
        first, last = (calendar.dates_at(x, self.origins[chosen], self.unit) for x in (start, end))
        return f"after {calendar.iso(first.min())} and before {calendar.iso(last.max())}"

    def to_dict(self) -> dict[str, Any]:
        """Return the columns system, time and event, and any others that the log has, as lists."""
        return plain(log_columns(self))

    def to_frame(self) -> Any:
        """Return the rows as a pandas DataFrame."""
        return frame(log_columns(self))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a CSV file that `read_log` reads back.

        Parameters
        ----------
        path
            The file to write.

        Examples
        --------
        >>> rc.EventLog([120, 300]).to_csv("log.csv")
        """
        write_csv(log_columns(self), path)


def sort_log(
    time: Floats,
    code: Ints,
    owner: Ints,
    ids: Sequence[str],
    pm_kinds: tuple[str, ...],
    row: RowNamer = lambda i: f"row {i + 1}",
    *,
    details: Mapping[str, NDArray[Any]] | None = None,
    modes: Sequence[str] = (),
    **extras: Any,
) -> EventLog:
    """Make a log of coded rows in any order. `owner` indexes `ids`, and `row` names a row."""
    details = dict(details or {})
    mode = (
        np.where(code == FAILURE, details.pop("mode"), -1)
        if "mode" in details
        else np.empty(0, int)
    )
    used = np.unique(mode[mode >= 0])
    if used.size:
        details["mode"] = np.where(mode >= 0, np.searchsorted(used, mode), -1)
    clashes = details.keys() & (extras.get("covariates") or {}).keys() - {"mode"}
    if clashes:
        raise DataError(f"the log has its own column {min(clashes)!r}; rename the covariate")
    if np.isnan(details.get("failed_after", 0)).all():
        del details["failed_after"]
    rows = sort_rows(time, code, owner, ids, details, row)
    return assemble_log(rows, pm_kinds, modes=[modes[i] for i in used], **extras)


def assemble_log(
    rows: Rows,
    pm_kinds: tuple[str, ...],
    *,
    modes: Sequence[str] = (),
    covariates: Mapping[str, NDArray[Any]] | None = None,
    changes: Mapping[str, Changes] | None = None,
    origins: NDArray[np.datetime64] | None = None,
    precision: float | None = None,
    notes: Sequence[Note] = (),
    unit: str | None = None,
    seed: int | None = None,
) -> EventLog:
    """Make a log of rows that are already sorted and valid.

    Changes that come after a system's last row are undone, and those before its start forgotten.
    """
    present, inside = dict(covariates or {}), {}
    for name, own in (changes or {}).items():
        present[name], kept = own.within(present[name], *rows.windows)
        if len(kept.time):
            inside[name] = kept
    log = object.__new__(EventLog)
    state = {"time": rows.time, "rows": rows, "pm_kinds": pm_kinds, "modes": tuple(modes)}
    state |= {"covariates": present, "changes": inside, "origins": origins, "notes": tuple(notes)}
    state |= {"unit": unit, "seed": seed} | ({"precision": precision} if precision else {})
    log.__setstate__(state)
    return log


def log_columns(log: EventLog) -> dict[str, NDArray[Any]]:
    """Tabulate the system, time, event, details and covariates of each row."""
    table = {"system": log.system, "time": log.time, "event": log.event}
    owner = log.rows.owner
    table |= {name: log.rows.details[name] for name in sorted(log.rows.details) if name != "mode"}
    if log.changes:
        table, owner = _with_rows_at_changes(table, log)
    for name, last in log.covariates.items():
        if name in log.changes:
            own = log.changes[name]
            table[name] = own.values(last)[own.index_at(owner, table["time"], after=True)]
        else:
            table[name] = last[owner]
    return table


def _with_rows_at_changes(
    table: dict[str, NDArray[Any]], log: EventLog
) -> tuple[dict[str, NDArray[Any]], Ints]:
    """Add an end and a start wherever a value begins between rows, and give each row's system.

    Such a pair leaves no gap, so reading the table again keeps only its values.
    """
    own = places(log.rows.owner, log.time)
    changed = np.concatenate([places(each.owner, each.time) for each in log.changes.values()])
    owner = changed.real.astype(np.int64)
    # A system's first row has to give the value that it began with.
    early = owner[changed.imag <= log.time[log.rows.offsets[owner]]]
    added = np.repeat(np.setdiff1d(np.append(changed, early), own), 2)
    at, owner = np.searchsorted(own, added), added.real.astype(np.int64)
    cells = {
        "system": np.array(log.systems, dtype=object)[owner],
        "time": added.imag,
        "event": np.resize(np.array(["end", "start"], dtype=object), len(added)),
    }
    table = {name: np.insert(x, at, cells.get(name, np.nan)) for name, x in table.items()}
    return table, np.insert(log.rows.owner, at, owner)


def listed_changes(log: EventLog) -> dict[str, dict[str, list[Any]]]:
    """Give the changes of each covariate as lists."""
    return {
        name: {key: column.tolist() for key, column in zip(own._fields, own, strict=True)}
        for name, own in log.changes.items()
    }


def values_of(log: EventLog, name: str) -> NDArray[Any]:
    """List every value that a covariate has had, once for each system and spell."""
    last = log.covariates[name]
    return log.changes[name].values(last) if name in log.changes else last


def values_at(log: EventLog, ages: Floats) -> dict[str, NDArray[Any]]:
    """Give the value of each covariate that holds in each system from this age on."""
    found, everyone = dict(log.covariates), np.arange(log.n_systems)
    for name, own in log.changes.items():
        found[name] = own.values(found[name])[own.index_at(everyone, ages, after=True)]
    return found


def varies(log: EventLog, name: str) -> bool:
    """Tell whether systems ran under more than one value of a covariate."""
    last = log.covariates[name]
    if name in log.changes:
        own, end = log.changes[name], log.rows.windows[1]
        last = own.values(np.delete(last, own.owner[own.time == end[own.owner]]))
    return len(set(last)) > 1


def known_changes(log: EventLog) -> list[str]:
    """Name the covariates that only ever step from 0 to 1, as those of `with_change` do."""
    return [
        name
        for name, own in log.changes.items()
        if set(own.before) == {0} and set(log.covariates[name]) <= {0, 1}
    ]


def modes_of(log: EventLog) -> tuple[str, ...]:
    """List a log's modes, and "unspecified" if only some of its failures have one."""
    lacking = log.modes and (log.rows.details["mode"][log.rows.code == FAILURE] < 0).any()
    return (*log.modes, "unspecified") if lacking and "unspecified" not in log.modes else log.modes


def log_of_mode(log: EventLog, mode: str) -> EventLog:
    """Keep one mode's failures. A mode that never came leaves just the time watched."""
    if mode in modes_of(log):
        return log.only(mode)
    return log._subset(log.rows.code != FAILURE)  # noqa: SLF001


def as_log(log: object) -> EventLog:
    """Check the `log` argument of a verb."""
    if not isinstance(log, EventLog):
        raise DataError(
            f"expected an EventLog, got {type(log).__name__}: pass it through rc.read_log first"
        )
    return log
