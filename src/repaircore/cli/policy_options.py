"""The flags for costs and policies, and the values that they stand for."""

import argparse
import contextlib
import math
from collections.abc import Mapping
from typing import Any

from repaircore.cli.expressions import parse_choice
from repaircore.cli.subject import Subject
from repaircore.cli.unused import given, warn_unused
from repaircore.costs import Costs, Durations
from repaircore.data.calendar import YEAR, seconds_in
from repaircore.data.log import EventLog
from repaircore.errors import ModelError
from repaircore.models.base import as_belief, as_model
from repaircore.models.covariates import without_covariates
from repaircore.models.drifting import Drifting
from repaircore.models.fleets import ByMode, Frailty
from repaircore.policies import kinds as policies
from repaircore.policies.base import Policy
from repaircore.policies.optimal import Optimal

POLICIES: dict[str, Any] = {
    "periodic": policies.Periodic,
    "times": policies.AtTimes,
    "after-last-repair": policies.AfterLastRepair,
    "at-failure": policies.ReplaceAtFailure,
    "virtual-age": policies.AtVirtualAge,
    "intensity": policies.AtIntensity,
    "probability": policies.AtFailureProbability,
    "optimal": Optimal,
}
_WITHOUT_CYCLES = {"times", "after-last-repair"}
_COSTS = {
    "repair": ("--repair-cost", "of one repair; or by mode, as in seal=400,motor=2000"),
    "failure": ("--failure-cost", "of one failure, whether it is repaired or replaced; or by mode"),
    "pm": ("--pm-cost", "of one PM"),
    "replacement": ("--replacement-cost", "of one replacement"),
    "repair_per_time": ("--repair-time-cost", "of each unit of time under repair"),
    "pm_per_time": ("--pm-time-cost", "of each unit of time under PM"),
    "revenue_per_time": ("--revenue", "earned in each unit of time running"),
}


def _cost_by_mode(text: str) -> float | dict[str, float]:
    pairs = [part.rpartition("=") for part in text.split(",")]
    with contextlib.suppress(ValueError):
        if "=" not in text:
            return float(text)
        costs = {mode.strip(): float(cost) for mode, _, cost in pairs}
        if len(costs) == len(pairs) and "" not in costs:
            return costs
    raise argparse.ArgumentTypeError(
        f"can't read {text!r}: give a number, or each mode once, as in seal=400,motor=2000"
    )


def _percent(text: str) -> float:
    with contextlib.suppress(ValueError):
        percent = float(text.removesuffix("%"))
        if 0 <= percent < math.inf:
            return percent
    raise argparse.ArgumentTypeError(f"can't take {text!r}: give a percent a year, of 0 or more")


def add_policy_options(parser: argparse.ArgumentParser, searches: bool) -> None:
    add = parser.add_argument_group("the policy").add_argument
    free = "; also a list like 2,3,4 or a range like 2:10 (default: free)" if searches else ""
    repeat = "; repeat it to rank several" if searches else ""
    kinds = [name for name in POLICIES if searches or name != "optimal"]
    add(
        "--policy",
        action="append",
        choices=kinds,
        metavar="KIND",
        help=f"{', '.join(kinds)} (default: periodic){repeat}",
    )
    add("--interval", "--level", metavar="X", help=f"its interval, level or times{free}")
    add("--cycles", metavar="N", help=f"which action or failure is a replacement, or inf{free}")
    add("--pm-kind", metavar="KIND", help="which PM to do, if the model has several")


def add_current_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "the current practice (default: read from the log)"
    ).add_argument
    add("--current-interval", type=float, metavar="T", help="between planned actions; inf for none")
    add("--current-cycles", type=float, metavar="N", help="which is a replacement (default: inf)")


def add_cost_options(parser: argparse.ArgumentParser, plans: bool) -> None:
    add = parser.add_argument_group("costs and durations").add_argument
    for name, (flag, text) in _COSTS.items():
        if name == "revenue_per_time" and not plans:  # a budget has none
            parser.set_defaults(revenue_per_time=None)
            continue
        add(
            flag,
            dest=name,
            type=_cost_by_mode if name in ("repair", "failure") else float,
            metavar="X",
            help=text,
        )
    add("--repair-time", type=float, default=0.0, metavar="T", help="how long a repair takes")
    add("--pm-time", type=float, default=0.0, metavar="T", help="how long a PM takes")


