"""Notes for a reader with no statistics: with units and money, and without any code."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from repaircore._format import chance_of, figure, percent, plural
from repaircore._results import Note
from repaircore.advice.saving import WORTH_SAVING
from repaircore.report.page.terms import Terms, day

_HOLE = "\ue000"  # stands for a name from the log while the words around it are changed
_CODE = re.compile(r"=|--\w|\brc\.|\w_\w|\w\(|\b[A-Z][a-z]+[A-Z]")
_SWAPS = {
    ", with no PM": "",
    r"no PM and": "no services and",
    r"\bPM(s?)\b": r"service\1",
    r"\bsystem(s?)\b": r"unit\1",
    r"\bSystem(s?)\b": r"Unit\1",
}
_ROUGH = "The calculation didn't settle fully, so take the figures as rough."
_FALLING = "The cost was still falling at the edge of what was tried, so a better plan may exist."
_RUNS_AWAY = "In some of the cases simulated, failures pile up without end. They are counted only "
_RUNS_AWAY += "up to a limit, so the costs may be too low."
# These notes put the figures themselves in doubt.
CAUTIONS = {
    "posterior_unsettled": _ROUGH,
    "erratic": _ROUGH,
    "far_covariate": _ROUGH,
    "still_falling": _FALLING,
    "unpriced_beyond": _FALLING,
    "acts_ever_sooner": "The cost was still falling at the shortest wait tried: check the costs.",
    "cost_grows": "The failures grow without limit, and so does the cost.",
    "cost_explodes": "The failures grow without limit, and so does the cost.",
    "dies_away": "Failures are taken to die away with age, which a log can seldom show.",
    "prior_alone": "The log doesn't show what this service does, so its effect is a guess.",
}
_FIXED = CAUTIONS | {
    "lives_capped": _RUNS_AWAY,
    "draws_limited": _RUNS_AWAY,
    "budget_cut_short": _RUNS_AWAY,
    "mostly_prior": "With so few failures, the figures lean on what is usual for machinery.",
    "calendar_only": "Only plans that go by the calendar could be tried.",
    "no_early_replacement": "No unit was weighed for an early replacement.",
    "modes_pooled": "All kinds of failure are counted together.",
}
# These are plain enough once their remedies are cut. Any other is left to the appendix.
_PLAIN = """no_pm_in_log no_pm_cost pm_kinds_pooled failure_is_free irregular_pm costs_hardly_matter
    no_replacement_cost typical_system pm_helps unlike_units commonest_mode more_data few_failures
    counted_from_watch actions_as_now maybe_retired free_down_time late_start budget_without_revenue
    behind_counted around_the_clock backtest_ends_at_failure backtest_strangers season
    no_pm_cost_to_keep by_state_too_old practice_by_rules budget_without_cost covariates_alike
    change_effect covariates_held covariate_changes level_moves age_or_level level_left_out"""


def _names(value: Any) -> Iterator[str]:
    if isinstance(value, list | tuple):
        for item in value:
            yield from _names(item)
    elif isinstance(value, str) and not isinstance(value, Note) and value.strip():
        yield from (repr(value.strip()), value)


def without_code(note: str) -> str:
    """Drop the sentences that name a keyword or a class. Names from the log stay as they are."""
    if isinstance(note, Note) and note.code == "point_assumed":
        return f"{note.partition(';')[0]}."
    names = sorted(set(_names(list(getattr(note, "values", {}).values()))), key=len, reverse=True)
    shown = [re.escape(name) for name in names if name in note]
    held = re.compile(
        rf"(?<!\w)(?:{'|'.join([*shown, _HOLE, chr(39) + '[^ ].*?' + chr(39)])})(?!\w)"
    )
    hidden, kept = iter(held.findall(note)), []
    for sentence in re.split(r"(?<=\.) ", held.sub(_HOLE, note)):
        is_code = _CODE.search(sentence)
        for old, new in _SWAPS.items():
            sentence = re.sub(old, new, sentence)
        sentence = re.sub(_HOLE, lambda _: next(hidden, ""), sentence)
        kept += [] if is_code else [sentence]
    return " ".join(kept)


def instruction(note: Note, terms: Terms) -> str:
    """Word a policy with the page's unit."""
    if note.code in ("at_virtual_age", "at_intensity"):
        note = Note(note.code, **note.values | {"unit": terms.unit})
        text = note.replace("virtual age", "age, less what repairs and services have taken off,")
        return without_code(text.replace("failure intensity", "rate of failures"))
    if note.code == "run_to_failure":
        return "Repair what fails, with no planned services or replacements."
    if note.code == "periodic" and note.values["cycles"] == 1:
        return f"Replace each unit at an age of {terms.time(note.values['threshold'], 3)}."
    if note.code == "replace_at_failure" and note.values["threshold"] == float("inf"):
        n = note.values["cycles"]
        if n == 1:
            return "Replace a unit when it fails."
        if n < float("inf"):
            return f"Repair a unit's first {plural(n - 1, 'failure')}, and replace it at the next."
    own = {"unit": terms.unit} if "unit" in note.values else {}
    return without_code(Note(note.code, **note.values | own))


def lower(text: str) -> str:
    return text[:1].lower() + text[1:]


