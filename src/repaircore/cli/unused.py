"""Warnings about flags that a command accepts, but that had no effect on its answer."""

import argparse
from collections.abc import Iterable

from repaircore.cli.flags import FLAGS, log_defaults
from repaircore.cli.log_options import PREFIX


def warn_unused(args: argparse.Namespace, flags: Iterable[str], why: str) -> None:
    """Keep a warning about these flags, if there are any, for the end of the command."""
    names = " and ".join(flags)
    if names:
        args.unused.append(f"{names} had no effect, since {why}.")


def given(args: argparse.Namespace, *names: str) -> list[str]:
    """List the flags, among the options with these names, that the user gave."""
    found = [name for name in names if getattr(args, name, None) is not None]
    return ["--" + name.replace("_", "-") for name in found]


def given_log_flags(args: argparse.Namespace) -> list[str]:
    """List the flags for reading a log that the user gave."""
    changed = [name for name, default in log_defaults().items() if getattr(args, name) != default]
    return [FLAGS[name.removeprefix(PREFIX)] for name in changed]