def add_search_options(parser: argparse.ArgumentParser, rtol: float, limits: bool) -> None:
    add = parser.add_argument_group("what to minimise").add_argument
    add("--discount", type=_percent, metavar="PERCENT", help="the interest a year, as in 7 or 7%%")
    add(
        "--horizon", type=float, metavar="T", help="count only a new system's costs up to this time"
    )
    add("--rtol", type=float, default=rtol, metavar="SHARE", help=f"of the cost (default: {rtol})")
    if not limits:
        return
    add("--min-availability", type=float, metavar="SHARE", help="the least share of time running")
    add("--at-age", type=float, metavar="T", help="freeze a series model's remainder at this age")


def _discount(percent: float, log: EventLog | None) -> float:
    """Turn a yearly percentage into the continuous rate for each unit of the log's time."""
    seconds = seconds_in(log.unit if log else None)
    if seconds is None:
        known = (
            f"{log.unit!r} is no unit of time" if log and log.unit else "the log's unit is unknown"
        )
        raise ModelError(
            f"--discount is in percent a year, and {known}: give a log with dates, or say what its "
            "times count, as in --unit hours"
        )
    return math.log1p(percent / 100) * seconds / YEAR


def gives_costs(args: argparse.Namespace) -> bool:
    return any(getattr(args, name) is not None for name in _COSTS)


def costs_of(args: argparse.Namespace, log: EventLog | None) -> Costs | None:
    costs = {name: getattr(args, name) for name in _COSTS if getattr(args, name) is not None}
    if getattr(args, "discount", None):
        if not costs:
            raise ModelError("--discount needs costs: give --repair-cost and --replacement-cost")
        costs["discount"] = _discount(args.discount, log)
    return Costs(**costs) if costs else None


def durations_of(args: argparse.Namespace) -> Durations | None:
    return Durations(args.repair_time, args.pm_time) if args.repair_time or args.pm_time else None


def _build(name: str, lever: Any, count: Any, args: argparse.Namespace) -> Policy:
    if name in _WITHOUT_CYCLES and set(args.policy) <= _WITHOUT_CYCLES:
        warn_unused(args, given(args, "cycles"), f"the policy {name} doesn't count its actions")
    if name == "at-failure":
        return policies.ReplaceAtFailure(count, math.inf if args.interval is None else lever)
    if name == "times":
        return policies.AtTimes(lever, kind=args.pm_kind)
    settings = [lever] if name == "after-last-repair" else [lever, count]
    return POLICIES[name](*settings, kind=args.pm_kind)  # type: ignore[no-any-return]


def fixed_policy(args: argparse.Namespace) -> Policy | None:
    """Build the policy of a forecast or a simulation. By default there is none."""
    *earlier, name = args.policy or ["periodic"]
    dropped = [f"--policy {other}" for other in dict.fromkeys(earlier) if other != name]
    warn_unused(args, dropped, "this command follows one policy, the last")
    if args.interval is None and (name != "at-failure" or args.cycles is None):
        if args.policy or args.cycles:
            needed = "--cycles" if name == "at-failure" else "--interval"
            raise ModelError(f"the policy {name} needs {needed}")
        return None
    count = math.inf if args.cycles is None else parse_choice("--cycles", args.cycles)
    return _build(name, parse_choice("--interval", args.interval), count, args)


def check_pm_kind(args: argparse.Namespace, model: Any, *followed: Policy | None) -> None:
    """Raise if --pm-kind is unknown, and warn if none of the policies `followed` does that PM."""
    if args.pm_kind is None:
        return
    service = policies.Periodic(1, math.inf, kind=args.pm_kind).compile()
    as_belief(model).check_pm_kind(service)
    rules = [policy.compile() for policy in followed if policy]
    if not any(rule.does_pm and rule.pm_kind == service.pm_kind for rule in rules):
        warn_unused(args, ["--pm-kind"], "the policy does no PM of that kind")


