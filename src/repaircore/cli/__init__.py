"""The `repaircore` command: arguments in, text or JSON out."""

import io
import json
import math
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from repaircore._remedies import spelled
from repaircore.cli.flags import as_flag
from repaircore.cli.log_options import attach_values
from repaircore.cli.parser import build_parser
from repaircore.errors import RepaircoreError, RepaircoreWarning
from repaircore.report.layout import to_text

__all__ = ["main"]


def _strict(value: Any) -> Any:
    """Turn infinity and NaN into null, since JSON has neither."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _drop_output() -> None:
    """Drop what can't be flushed now, which would fail again as Python exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return 0; or 2 after one line on a mistake; or 130 after Ctrl-C."""
    with spelled(as_flag):
        return _run(argv)


def _run(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name from a log may not fit the terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = build_parser().parse_args(attach_values(sys.argv[1:] if argv is None else argv))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RepaircoreWarning)  # each is a note of its result too
            try:
                blocks, data = args.run(args)
            finally:  # a misreading may be the cause of an error
                for doubt in dict.fromkeys(getattr(args, "warnings", ())):
                    print("Warning:", doubt, file=sys.stderr)
        for warning in dict.fromkeys(args.unused):
            print("Warning:", warning, file=sys.stderr)
        if args.json:
            print(json.dumps(_strict(data()), indent=2, allow_nan=False))
        else:
            text = to_text(blocks())
            print(text, end="\n" if text else "")
        sys.stdout.flush()
    except (RepaircoreError, MemoryError) as error:
        reason = str(error) if isinstance(error, RepaircoreError) else "out of memory: ask for less"
        print("repaircore:", *reason.split(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as head, has seen enough
        _drop_output()
    except OSError as error:  # files have errors of their own, so this is most likely the output
        what = f"use {error.filename}" if error.filename else "write the output"
        print(f"repaircore: can't {what}: {error.strerror or error}", file=sys.stderr)
        _drop_output()
        return 2
    return 0
