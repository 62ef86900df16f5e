"""The flags that say how to read a log, shared by every command that takes one."""

import argparse
import contextlib
import os
import re
import warnings
from collections.abc import Sequence
from typing import Any

from repaircore._format import show
from repaircore.data import datasets
from repaircore.data.log import EventLog
from repaircore.data.reading.reader import read_log
from repaircore.errors import DataError, RepaircoreWarning

PREFIX = "read_"  # keeps a keyword such as pm apart from the other flags' names
_AS_GIVEN = "time system event gaps unit on_bad_rows dayfirst decimal encoding sheet"
_AS_GIVEN += " grouped epoch merge fill_down wide register entry downtime"
_PREFIXED = "mode cost count pm"


def add_log_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each option of `read_log`."""
    add = parser.add_argument_group("reading the log").add_argument
    add("--time", metavar="COLUMN", help="the column of ages or dates, or DATE,CLOCK to join two")
    for role, holds, without in (
        ("system", "system ids", "all rows are of one system"),
        ("event", "events", "every row is a failure"),
    ):
        add(f"--{role}", metavar="COLUMN", help=f"the column of {holds}")
        add(f"--no-{role}", dest=role, action="store_const", const=False, help=without)
    add(
        "--events",
        action="append",
        metavar="CODE=EVENT,...",
        help='what codes mean, as in "PM01=failure,PM02=pm,*=ignore"; the events are failure, pm, '
        "pm:<kind>, replacement, start, end and ignore",
    )
    for keyword, dest, holds, without in (
        ("mode", PREFIX + "mode", "failure modes", ""),
        ("cost", PREFIX + "cost", "each event's cost", "leave a column called cost unread"),
        ("downtime", "downtime", "each event's down time", "leave a column of that name unread"),
        ("count", PREFIX + "count", "how many failures a row stands for", "each row is one event"),
        ("entry", "entry", "where each row's interval begins", "the rows aren't intervals"),
    ):
        add(f"--{keyword}", dest=dest, metavar="COLUMN", help=f"the column of {holds}")
        if without:
            add(f"--no-{keyword}", dest=dest, action="store_const", const=False, help=without)
    add(
        "--grouped",
        action=argparse.BooleanOptionalAction,
        help="whether counted failures came at unknown times since the row before",
    )
    add("--covariates", action="append", metavar="COLUMN,...", help="columns to keep")
    add("--categories", action="append", metavar="COLUMN,...", help="columns to keep as categories")
    add(
        "--change",
        action="append",
        metavar="NAME=WHEN[@SYSTEM,...]",
        help="a modification made at this date or age, to every system or to those named",
    )
    add(
        "--gaps",
        action=argparse.BooleanOptionalAction,
        help="whether each time is the gap since the system's row before",
    )
    add("--unit", help="what dates are counted in (default: days), or the unit of the numbers")
    add("--epoch", choices=("unix", "excel"), help="numbers in the time column are such dates")
    for flag, when in (
        ("--start", "the date at age zero"),
        ("--end", "the date or age at which watching ended"),
        ("--watched-from", "the date or age at which watching began"),
    ):
        add(flag, action="append", metavar="WHEN", help=f"{when}, a column, or SYSTEM=WHEN,...")
    add(
        "--where",
        action="append",
        metavar="COLUMN=VALUE,...",
        help="keep the rows with these values",
    )
    add("--merge", type=float, metavar="T", help="failures within this time of each other are one")
    for keyword, meaning in (
        ("epoch", "numbers are ages"),
        ("merge", "tied failures are distinct"),
    ):
        add(f"--no-{keyword}", dest=keyword, action="store_const", const=False, help=meaning)
    add("--no-where", dest="where", action="store_const", const=[], help="keep cancelled orders")
    add("--fill-down", action="store_true", help="a blank system is that of the row above")
    add("--wide", choices=("columns", "rows"), help="each holds one system's failure times")
    add("--pm", dest=PREFIX + "pm", metavar="TABLE", help="a file or a sheet of services")
    add("--register", metavar="TABLE", help="a file or a sheet with a row for each system")
    add(
        "--on-bad-rows",
        choices=("error", "skip"),
        default="error",
        help="stop at a row that can't be read (the default), or drop and count it",
    )
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 03/04/2021 is 3 April")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="the code page of a file that isn't Unicode")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")


def _pairs(flag: str, texts: list[str], example: str) -> dict[str, str]:
    """Split "a=1,b=2". A value ends at the first comma, unless no other pair follows it."""
    pairs: dict[str, str] = {}
    for text in texts:
        if "=" not in text:
            raise DataError(f"{flag} got {text!r}; write it as in {flag} {example}")
        for key, value in re.findall(r"([^=]*)=([^=]*$|[^,]*),?", text.rstrip(", ")):
            if pairs.setdefault(key.strip(), value.strip()) != value.strip():
                raise DataError(f"{flag} gives {key.strip()!r} two values; keep one")
    return pairs


def _limit(flag: str, texts: list[str] | None) -> list[Any]:
    pairs = _pairs(flag, [text for text in texts or () if "=" in text], "A=2021-03-04")
    return [*(text for text in texts or () if "=" not in text), *([pairs] if pairs else [])]


def _items(text: str) -> list[str]:
    """Split at each comma that has no backslash before it."""
    return [item.replace("\\,", ",").strip() for item in re.split(r"(?<!\\),", text)]


def _where(texts: list[str]) -> dict[str, list[str]]:
    """Split "Status=Closed,Done,Site=A", in one flag or in several."""
    tests: dict[str, list[str]] = {}
    for text in texts:
        if "=" not in text:
            raise DataError(f"--where got {text!r}; write it as in --where Status=Closed")
        name, _, values = text.partition("=")
        for i, value in enumerate(_items(values)):
            if i and "=" in value:
                name, _, value = value.partition("=")
            tests.setdefault(name.strip(), []).append(value)
    return tests


def _with_changes(log: EventLog, texts: list[str]) -> EventLog:
    """Add each "NAME=WHEN" or "NAME=WHEN@A,B". A name may come again, for other systems."""
    times: dict[str, dict[str | None, Any]] = {}  # by name and system; None stands for all
    for text in texts:
        found = re.fullmatch(r"\s*([^=]+?)\s*=\s*([^@]+?)\s*(?:@(.+))?", text)
        if not found:
            raise DataError(
                f"--change got {text!r}; write it as in --change seal=2023-07-01, or "
                "seal=2023-07-01@A,B for some systems"
            )
        name, when, systems = found.groups()
        with contextlib.suppress(ValueError):
            when = float(when)
        own = times.setdefault(name, {})
        for system in _items(systems) if systems else [None]:
            if own.setdefault(system, when) != when or (None in own and len(own) > 1):
                raise DataError(f"--change gives {name!r} twice for one system; keep one")
    for name, own in times.items():
        if len(set(own.values())) > 1:
            log = log.with_change(name, own)
        else:
            named = None if None in own else list(own)
            log = log.with_change(name, next(iter(own.values())), systems=named)
    return log


def attach_values(argv: Sequence[str]) -> list[str]:
    """Join --events to a value such as -1=failure, which argparse would take for a flag."""
    joined: list[str] = []
    for word in argv:
        if joined and joined[-1] in ("--events", "--where") and re.match(r"-(?!-\w).*=", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def load_log(source: str, args: argparse.Namespace) -> EventLog:
    """Read the file `source` or, if there is none, the bundled data set of that name.

    The reader's warnings are added to `args.warnings`.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RepaircoreWarning)
        log = _with_changes(_read(source, args), args.change or [])
    doubts = [str(w.message) for w in caught if issubclass(w.category, RepaircoreWarning)]
    args.warnings = [*getattr(args, "warnings", ()), *doubts]
    return log


