"""The printed form of `Advice`."""

from collections.abc import Sequence

from repaircore._format import chance_of, figure, percent, plural, span
from repaircore._remedies import Remedy
from repaircore._results import distinct_notes, notes_coded, table_of
from repaircore.advice.cost_curve import CostCurve
from repaircore.advice.result import Advice
from repaircore.advice.saving import WORTH_SAVING, Saving
from repaircore.planning.plans import Plan
from repaircore.report.contrast import is_full_table, rivals, with_changes
from repaircore.report.layout import Block, Table, blocks_of, note_blocks
from repaircore.report.tables.simulation import amount
from repaircore.report.text.actions import action_blocks
from repaircore.report.text.alarms import alarm_blocks
from repaircore.report.text.planning import per, rate_text, worded
from repaircore.report.text.simulation import time_ahead
from repaircore.simulation.results import Amount, Forecast, Outlook

# Notes of a plan that the printout words in its own way.
_TOLD = ("keep_going", "replacement_alone")


def _cost(plan: Plan) -> str:
    rate = plan.cost_rate
    likely = f" (likely {span(*rate.range)})" if rate.range else ""
    return f"That costs {rate_text(rate)} {per(plan.unit)} for each system{likely}."


def _saving(saving: Saving, unit: str | None) -> str:
    if abs(saving) < WORTH_SAVING:
        return "Saving: none to speak of. Current practice is as good as the plan."
    money = f"{figure(abs(saving.amount), 2)} {per(unit)} for each system"
    size = f"{percent(abs(saving))}, or {money} (likely {_saving_range(*saving.range)})"
    if saving < 0:
        return f"Loss: the plan is dearer than current practice by {size}."
    return f"Saving: {size}. That there is a saving at all is {chance_of(saving.chance)}."


def _saving_range(low: float, high: float) -> str:
    if round(100 * low) >= 0:
        return f"{percent(low)} to {percent(high)}"
    if high <= 0:
        return f"a loss of {percent(-high)} to {percent(-low)}"
    return f"from a loss of {percent(-low)} to a saving of {percent(high)}"


def _likely(item: Outlook | Amount) -> tuple[str, str]:
    """Word the mean, and its range in brackets."""
    low, *_, high = item.quantiles.values()
    mean, first, last = (amount(x, (high - low) / 2) for x in (item.expected, low, high))
    return mean, f"(likely {first} to {last})"


def _about(mean: float, noun: str) -> str:
    text = figure(mean, 2)
    return f"1 {noun}" if text == "1" else f"{text if mean else 'no'} {noun}s"


def _outlook(found: Forecast, planned: bool) -> str:
    (mean, likely), budget = _likely(found.fleet), found.budget
    line = (
        f"Forecast: {mean} failures in {time_ahead(found, 4)} {likely}, from "
        f"{plural(len(found.systems), 'system')} under "
        f"{'the plan' if planned else 'current practice'}."
    )
    if not budget or not budget.cost:
        return line
    return (
        f"{line} With {_about(budget.pms.expected, 'service')} and "
        f"{_about(budget.replacements.expected, 'replacement')}, that costs "
        f"{' '.join(_likely(budget.cost))}."
    )


def _headline(plan: Plan) -> str:
    if is_full_table(plan):
        return f"Go by each system's own history, as listed below. Roughly: {plan.instruction(3)}"
    return worded(plan)


def _other_policies(plan: Plan) -> list[str]:
    """Say what each other kind of policy would save or cost."""
    lines = []
    for other, effect in rivals(plan):
        words = "Go by each system's own history." if is_full_table(other) else other.instruction(2)
        if is_full_table(plan) or words != plan.instruction(2):
            lines.append(f"{words} {effect}")
    return list(dict.fromkeys(lines))


def _list(title: str, lines: Sequence[str]) -> list[Block]:
    return [title, *(f"- {line}" for line in lines)] if lines else []


@blocks_of.register
def advice_blocks(advice: Advice, most: int = 10, rest: str = "see .actions") -> list[Block]:
    """Lay out the advice, with the `most` urgent actions. `rest` says where the others are."""
    plan, current = advice.plan, advice.current
    blocks: list[Block] = []
    if plan:
        blocks.append(f"Advice: {with_changes(_headline(plan), advice)} {_cost(plan)}")
        blocks += notes_coded(plan.notes, "keep_going")
    if current:
        blocks.append(f"Now: {current.instruction(3)} {_cost(current)}")
    if advice.saving is not None:
        blocks.append(_saving(advice.saving, advice.log.unit))
    blocks.append(_outlook(advice.forecast, plan is not None))
    blocks += _list("What the log shows:", advice.findings)
    blocks += _list("What would change the advice:", advice.sensitivity)
    blocks += _list("Other policies:", _other_policies(plan) if plan else ())
    if advice.alarms is not None:
        blocks += alarm_blocks(advice.alarms, most)
    blocks += action_blocks(advice.actions, most, rest)
    if current is None:
        blocks.append("Give the costs of a repair and a replacement to get a plan.")
    notes = distinct_notes([*advice.notes, *(current.notes if current else ())])
    blocks += note_blocks(note for note in notes if getattr(note, "code", "") not in _TOLD)
    return [*blocks, f'"Likely" ranges hold with a chance of 90%. {Remedy("rng", advice.seed)}']


@blocks_of.register
def _cost_curve(curve: CostCurve) -> list[Block]:
    lever = curve.lever.replace("_", " ")
    today = "" if curve.current is None else f". Today: {figure(curve.current)}"
    return [
        f'The cost rate by "{lever}", with its 90% range. The plan: {figure(curve.plan)}{today}.',
        Table.of(table_of(curve)),
    ]
