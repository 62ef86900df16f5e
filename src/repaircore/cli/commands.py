"""The commands. Each gives two functions: one for its text, and one for its JSON."""

import argparse
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from repaircore._files import atomic_write, check_writable
from repaircore._format import plural
from repaircore._results import plain, table_of
from repaircore.advice.actions import Actions
from repaircore.advice.advising import advise
from repaircore.advice.audit import audit
from repaircore.advice.result import Advice
from repaircore.cli import policy_options
from repaircore.cli.expressions import parse_covariates, parse_moment
from repaircore.cli.log_options import PREFIX
from repaircore.cli.subject import (
    Subject,
    assumptions,
    find_subject,
    listed_models,
    rank_usual,
    read_model,
    read_source,
    wrapped,
)
from repaircore.cli.unused import given, warn_unused
from repaircore.data.log import EventLog, log_columns
from repaircore.data.writer import write_rows
from repaircore.errors import DataError, ModelError
from repaircore.inference.backtesting.backtest import backtest
from repaircore.inference.comparison import compare
from repaircore.inference.fitting.fit import Fit, as_fit, reported_intervals
from repaircore.models.base import as_model
from repaircore.planning.plans import Plan, optimize_policy
from repaircore.report import page
from repaircore.report.layout import Block, blocks_of, note_blocks
from repaircore.report.page.terms import terms_for
from repaircore.report.spreadsheet import check_target, write_table
from repaircore.report.storage import save
from repaircore.report.text.actions import action_blocks
from repaircore.report.text.inference import fit_blocks
from repaircore.simulation.forecasting import forecast
from repaircore.simulation.results import Forecast
from repaircore.simulation.simulate import simulate

T = TypeVar("T")
Output = tuple[Callable[[], list[Block]], Callable[[], dict[str, Any]]]


def _random(args: argparse.Namespace) -> dict[str, Any]:
    return {"rng": args.seed, "workers": args.workers}


def _check_output(args: argparse.Namespace, target: str | None) -> None:
    """Check, before any work, that the target can be written and isn't an input."""
    if target is None:
        return
    check_writable(target)
    models = args.model if isinstance(args.model, list) else [args.model]
    paths = args.log, args.register, getattr(args, PREFIX + "pm"), *models
    for source in filter(os.path.exists, filter(None, paths)):
        if os.path.exists(target) and os.path.samefile(source, target):
            raise DataError(f"{target} is an input of this command: write to another file")


def _preface(subject: Subject) -> list[Block]:
    """Say what was read and what was chosen, which every answer rests on."""
    notes = subject.log.notes if subject.log else ()
    return [*note_blocks(n for n in notes if not n.startswith("Source")), *subject.notes]


def _model_blocks(subject: Subject) -> list[Block]:
    if subject.averages:
        return [*_preface(subject), ""]
    found = subject.model
    shown = (
        fit_blocks(found, reported_intervals(found)) if isinstance(found, Fit) else [repr(found)]
    )
    return [*_preface(subject), *shown, ""]


def _model_data(subject: Subject) -> dict[str, Any]:
    notes = [*(subject.log.notes if subject.log else ()), *subject.notes]
    found = subject.model.to_dict() if isinstance(subject.model, Fit) else None
    data = {"fit": found, "input_notes": notes}
    return data | {"comparison": subject.believed.to_dict()} if subject.averages else data


def run_fit(args: argparse.Namespace) -> Output:
    _check_output(args, args.save or None)
    subject = find_subject(args)
    subject.needed_log  # noqa: B018
    found = as_fit(subject.model)
    if args.save:
        save(found, args.save)

    def data() -> dict[str, Any]:
        ends = reported_intervals(found)
        extra = {"confint": ends.to_dict(), "confint_method": ends.method}
        return found.to_dict() | extra | {"input_notes": _model_data(subject)["input_notes"]}

    return lambda: _model_blocks(subject)[:-1], data


def run_compare(args: argparse.Namespace) -> Output:
    subject = Subject(None, read_source(args)[0])
    log = subject.needed_log
    if not args.model:
        return _with_log(subject, rank_usual(log, args, None))
    models = [wrapped(read_model(text, log), args) for text in args.model]
    return _with_log(subject, compare(log, models, **assumptions(args), **_random(args)))


