"""The printed form of the results of planning/."""

import math

from repaircore._format import figure, known, rounded, span, with_error
from repaircore.planning.plans import Plan
from repaircore.planning.pricing import CostRate
from repaircore.planning.results import instruction
from repaircore.planning.uncertainty import Uncertainty
from repaircore.report.layout import Block, Known, Table, blocks_of, note_blocks
from repaircore.report.text.simulation import source_of


def per(unit: str | None) -> str:
    return f"per {unit.removesuffix('s')}" if unit else "per unit time"


def _spread(rate: CostRate) -> float:
    return (rate.range[1] - rate.range[0]) / 2 if rate.range else rate.stderr


def rate_text(rate: CostRate) -> str:
    """Round a cost rate to what its range, or else its standard error, leaves known."""
    return known(rate.value, _spread(rate))


def worded(plan: Plan) -> str:
    """Word the instruction, as round as the range that costs within 1% of the best allows."""
    best = plan.policy.compile().threshold
    if not isinstance(best, float | int) or not math.isfinite(best):
        return plan.instruction(3)
    if rounded(best, 5) == best:  # as a user would give it
        return plan.instruction()
    if not plan.near_best:
        return plan.instruction(3)
    low, high = plan.near_best
    room = min(best - low, high - best) / 4
    return plan.instruction(next((n for n in (2, 3, 4) if abs(rounded(best, n) - best) <= room), 5))


def _headline(rate: CostRate, unit: str | None = None) -> str:
    if rate.range is None:
        return f"Cost rate: {with_error(rate.value, rate.stderr)} {per(unit)} ({source_of(rate)})"
    return (
        f"Cost rate: {rate_text(rate)} {per(unit)}, and 90% likely to be from {span(*rate.range)} "
        f"({source_of(rate)})"
    )


def _causes(rate: CostRate, unit: str | None = None) -> list[Block]:
    spread, digits = _spread(rate), 2 if rate.range else 3 if rate.stderr else 4
    events = {"repair": rate.repair_rate, "pm": rate.pm_rate}
    rows = [
        (cause, Known(cost, spread), rounded(events[cause], digits) if cause in events else None)
        for cause, cost in rate.split.items()
        if cost or events.get(cause)
    ]
    blocks: list[Block] = [Table(("cause", "cost rate", f"events {per(unit)}"), rows)]
    if rate.repair_by_mode:
        modes = [(mode, Known(cost, spread)) for mode, cost in rate.repair_by_mode.items()]
        blocks.append(Table(("repairs of", "cost rate"), modes))
    if rate.availability < 1:
        blocks.append(f"Availability: {100 * rate.availability:.4g}%")
    return blocks


@blocks_of.register
def _cost_rate(rate: CostRate) -> list[Block]:
    return [_headline(rate), *_causes(rate), *note_blocks(rate.notes)]


@blocks_of.register
def _uncertainty(risk: Uncertainty, unit: str | None = None) -> list[Block]:
    interval, cost = span(*risk.interval), span(*risk.cost)
    rule = risk.policy.compile()
    name = "first time" if rule.is_schedule else rule.names[0]
    best = f"the best {name} is {interval}, and " if risk.interval[0] < math.inf else ""
    return [
        f"Allowing for the fit's uncertainty ({risk.draws} draws): {best}this plan's cost rate is "
        f"{cost}, in {100 * risk.level:g}% of them. On average it costs "
        f"{figure(risk.regret, 2)} more than each draw's own best.",
        f"Cheapest on average, at {known(risk.mean_cost, (risk.cost[1] - risk.cost[0]) / 2)}: "
        + instruction(risk.policy, False, unit, 3),
        *note_blocks(risk.notes),
    ]


def findings(plan: Plan) -> list[str]:
    """Say what the plan saves, and how much room there is around it."""
    lines = []
    idle = plan.run_to_failure
    rule = plan.policy.compile()
    digits = 2 if plan.cost_rate.range else 3
    if idle == math.inf:
        lines.append("Running to failure would cost more and more, without bound.")
    elif idle is not None and plan.saving and not 0 < plan.saving <= 1:
        lines.append(f"Running to failure would cost {figure(idle, digits)}.")
    elif idle is not None and plan.saving:
        share = figure(100 * plan.saving, digits)
        lines.append(
            f"It saves {share}% on running to failure, which costs {figure(idle, digits)}."
        )
    if plan.near_best:
        threshold, cycles = rule.names
        ends = span(*plan.near_best) + (f" {plan.unit}" if plan.unit and rule.by_time else "")
        start = f"With {cycles} = {rule.cycles}, any" if 1 < rule.cycles < math.inf else "Any"
        lines.append(f"{start} {threshold} from {ends} costs within 1% of the best.")
    return lines


def details(plan: Plan, *remarks: str) -> list[Block]:
    """Lay out the cost rate, any remarks on it, its causes, and the plan's rivals."""
    blocks = [_headline(plan.cost_rate, plan.unit), *remarks, *_causes(plan.cost_rate, plan.unit)]
    if plan.ties:
        more = f" and {len(plan.ties) - 3} more" if len(plan.ties) > 3 else ""
        names = ", ".join(f"{policy:.3g}" for policy in plan.ties[:3])
        blocks.append(f"Too close to tell from it: {names}{more}.")
    if plan.ranking:
        rows = [
            (f"{p.policy:.3g}", Known(rate.value, rate.stderr), rounded(rate.stderr, 2), p.status)
            for p in plan.ranking
            for rate in [p.cost_rate]
        ]
        blocks.append(Table(("best of each kind", "cost rate", "std error", "status"), rows))
    return blocks + (_uncertainty(plan.uncertainty, plan.unit) if plan.uncertainty else [])


@blocks_of.register
def _plan(plan: Plan) -> list[Block]:
    title = worded(plan), f"{plan.policy:.5g}, status {plan.status}"
    return [*title, *details(plan, *findings(plan)), *note_blocks(plan.notes)]
