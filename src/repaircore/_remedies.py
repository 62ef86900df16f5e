"""`Remedy`: the option, and the value, that a message tells its reader to give.

A message holds one in an f-string, as in f"pass {Remedy('merge', 0)}". It reads as Python would
have it, unless the command line has asked for its own flags.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True)
class Remedy:
    """A `value` of ... names the option alone. `call` is how Python says it, if no keyword."""

    option: str
    value: Any = ...
    _: KW_ONLY
    call: str = ""

    def in_python(self) -> str:
        if self.call:
            return self.call
        return f"{self.option}={'' if self.value is ... else _literal(self.value)}"

    def __str__(self) -> str:
        return _spelling.get()(self)


def _literal(value: Any) -> str:
    """Write a value as Python code, in which ... stands for what the reader is to fill in."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    return "..." if value is ... else repr(value)


_spelling: ContextVar[Callable[[Remedy], str]] = ContextVar("spelling", default=Remedy.in_python)


@contextmanager
def spelled(spell: Callable[[Remedy], str]) -> Iterator[None]:
    """Word every remedy by this function, in the messages and notes that are made meanwhile."""
    token = _spelling.set(spell)
    try:
        yield
    finally:
        _spelling.reset(token)


# The remedies that several layers name, and that are no plain keyword.
COSTS = Remedy("costs", call="rc.Costs(...)")
WITHOUT_PM = Remedy("events", {"pm": "ignore"}, call="log.without_pm()")
UNTIL = Remedy("end", call="log.until(...)")
PERIODIC = Remedy("policy", "periodic", call="Periodic")
AT_FAILURE = Remedy("policy", "at-failure", call="ReplaceAtFailure")


def durations(name: str = "repair") -> Remedy:
    """Ask for the time that a "repair" or a "pm" takes."""
    return Remedy(f"{name}_time", call=f"durations=rc.Durations({name}=...)")