def _with_log(subject: Subject, result: Any) -> Output:
    notes = {"input_notes": list(subject.needed_log.notes)}
    return lambda: [*_preface(subject), *blocks_of(result)], lambda: result.to_dict() | notes


def _advice(
    args: argparse.Namespace,
    log: EventLog,
    models: Any,
    ahead: Any,
    plans: bool = True,
    **more: Any,
) -> Advice:
    subject = Subject(next(iter(models or ()), None), log)
    current = policy_options.current_policy(args, subject)
    advice = advise(
        log,
        policy_options.costs_of(args, log),
        policy=policy_options.policies_to_advise(args, subject) if plans else None,
        current=current,
        ahead=ahead,
        horizon=args.horizon,
        models=models,
        durations=policy_options.durations_of(args),
        covariates=parse_covariates(args.given),
        rtol=args.rtol,
        **more,
        **assumptions(args),
        **_random(args),
    )
    if not plans:
        flags = given(args, "policy", "interval", "cycles", "currency")
        warn_unused(args, flags, "no costs were given")
    followed = [plan.policy if plan else current for plan in (advice.plan, advice.current)]
    policy_options.check_pm_kind(args, advice.comparison, *followed)
    return advice


def _advice_data(advice: Advice) -> dict[str, Any]:
    actions = advice.actions
    own = plain({"actions": table_of(actions).records(), "action_notes": actions.notes})
    return advice.to_dict() | own | {"input_notes": list(advice.log.notes)}


def run_advise(args: argparse.Namespace) -> Output:
    if args.actions is not None:
        check_target(args.actions)
        _check_output(args, args.actions)
    log = Subject(None, read_source(args)[0]).needed_log
    advice = _advice(args, log, listed_models(log, args), args.ahead)
    actions = advice.actions
    rest = "--actions FILE writes them all"
    written: list[Block] = []
    if args.actions:
        table = table_of(actions)
        write_table(
            args.actions, "Actions", list(table.data), list(zip(*table.data.values(), strict=True))
        )
        written = [f"Wrote {plural(len(actions), 'action')} to {args.actions}."]
        rest = "see the file"

    summary = _with_log(Subject(None, log), replace(advice, actions=Actions(())))[0]
    return lambda: [*summary(), "", *action_blocks(actions, rest=rest), *written], partial(
        _advice_data, advice
    )


def run_backtest(args: argparse.Namespace) -> Output:
    log, saved = read_source(args)
    subject = Subject(None, log)
    models = listed_models(subject.needed_log, args)
    found = backtest(
        saved if models is None else models,
        subject.needed_log,
        at=args.at and [parse_moment(text) for text in args.at],
        level=args.level,
        resolution=args.resolution,
        before_start=args.before_start,
        **_random(args),
    )
    return _with_log(subject, found)


def _bounds_failures(args: argparse.Namespace) -> bool:
    return set(args.policy or ()) == {"at-failure"}


def _averaged(
    args: argparse.Namespace, allow_explosive: bool, work: Callable[[Subject], T]
) -> tuple[Subject, T]:
    """Work on the model named, or else the average; or the best, if the policy doesn't suit all."""
    freezes = getattr(args, "at_age", None) is not None  # the remainder, which only a series has
    subject = find_subject(args, allow_explosive, average=not freezes)
    try:
        return subject, work(subject)
    except ModelError as error:
        if not (subject.averages and (args.policy or args.interval or args.cycles)):
            raise
        why = (
            f"This rests on one model, taken as true, since the average over many failed: {error}."
        )
    subject = find_subject(args, allow_explosive)
    subject.notes.append(why)
    return subject, work(subject)


def _plan(args: argparse.Namespace, subject: Subject) -> Plan:
    costs = policy_options.costs_of(args, subject.log)
    if costs is None:
        raise ModelError("a plan needs costs: give --repair-cost, --pm-cost and --replacement-cost")
    kinds, notes = policy_options.policies_to_search(args, subject)
    plan = optimize_policy(
        subject.believed,
        kinds,
        costs,
        rtol=args.rtol,
        durations=policy_options.durations_of(args),
        horizon=args.horizon,
        at_age=args.at_age,
        min_availability=args.min_availability,
        uncertainty=args.uncertainty,
        covariates=parse_covariates(args.given),
        **_random(args),
    )
    policy_options.check_pm_kind(args, subject.believed, plan.policy)
    return replace(plan, notes=(*notes, *plan.notes))