def _read(source: str, args: argparse.Namespace) -> EventLog:
    options: dict[str, Any] = {name: getattr(args, name) for name in _AS_GIVEN.split()}
    for name in ("covariates", "categories"):
        listed = ",".join(getattr(args, name) or ()).split(",")
        options[name] = [column.strip() for column in listed if column.strip()]
    options["events"] = args.events and _pairs("--events", args.events, "PM01=failure,PM02=pm")
    options |= {name: getattr(args, PREFIX + name) for name in _PREFIXED.split()}
    for name in ("start", "end", "watched_from"):
        options[name] = _limit("--" + name.replace("_", "-"), getattr(args, name))
    options["where"] = None if args.where is None else _where(args.where) or False
    if source in datasets.names() and not os.path.isfile(source):
        return read_log(datasets.load(source), **options)
    if not os.path.exists(os.path.expanduser(source)):
        raise DataError(
            f"there is no file {source!r}; check the path, or name a bundled data set: "
            + ", ".join(datasets.names())
        )
    try:
        return read_log(source, **options)
    except DataError as error:  # one column's name may hold a comma, so that is tried first
        pair = _items(args.time or "")
        if len(pair) != 2 or not str(error).startswith(f"no column is called {show(args.time)}"):
            raise
    options["time"] = pair
    return read_log(source, **options)