def current_policy(args: argparse.Namespace, subject: Subject) -> Policy | None:
    """Build the policy that is followed today. None leaves it to be read from the log."""
    if args.current_interval is None:
        if args.current_cycles is not None:
            raise ModelError("--current-cycles needs --current-interval")
        return None
    cycles = math.inf if args.current_cycles is None else args.current_cycles
    try:
        current = policies.Periodic(args.current_interval, cycles, kind=args.pm_kind)
    except ModelError as error:
        raise ModelError(f"in --current-interval or --current-cycles: {error}") from None
    if current.compile().does_pm and not _knows_pm(args, subject):
        raise ModelError(
            "the current practice has PMs, and the log has none to tell what they do: state that, "
            "as in --pm-effect 'KijimaII(0.3)', or give --current-cycles 1 if each is a replacement"
        )
    return current


def _states_pm(model: Any) -> bool:
    model = without_covariates(model)
    if isinstance(model, ByMode):
        parts = model.models
        return all(map(_states_pm, parts.values() if isinstance(parts, Mapping) else [parts]))
    if isinstance(model, Frailty | Drifting):
        return _states_pm(model.model)
    return bool(getattr(model, "pm", None))


def _knows_pm(args: argparse.Namespace, subject: Subject) -> bool:
    named = subject.model is not None and not subject.averages
    stated = args.pm_effect or (named and _states_pm(as_model(subject.model)))
    return bool(stated or subject.log is None or subject.log.pm_kinds)


def _why_no_pm(args: argparse.Namespace, subject: Subject) -> str:
    if not _knows_pm(args, subject):
        return (
            "The log has no PMs, so it can't tell what a PM does, and this plans replacement "
            "alone. State the effect with --pm-effect, as in --pm-effect 'KijimaII(0.3)'."
        )
    if args.pm is None and args.pm_per_time is None:
        return "No --pm-cost was given, so this plans replacement alone."
    return ""


def _optimal(args: argparse.Namespace, subject: Subject) -> Policy:
    if set(args.policy) == {"optimal"} and (args.interval or args.cycles):
        raise ModelError(
            "the policy optimal finds its own times: leave --interval and --cycles out"
        )
    if args.replacement is None:
        raise ModelError("the policy optimal may replace a system: give --replacement-cost")
    if _knows_pm(args, subject) and args.pm is None and args.pm_per_time is None:
        raise ModelError("the policy optimal may do PM: give --pm-cost")
    return Optimal(kind=args.pm_kind)


def policies_to_search(
    args: argparse.Namespace, subject: Subject
) -> tuple[list[Policy], list[str]]:
    """List the policies to search, and a note if PM had to be left out of them."""
    lever, count = parse_choice("--interval", args.interval), parse_choice("--cycles", args.cycles)
    found, notes = [], []
    if args.repair is None and args.failure is None and args.repair_per_time is None:
        raise ModelError("a plan needs to know what a failure costs: give --repair-cost")
    for name in dict.fromkeys(args.policy or ["periodic"]):
        if name == "optimal":
            found.append(_optimal(args, subject))
            continue
        replaces = name != "after-last-repair" and count != math.inf
        if replaces and args.replacement is None:
            raise ModelError("give --replacement-cost, or --cycles inf to plan PM alone")
        why = _why_no_pm(args, subject) if name != "at-failure" else ""
        if why and replaces and count is None and (name != "times" or lever is None):
            notes = [why]
            found.append(_build(name, [None] if name == "times" else lever, 1, args))
            continue
        found.append(_build(name, lever, count, args))
        does_pm = found[-1].as_cycle().compile().does_pm or (
            name == "at-failure" and args.interval is not None
        )
        if does_pm and args.pm is None and args.pm_per_time is None:
            raise ModelError("this policy does PM: give --pm-cost")
    return found, notes


def policies_to_advise(args: argparse.Namespace, subject: Subject) -> list[Policy] | None:
    """List the policies that the flags ask for. None leaves the choice to `advise`."""
    chosen = args.policy or args.interval or args.cycles or args.pm_kind
    if chosen or (args.pm_effect and gives_costs(args)):
        return policies_to_search(args, subject)[0]
    return None
