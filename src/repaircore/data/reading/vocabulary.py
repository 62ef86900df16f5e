"""Recognize the usual names of columns, events and units."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from repaircore.data.columns import event_name


def _set(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in text.split())


def _lookup(**spellings: str) -> dict[str, str]:
    return {word: name for name, text in spellings.items() for word in _set(f"{name} {text}")}


UNITS = _lookup(
    seconds="s sec second",
    minutes="min minute",
    hours="h hr hrs hour",
    days="d day",
    weeks="week",
    months="month",
    years="y yr year",
    km="kilometres kilometers",
    miles="mi mile",
    cycles="cycle",
)
_EVENTS = _lookup(
    failure="failures fail failed breakdown break_down cm corrective corrective_maintenance repair "
    "unplanned unscheduled unplanned_maintenance unscheduled_maintenance",
    pm="preventive preventative preventive_maintenance preventative_maintenance "
    "planned_maintenance scheduled_maintenance",
    end="suspension suspended censored censoring right_censored end_of_observation end_of_test",
    start="start_of_observation",
    replacement="",
)
_NAMES = {
    "time": re.compile(
        r"((event|failure|operating|running|run|cumulative|engine|meter) )?(times?|age|date|"
        r"date ?time|timestamp|hours|hrs|days|weeks|months|years|km|miles|mileage|cycles|odometer)"
        r"( (in )?(h|hrs|hours|days|km|miles|cycles))?|t"
    ),
    "system": re.compile(
        r"(system|asset|unit|machine|equipment|engine|vehicle|serial)( ?(id|no|number|name|tag))?"
    ),
    "event": re.compile(r"events?|((event|maintenance|work|order|work order) ?)?type"),
}
# Words that make a column worth asking about, though not enough to take it.
HINTS = {
    "time": _set("time date age hours hrs days km miles cycles odometer meter"),
    "system": _set("system asset unit machine equipment engine vehicle serial tag"),
    "event": _set("event type status state kind code censor censored cens failure failed pm"),
}
REMARKS = _set("cost price note notes comment comments remark remarks description text shorttext")
NO_VALUE = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?"])
COSTS = _set("cost costs price amount spend expense")
METERS = _set("odometer odo meter mileage km miles reading smu counter")
STAMPS = _set("date datetime timestamp stamp epoch unix utc when created reported month period")
BEGINNINGS = _set("start tstart begin entry from entered initial left")
ENDINGS = _set("end retired scrapped decommissioned removed disposed sold current total age last")
MODES = _set("mode cause component subsystem part fault failure problem")
INSTALLED = _set(
    "install installed installation commissioned commissioning purchased purchase built"
)
STATUSES = _set("status state stat phase stage")
# Orders that stand for no event; and those that, in a column of statuses, may not have one yet.
CANCELLED = _set(
    "cancelled canceled cancel cncl void voided rejected deleted duplicate withdrawn dlfl "
    "storniert annulé annule cancelado cancelada annullato geannuleerd"
)
UNDONE = _set("can open planned scheduled pending draft requested deferred skipped missed wappr")
_COUNTS = re.compile(
    r"((n|no|nr|num|number|total|count)( of)? ?)?(failures|events|repairs|breakdowns|faults|claims"
    r"|trips|stops|stoppages|outages|incidents)"
    r"( .*)?|((failure|event|repair|breakdown|fault|claim) )?"
    r"(counts?|cnt|qty|quantity|freq|frequency|occurrences)|n|n ?fail(ed)?|number failed"
)
_GAPS = _set("gap gaps tbf between interarrival interval since")


def words(name: object) -> list[str]:
    """Split a name into words: "AssetID", "asset_id" and " Asset ID " give the same."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).casefold())


def name_key(name: object) -> str:
    return "".join(words(name)) or str(name).strip()


def role_of(name: str, given: Mapping[str, Any]) -> str | None:
    """Say what a column holds, going by its name and the options time, system and event."""
    for role, wanted in given.items():
        if isinstance(wanted, str) and name_key(wanted) == name_key(name):
            return role
    bare = re.sub(r"[(\[][^()\[\]]*[)\]]\s*$", "", name)
    spellings = (" ".join(words(bare)), " ".join(words(bare.lower())))
    return next((role for role in _NAMES if any(map(_NAMES[role].fullmatch, spellings))), None)


def unit_of(name: str) -> str | None:
    """Find the unit that ends a column's name, as in "Age (h)"."""
    return UNITS.get("".join(words(name)[-1:]))


def names_gaps(name: str) -> bool:
    return not _GAPS.isdisjoint(words(name)) and "new" not in words(name)


def usual_event(text: str) -> str | None:
    return event_name(text) or _EVENTS.get(re.sub(r"[-_\s]+", " ", text.casefold()))


def names_counts(name: str) -> bool:
    return bool(_COUNTS.fullmatch(" ".join(words(name))))


def numbered(header: Sequence[str]) -> list[int]:
    """Find the largest family of columns like "Failure 1" and "Failure 2", if there is one."""
    families: dict[str, list[int]] = {}
    for j, name in enumerate(header):
        if re.search(r"\d", name):
            families.setdefault(re.sub(r"\d+(st|nd|rd|th)?", "#", name.casefold()), []).append(j)
    largest = max(families.values(), key=len, default=[])
    return largest if len(largest) > 1 else []