def run_plan(args: argparse.Namespace) -> Output:
    _check_output(args, args.save or None)
    subject, plan = _averaged(args, _bounds_failures(args), partial(_plan, args))
    if args.save:
        save(plan, args.save)
    return (
        lambda: [*_model_blocks(subject), *blocks_of(plan)],
        lambda: plan.to_dict() | _model_data(subject),
    )


def _forecast(args: argparse.Namespace, subject: Subject) -> Forecast:
    policy = policy_options.fixed_policy(args)
    policy_options.check_pm_kind(args, subject.believed, policy)
    return forecast(
        subject.believed,
        subject.needed_log,
        args.ahead,
        policy=policy,
        costs=policy_options.costs_of(args, subject.log),
        durations=policy_options.durations_of(args),
        periods=args.periods,
        paths=args.paths,
        uncertainty=args.uncertainty,
        cap=args.cap,
        resolution=args.resolution,
        before_start=args.before_start,
        **_random(args),
    )


def run_forecast(args: argparse.Namespace) -> Output:
    subject, found = _averaged(args, args.cap is not None, partial(_forecast, args))
    return (
        lambda: [*_model_blocks(subject), *blocks_of(found)],
        lambda: found.to_dict() | _model_data(subject),
    )


def run_simulate(args: argparse.Namespace) -> Output:
    _check_output(args, args.output or None)
    subject = find_subject(args, allow_explosive=args.cap is not None)
    policy = policy_options.fixed_policy(args)
    policy_options.check_pm_kind(args, subject.model, policy)
    log = simulate(
        subject.model,
        args.horizon,
        systems=args.systems,
        policy=policy,
        covariates=parse_covariates(args.given),
        cap=args.cap,
        **_random(args),
    )
    model = as_model(subject.model)
    data = {"model": repr(model), "systems": log.n_systems, "failures": log.n_failures}
    data |= {"seed": log.seed, "output": args.output}
    if args.output:
        log.to_csv(args.output)
        done = f"Wrote {plural(len(log), 'row')} from {model:.5g} to {args.output}."
        return lambda: [*subject.notes, done], lambda: data
    if not args.json:
        write_rows(log_columns(log), sys.stdout)
    return list, lambda: data | {"log": log.to_dict()}


def _reported_models(args: argparse.Namespace, log: EventLog, saved: Any) -> tuple[Any, list[str]]:
    """Give the models to advise on, and notes on their choice."""
    if args.model or (saved is None and args.at_age is None):
        return listed_models(log, args), []
    subject = find_subject(args, _bounds_failures(args))  # only a series has a remainder to freeze
    return [subject.model], subject.notes


def run_report(args: argparse.Namespace) -> Output:
    _check_output(args, args.output)
    source, saved = read_source(args)
    log = Subject(None, source).needed_log
    terms = terms_for(log, None if log.unit else args.unit, args.currency, args.usage_per_year)
    if isinstance(saved, Fit):
        args.resolution = saved.resolution if args.resolution is None else args.resolution
        args.before_start = args.before_start or saved.before_start
    models, remarks = _reported_models(args, log, saved)
    ahead = terms.year if args.ahead is None and log.origins is None else args.ahead
    limits = {"at_age": args.at_age, "min_availability": args.min_availability}
    advice = _advice(args, log, models, ahead, policy_options.gives_costs(args), **limits)
    checked = audit(log, advice.comparison, advice.seed, args.workers)
    title = args.title or f"Maintenance report: {os.path.basename(args.log)}"
    text = page.render(advice, checked, terms, title, remarks)
    with atomic_write(args.output) as file:
        file.write(text)
    subject = Subject(checked.fit, log, remarks)

    def data() -> dict[str, Any]:
        tests = {"checks": checked.checks, "backtest": checked.backtest}
        found = {name: None if isinstance(x, str) else x.to_dict() for name, x in tests.items()}
        return {"output": args.output} | _advice_data(advice) | _model_data(subject) | found

    return lambda: [*_preface(subject), f"Wrote {args.output}."], data
