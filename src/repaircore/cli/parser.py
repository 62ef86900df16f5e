"""The commands' arguments and help."""

import argparse
import sys
from typing import Any, NoReturn

from repaircore.cli import commands
from repaircore.cli.expressions import MODEL_NAMES, parse_ahead
from repaircore.cli.log_options import add_log_options
from repaircore.cli.policy_options import (
    add_cost_options,
    add_current_options,
    add_policy_options,
    add_search_options,
)
from repaircore.data import datasets
from repaircore.engine.history.rows import BEFORE_START
from repaircore.engine.kernels.config import BUILD, version
from repaircore.errors import ModelError

_COSTS = "--repair-cost 1 --pm-cost 2 --replacement-cost 10"
_COMMANDS = {
    "advise": ("say what to do, what it saves and how sure that is", f"plane7 {_COSTS}"),
    "fit": ("fit a repair model to a log", "halfbeak --model kijima1"),
    "compare": ("rank repair models on a log", "halfbeak"),
    "plan": ("find the cheapest maintenance policy", f"halfbeak {_COSTS}"),
    "forecast": ("forecast each system's failures", "halfbeak --ahead 1000"),
    "backtest": ("set past forecasts beside what happened", "plane7 --at 1500"),
    "simulate": (
        "write a simulated log",
        "--model 'Renewal(Weibull(100, 2))' --horizon 1000 --systems 5 -o log.csv",
    ),
    "report": ("write the advice as a page for a manager", f"halfbeak {_COSTS} -o report.html"),
}
_DEFAULT_MODEL = dict.fromkeys(("fit", "simulate"), "the best by AIC")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ModelError(f"{message}; see {self.prog} --help")

    def exit(self, status: int = 0, message: str | None = None) -> NoReturn:
        sys.stdout.flush()  # so that help which can't be written is an error like any other
        super().exit(status, message)


def _add_common(name: str, parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "log",
        metavar="LOG",
        nargs="?" if name == "simulate" else None,
        help=f"a CSV, TSV or Excel file, a saved fit, or one of {', '.join(datasets.names())}",
    )
    many = name in ("advise", "compare", "backtest", "report")
    default = _DEFAULT_MODEL.get(name, "an average over models")
    add(
        "--model",
        action="append" if many else "store",
        help=f"{', '.join(MODEL_NAMES)}; a model as in 'Renewal(Gamma(shape=2))'; or a saved one"
        + ("; repeat it for each model" if many else f" (default: {default})"),
    )
    if name != "compare":
        add("--pm-effect", metavar="EFFECT", help="what a PM does: perfect, or as 'KijimaII(0.3)'")
    add("--resolution", type=float, metavar="T", help="the width to spread tied failures over")
    add(
        "--before-start",
        choices=BEFORE_START,
        help="what came before a late start, or in a gap (default: unknown)",
    )
    add("--frailty", action="store_true", help="give each system a factor of its own")
    add("--by-mode", action="store_true", help="give each failure mode a model of its own")
    add("--seed", type=int, default=0, help="of the random numbers (default: 0)")
    add("--workers", type=int, metavar="N", help="threads (default: all cores)")
    add("--json", action="store_true", help="print strict JSON; null stands for inf and NaN")


def _add_own(name: str, parser: argparse.ArgumentParser) -> None:
    def add(where: str, *flags: str, **options: Any) -> None:
        if name in where.split():
            parser.add_argument(*flags, **options)

    time, count = {"type": float, "metavar": "T"}, {"type": int, "metavar": "N"}
    add("fit plan", "--save", metavar="FILE", help=f"also write the {name} to this JSON file")
    add(
        "advise forecast report",
        "--ahead",
        type=parse_ahead,
        metavar="WHEN",
        required=name == "forecast",
        help="how far to forecast: a time, a duration like '6 months', a date, or a list of the "
        "periods' ends like 2030-06-30,2030-12-31",
    )
    add(
        "advise", "--actions", metavar="FILE", help="write each system's next action: .csv or .xlsx"
    )
    add("forecast", "--periods", **count, help="equal parts of that time (default: 4)")
    add("forecast", "--paths", **count, help="simulated paths for each system")
    when = "an age or a date to forecast from; repeat it for each (default: up to three)"
    add("backtest", "--at", action="append", metavar="WHEN", help=when)
    share = {"type": float, "metavar": "SHARE", "default": 0.9}
    add("backtest", "--level", **share, help="of the ranges (default: 0.9)")
    add("simulate", "--horizon", **time, required=True, help="how long each system runs")
    add("simulate", "--systems", **count, default=1, help="how many (default: 1)")
    add("forecast simulate", "--cap", **count, help="stop a system at this many failures")
    add("simulate", "-o", "--output", metavar="FILE", help="the CSV file (default: print it)")
    add("report", "-o", "--output", metavar="FILE", default="report.html", help="the HTML file")
    doubt = "allow for the uncertainty of the fit, by a bootstrap"
    add("plan forecast", "--uncertainty", action="store_true", help=doubt)
    add(
        "report",
        "--uncertainty",
        action="store_true",
        help="not needed: a report always allows for it",
    )
    add("report", "--title", metavar="TEXT", help="the heading (default: from the log's name)")
    add("report", "--currency", metavar="SIGN", help="of the costs, as in $ or EUR")
    usage = "what one system runs in a year, in the log's unit, for a yearly saving"
    add("report", "--usage-per-year", **time, help=usage)
    given = {"dest": "given", "action": "append", "metavar": "NAME=VALUE"}
    add(
        "advise plan simulate report",
        "--for",
        **given,
        help="a covariate's value; repeat it for each",
    )
    plans = name in ("advise", "plan", "report")
    if plans or name == "forecast":
        add_cost_options(parser, plans)
    if plans:
        add_search_options(parser, 1e-3 if name == "plan" else 2e-3, limits=name != "advise")
    if plans or name in ("forecast", "simulate"):
        add_policy_options(parser, searches=plans)
    if name in ("advise", "report"):
        add_current_options(parser)


def build_parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter}
    style["allow_abbrev"] = False  # so that a new flag never breaks a script
    parser = _Parser(
        prog="repaircore",
        description="Fit, forecast and plan the maintenance of repairable systems.",
        epilog=f"example:\n  repaircore advise {_COMMANDS['advise'][1]}",
        **style,
    )
    parser.add_argument("--version", action="version", version=f"repaircore {version()} ({BUILD})")
    choices = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, (summary, example) in _COMMANDS.items():
        epilog = f"example:\n  repaircore {name} {example}"
        description = f"{summary[0].upper()}{summary[1:]}."
        own = choices.add_parser(
            name, help=summary, description=description, epilog=epilog, **style
        )
        own.usage = f"%(prog)s {'[LOG]' if name == 'simulate' else 'LOG'} [options]"
        own.set_defaults(run=getattr(commands, f"run_{name}"), unused=[])
        _add_common(name, own)
        _add_own(name, own)
        add_log_options(own)
    return parser