def priced_life(note: Note, terms: Terms) -> str:
    """Word the note "current_cut" in brief."""
    return f"Priced as if a unit lasts {terms.time(note.values['life'])}."


def by_saving(cases: Iterable[Note], terms: Terms) -> list[str]:
    """Word the cases that would change the plan, the one that saves most first."""
    return worded(sorted(cases, key=lambda note: -note.values.get("saves", 0)), terms)


def _practice_is_best(terms: Terms, loss: float, **_: Any) -> str:
    if loss < WORTH_SAVING:
        return "No other plan that was tried is clearly cheaper."
    return f"The best other plan that was tried would cost {percent(loss)} more."


def _ageing(terms: Terms, chance: float, ratio: float, old: float, **_: Any) -> str:
    if chance <= 0.25:
        return "Units show little sign of failing more often as they age."
    sure = (
        "fail more with age" if chance >= 0.9 else f"may fail more with age ({chance_of(chance)})"
    )
    return f"Units {sure}: {figure(ratio, 2)} times as often at {terms.time(old)} as at half that."


def _level_shift(terms: Terms, at: str | float, ratio: float, **_: Any) -> str:
    when = day(at) if isinstance(at, str) else terms.time(at)
    verb = "rose" if ratio > 1 else "fell"
    return f"Around {when} the rate of failures {verb} to {figure(ratio, 2)} times what it was."


def _pm_helps(terms: Terms, chance: float, ratio: float, **_: Any) -> str:
    if chance < 0.25:
        return "Services show little sign of preventing failures."
    verb = "prevent" if chance >= 0.9 else "may prevent"
    return (
        f"Today's services {verb} about {percent(max(1 - ratio, 0))} of an older unit's failures."
    )


def _instead(case: str, terms: Terms, plan: Note, saves: float, **_: Any) -> str:
    return f"If {case}, this is {percent(saves)} cheaper: {lower(instruction(plan, terms))}"


def _if_wear(terms: Terms, kind: str, chance: float, **rest: Any) -> str:
    case = {
        "constant": "age makes no difference",
        "levels": "failures level off with age",
        "grows": "failures keep rising with age",
    }[kind]
    return _instead(f"{case} ({chance_of(chance)})", terms, **rest)


def _ties(terms: Terms, failures: int, **_: Any) -> str:
    return (
        f"{plural(failures, 'failure')} came at the same time as another of the same unit. Each "
        "counts as a failure of its own, which is too many if they were one breakdown."
    )


_OWN: dict[str, Callable[..., str]] = {
    "ageing": _ageing,
    "level_shift": _level_shift,
    "pm_helps": _pm_helps,
    "if_wear": _if_wear,
    "if_costs": lambda t, factor, **rest: _instead(
        f"a failure costs {'twice' if factor > 1 else 'half'} as much", t, **rest
    ),
    "practice_is_best": _practice_is_best,
    "own_plan": lambda t, plan: f"For a unit like this: {lower(instruction(plan, t))}",
    "ties_spread": _ties,
    "ties_kept": _ties,
    "current_cut": lambda t, life: (
        f"Today no unit is replaced. For the comparison, one is taken to last {t.time(life)}, so "
        "that the saving doesn't rest on ages far beyond those in the log."
    ),
    "keep_going": lambda t, review, life: (
        "Replacement would pay, if at all, only at ages far beyond the log's. Look again when the "
        f"oldest unit reaches {t.time(review)}."
    ),
    "beyond_the_log": lambda t, life, oldest: (
        f"The plan keeps a unit to {t.time(life)}, and the oldest so far reached {t.time(oldest)}. "
        "Wear past that age is an extrapolation."
    ),
    "late_window": lambda t, start, end: (
        f"Where no unit is replaced, the cost is that between the ages of {figure(start, 2)} and "
        f"{t.time(end)}."
    ),
    "past_unknown": lambda t, systems, **_: (
        f"Part of the history of {plural(systems, 'unit')} isn't in the log. Failures and "
        "services are taken to have come at the usual rate in that time."
    ),
    "behind_shifted": lambda t, systems, start, **_: (
        f"For {plural(systems, 'unit')}, the record ends before {day(start)}. The forecast for "
        "such a unit counts from the end of its own record."
    ),
    "replace_if_late": lambda t, age: f"Replace it if it fails past {t.time(age, 3)}.",
    "record_ends_early": lambda t, date: f"Its record ends on {day(date)}.",
    "replace_early": lambda t, age, saving, **_: (
        f"Replacing it early, at {t.time(age, 3)}, saves about {t.money(saving)}."
    ),
}


def worded(notes: Iterable[str], terms: Terms, *codes: str) -> list[str]:
    """Word the notes that such a reader can use; only those with the `codes`, if given."""
    found = []
    for note in notes:
        if not isinstance(note, Note) or (codes and note.code not in codes):
            continue
        if note.code in _OWN:
            values = {name: x for name, x in note.values.items() if name != "unit"}
            found.append(_OWN[note.code](terms, **values))
        elif note.code in _FIXED:
            found.append(_FIXED[note.code])
        elif note.code in _PLAIN.split():
            found.append(without_code(note))
    return list(dict.fromkeys(filter(None, found)))
