"""Name the options of `read_log` in its messages and notes."""

from typing import Any

from repaircore._format import quoted
from repaircore._remedies import Remedy


def remedy(option: str, value: Any = ...) -> Remedy:
    """Name an option of `read_log`. In Python its texts have double quotes, unlike cells shown."""
    return Remedy(option, value, call="" if value is ... else f"{option}={_code(value)}")


def _code(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_code(key)}: {_code(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_code, value))}]"
    if isinstance(value, str):
        return quoted(value)
    return "..." if value is ... else str(value)
