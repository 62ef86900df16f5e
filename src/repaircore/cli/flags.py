"""The remedies that messages name in Python, put as flags."""

import argparse
import ast
import re
import shlex
from contextlib import suppress
from typing import Any

from repaircore._remedies import Remedy
from repaircore.cli.log_options import PREFIX, add_log_options


def log_defaults() -> dict[str, Any]:
    """Give the default of each option for reading a log, by its name in the arguments."""
    parser = argparse.ArgumentParser()
    add_log_options(parser)
    return vars(parser.parse_args([]))


def _log_keywords() -> list[str]:
    return [name.removeprefix(PREFIX) for name in log_defaults()]


_TAKE_NUMBERS = ["at_age", "cap", "cycles", "min_availability", "resolution", "rng", "rtol"]
_TAKE_NUMBERS += [
    "ahead",
    "horizon",
    "paths",
    "periods",
    "systems",
    "workers",
    "merge",
    "watched_from",
    "usage_per_year",
]
_KEYWORDS = [*_log_keywords(), *_TAKE_NUMBERS, "uncertainty", "before_start"]
# By keyword. The parser as a whole can't be asked, since it imports the commands that call this.
FLAGS = {name: "--" + name.replace("_", "-") for name in _KEYWORDS}
FLAGS |= {"kind": "--pm-kind", "pm": "--pm", "policy": "--interval", "rng": "--seed"}
FLAGS |= {"at": "--at", "current": "--current-interval", "models": "--model"}
FLAGS |= {"repair_time": "--repair-time", "pm_time": "--pm-time", "pm_effect": "--pm-effect"}
FLAGS |= {"for": "--for"}

# The remedies that aren't a keyword with a plain value.
PHRASES = {
    r"(?:costs=)?rc\.Costs\(\.\.\.\)|costs=(?!\w)": "--repair-cost and --replacement-cost",
    r"log\.until\(\.\.\.\)": "--end",
    r"log\.without_pm\(\)": "--events pm=ignore",
    r"(?:durations=)?rc\.Durations\((repair|pm)=\.\.\.\)": r"--\1-time",
    r"durations=(?:rc\.Durations\(\.\.\.\)|(?!\w))": "--repair-time",
    r"pm=rc\.(\w+\([\d.]*\))": r"--pm-effect '\1'",
    r"(out\s+of\s+)covariates=(?![\[{])": r"\1--for",
    r"min_availability\b(?!=)": "--min-availability",
    r"([Uu]se\s+)Periodic(\s+or\s+)ReplaceAtFailure": r"\1--policy periodic\2--policy at-failure",
    r"([Uu]se\s+)(?:rc\.)?ReplaceAtFailure(?!\()": r"\1--policy at-failure",
    r"ReplaceAtFailure(\s+bounds)": r"--policy at-failure\1",
}

_QUOTED = r"""(?:'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+")"""
_LIST = rf"""\[(?:{_QUOTED}|[^]'"])*+]"""
_LITERAL = rf"""{_QUOTED}|True|False|{_LIST}|{{(?:{_QUOTED}|[^}}'"])*+}}"""
_NUMBER = r"n|inf|\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_ENDS = r"(?=[.,;:)]*(?:\s|$))"
_REPEAT = r"(?: \(--[a-z-]+(?: [^\s()]+)?\))?"  # notes in format 1 read gaps=True (--gaps)
_TOKEN = re.compile(
    rf"(?<![^\s(])(?:(?P<phrase>{'|'.join(PHRASES)}){_REPEAT}"
    rf"|(?P<name>{'|'.join(FLAGS)})=(?:(?P<literal>{_LITERAL})|(?P<number>{_NUMBER}))?"
    rf"{_REPEAT}{_ENDS}"
    rf"|--(?:for|events|start|end|watched-from|where)\s[^\s='\"]*=\S*)"  # a flag's own NAME=VALUE
    rf"|(?<!\w){_QUOTED}|(?P<call>\b[A-Z]\w*\()|[()]"
)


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


def _translate(token: re.Match[str]) -> str:
    text, name = token[0], token["name"]
    if phrase := token["phrase"]:
        pattern = next(pattern for pattern in PHRASES if re.fullmatch(pattern, phrase))
        return re.sub(pattern, PHRASES[pattern], phrase)
    if token["literal"]:
        with suppress(SyntaxError, TypeError, ValueError):
            return _flag(name, ast.literal_eval(token["literal"]))
    elif token["number"]:
        return _flag(name, token["number"]) if name in _TAKE_NUMBERS else text
    elif name:
        return FLAGS[name]
    return text


def with_flags(text: str) -> str:
    """`text` for a user of the command line. Quoted text, models and policies stay as they are.

    >>> from repaircore.cli.flags import with_flags
    >>> with_flags('pass on_bad_rows="skip"')
    'pass --on-bad-rows skip'
    """
    depth = 0  # of the parentheses in a printed model or policy

    def replace(token: re.Match[str]) -> str:
        nonlocal depth
        if token["call"] or (depth and token[0] in ("(", ")")):
            depth += -1 if token[0] == ")" else 1
        return token[0] if depth else _translate(token)

    return _TOKEN.sub(replace, text)


def notes_with_flags(data: Any, is_note: bool = False) -> Any:
    """The JSON of a command, with flags in its notes."""
    if isinstance(data, dict):
        return {key: notes_with_flags(x, str(key).endswith("notes")) for key, x in data.items()}
    if isinstance(data, list | tuple):
        return [notes_with_flags(item, is_note) for item in data]
    return with_flags(data) if is_note and isinstance(data, str) else data
