"""The printed form of `Advice`."""

from collections.abc import Sequence

from repaircore._format import chance_of, figure, percent, plural, span
from repaircore._results import notes_coded
from repaircore.advice.result import Advice
from repaircore.advice.saving import Saving
from repaircore.planning.plans import Plan
from repaircore.report.layout import Block, blocks_of, note_blocks
from repaircore.report.text.actions import action_blocks
from repaircore.report.text.planning import per, rate_text, worded
from repaircore.report.text.simulation import amount, time_ahead
from repaircore.simulation.results import Amount, Forecast, Outlook

# Notes of a plan that the printout words in its own way.
_TOLD = ("keep_going", "replacement_alone")


def _cost(plan: Plan) -> str:
    rate = plan.cost_rate
    likely = f" (likely {span(*rate.range)})" if rate.range else ""
    return f"That costs {rate_text(rate)} {per(plan.unit)} for each system{likely}."


def _saving(saving: Saving, unit: str | None) -> str:
    if saving < 0.01:
        return "Saving: none to speak of. Current practice is as good as the plan."
    low, high = map(percent, saving.range)
    return (
        f"Saving: {percent(saving)}, or {figure(saving.amount, 2)} {per(unit)} for each system "
        f"(likely {low} to {high}). That there is a saving at all is {chance_of(saving.chance)}."
    )


def _likely(item: Outlook | Amount) -> tuple[str, str]:
    """The mean, and its range in brackets."""
    low, *_, high = item.quantiles.values()
    mean, first, last = (amount(x, (high - low) / 2) for x in (item.expected, low, high))
    return mean, f"(likely {first} to {last})"


def _about(mean: float, noun: str) -> str:
    text = figure(mean, 2)
    return f"{text if mean else 'no'} {noun}{'s' * (text != '1')}"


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


def _is_full(plan: Plan) -> bool:
    table = plan.policy.compile().table
    return bool(table and not table.is_simple)


def headline(plan: Plan) -> str:
    if _is_full(plan):
        return f"Go by each system's own history, as listed below. Roughly: {plan.instruction(3)}"
    return worded(plan)


def rivals(plan: Plan) -> list[str]:
    """What each other kind of policy would save or cost."""
    lines = []
    for other in plan.ranking:
        share = other.cost_rate.value / plan.cost_rate.value - 1
        words = "Go by each system's own history." if _is_full(other) else other.instruction(2)
        effect = f"{percent(abs(share))} {'dearer' if share > 0 else 'cheaper'}"
        if other.policy != plan.policy and (_is_full(plan) or words != plan.instruction(2)):
            lines.append(
                f"{words} {effect.capitalize() if abs(share) >= 0.005 else 'About the same'}."
            )
    return lines


def _list(title: str, lines: Sequence[str]) -> list[Block]:
    return [title, *(f"- {line}" for line in lines)] if lines else []


@blocks_of.register
def advice_blocks(advice: Advice, most: int = 10, rest: str = "see .actions") -> list[Block]:
    """With the `most` urgent actions. `rest` says where the others are."""
    plan, current, blocks = advice.plan, advice.current, []
    if plan:
        going = notes_coded(plan.notes, "keep_going")
        blocks += [f"Advice: {headline(plan)} {_cost(plan)}", *going]
    if current:
        blocks.append(f"Now: {current.instruction(3)} {_cost(current)}")
    if advice.saving is not None:
        blocks.append(_saving(advice.saving, advice.log.unit))
    notes = [*(current.notes if current else ()), *advice.notes]
    return [
        *blocks,
        _outlook(advice.forecast, plan is not None),
        *_list("What the log shows:", advice.findings),
        *_list("What would change the advice:", advice.sensitivity),
        *_list("Other policies:", rivals(plan) if plan else ()),
        *action_blocks(advice.actions, most, rest),
        *["Give the costs of a repair and a replacement to get a plan."] * (current is None),
        *note_blocks(x for x in dict.fromkeys(notes) if getattr(x, "code", "") not in _TOLD),
        f'"Likely" ranges hold with a chance of 90%. rng={advice.seed}',
    ]
