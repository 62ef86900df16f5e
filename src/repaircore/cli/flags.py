"""The remedies that messages name in Python, put as flags."""

import argparse
import shlex
from typing import Any

from repaircore._remedies import Remedy
from repaircore.cli.log_options import PREFIX, add_log_options


def log_defaults() -> dict[str, Any]:
    """Give the default of each option for reading a log, by its name in the arguments."""
    parser = argparse.ArgumentParser()
    add_log_options(parser)
    return vars(parser.parse_args([]))


# The options whose flag is their own name, besides those for reading a log.
_NAMESAKES = """ahead at at_age before_start cap cycles for horizon merge min_availability paths
    periods pm_effect pm_time repair_time resolution rtol systems uncertainty usage_per_year
    workers"""
_RENAMED = {
    "current": "--current-interval",
    "kind": "--pm-kind",
    "models": "--model",
    "policy": "--interval",
    "rng": "--seed",
}
_OPTIONS = [*(name.removeprefix(PREFIX) for name in log_defaults()), *_NAMESAKES.split()]
# The parser as a whole can't be asked for these, since it imports the commands that use them.
FLAGS = {name: "--" + name.replace("_", "-") for name in _OPTIONS} | _RENAMED


def _flag(name: str, value: object) -> str:
    flag = FLAGS[name]
    if isinstance(value, bool):
        return flag if value else f"--no-{flag[2:]}"
    if name == "where" and isinstance(value, dict):
        return " ".join(_with_value(flag, f"{key}={_joined(x)}") for key, x in value.items())
    if name == "time" and isinstance(value, list):
        return _with_value(flag, _joined(value))
    if isinstance(value, dict):
        value = [f"{key}={'...' if item is ... else item}" for key, item in value.items()]
        if name == "covariates":
            return " ".join(_with_value("--for", pair) for pair in value)
    return _with_value(flag, ",".join(map(str, value)) if isinstance(value, list) else str(value))


def as_flag(remedy: Remedy) -> str:
    """Spell a remedy for the command line. One that has no flag stays as Python has it."""
    option, value = remedy.option, remedy.value
    if option == "costs":
        return "--repair-cost and --replacement-cost"
    if option == "policy" and value is not ...:
        return f"--policy {value}"
    if option not in FLAGS:
        return remedy.in_python()
    return FLAGS[option] if value is ... else _flag(option, value)


def _joined(values: object) -> str:
    items = values if isinstance(values, list) else [values]
    return ",".join(str(item).replace(",", "\\,") for item in items)


def _with_value(flag: str, value: str) -> str:
    return flag + ("=" if value.startswith("-") else " ") + shlex.quote(value)
