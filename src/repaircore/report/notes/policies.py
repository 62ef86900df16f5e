"""Each policy as an instruction."""

import math
from collections.abc import Sequence

from repaircore._format import figure, plural, timed
from repaircore._results import words


def _act(when: str, cycles: float) -> str:
    if cycles == 1:
        return f"Replace {when}, with no PM."
    if cycles == math.inf:
        return f"Service {when}, and never replace."
    return f"Service {when}, and replace in place of service number {cycles}."


@words
def run_to_failure() -> str:
    return "Run to failure: repair what fails, with no PM and no planned replacement."


@words
def keep_going_with(interval: float | None, unit: str | None) -> str:
    if interval is None:
        return "Keep going: repair what fails, and plan no replacement for now."
    return f"Service every {timed(interval, unit)}, and plan no replacement for now."


@words
def periodic(threshold: float, cycles: float, unit: str | None) -> str:
    if cycles in (1, math.inf):
        return _act(f"every {timed(threshold, unit)}", cycles)
    return (
        f"Service every {timed(threshold, unit)}, and replace at "
        f"{timed(threshold * cycles, unit, 7)}, after {plural(cycles - 1, 'service')}."
    )


@words
def after_last_repair(threshold: float, cycles: float, unit: str | None) -> str:
    return _act(f"{timed(threshold, unit)} after the last repair or service", cycles)


@words
def replace_at_failure(threshold: float, cycles: float, unit: str | None) -> str:
    ending = "Never replace" if cycles == math.inf else f"Replace at failure number {cycles}"
    if threshold == math.inf:
        return f"{ending}."
    return f"{ending}, and service after each {timed(threshold, unit)} without a failure."


@words
def at_virtual_age(threshold: float, cycles: float, unit: str | None) -> str:
    return _act(f"when the virtual age reaches {timed(threshold, unit)}", cycles)


@words
def at_intensity(threshold: float, cycles: float, unit: str | None) -> str:
    rate = f" per {unit.removesuffix('s')}" if unit else ""
    return _act(f"when the failure intensity reaches {figure(threshold, 5)}{rate}", cycles)


@words
def at_failure_probability(threshold: float, cycles: float, unit: str | None) -> str:
    chance = "the chance of a failure since the last action"
    return _act(f"when {chance} reaches {figure(threshold, 5)}", cycles)


@words
def by_rules(
    interval: float,
    life: float,
    last_repair: float,
    keeps_due: bool,
    failures: float,
    unit: str | None,
) -> str:
    rules, every = [], timed(interval, unit)
    if failures < math.inf:
        rules.append(f"Replace at failure number {failures}.")
    if last_repair == 0:
        rules.append("Replace at any failure.")
    elif last_repair < math.inf:
        rules.append(f"After a failure past {timed(last_repair, unit)}, replace.")
    if life < math.inf:
        rules.append(f"Replace at {timed(life, unit)}{' in any case' if rules else ''}.")
    if interval == math.inf:
        return " ".join(rules) or keep_going_with(None, unit)
    when = f"every {every}" if keeps_due else f"{every} after the last repair or service"
    return " ".join([f"Service {when}.", *(rules or ["Plan no replacement for now."])])


@words
def at_times(threshold: Sequence[float], cycles: float, unit: str | None) -> str:
    services = threshold[:-1] if cycles == 1 else threshold
    ending = f"replace at {timed(threshold[-1], unit)}" if cycles == 1 else "never replace"
    if not services:
        return f"R{ending[1:]}, with no PM."
    earlier = ", ".join(figure(time, 5) for time in services[:-1])
    if earlier:
        earlier += " and "
    return f"Service at {earlier}{timed(services[-1], unit)}, and {ending}."
