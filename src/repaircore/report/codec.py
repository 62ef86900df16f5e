"""Values to and from what JSON can hold, by a schema. Only its classes can come out of a file.

An object is {"type": its tag, field: ...}. Dicts and non-finite numbers have tags of their own.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import MISSING
from types import UnionType
from typing import Any, NamedTuple, get_args, get_origin

import numpy as np

from repaircore._results import Note
from repaircore.errors import DataError


class Field(NamedTuple):
    """A saved field. One with a `default` is optional, and is left out while it has that value."""

    kind: Any  # a class, a union, or a tuple, list or dict of those
    default: Any = MISSING
    attribute: str = ""  # its name in Python, if that is another
    get: Callable[[Any], Any] | None = None  # if it isn't saved just as the attribute holds it


class Record:
    """How a class is saved. `build` takes the attributes, and raises ValueError on bad ones."""

    def __init__(self, cls: type, build: Callable[..., Any] | None = None, /, **fields: Any):
        self.cls, self.build = cls, build or cls
        self.fields = {k: f if isinstance(f, Field) else Field(f) for k, f in fields.items()}


Schema = Mapping[str, Record]


def encode(value: Any, schema: Schema, path: str) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype != np.float64 or np.isfinite(value).all():  # the long columns of a log
            return value.tolist()
        value = value.tolist()
    for tag, record in schema.items():
        if type(value) is record.cls:
            data = {"type": tag}
            for name, field in record.fields.items():
                part = field.get(value) if field.get else getattr(value, field.attribute or name)
                if field.default is MISSING or part != field.default:
                    data[name] = encode(part, schema, f"{path}.{name}")
            return data
    if isinstance(value, list | tuple):
        return [encode(item, schema, f"{path}[{i}]") for i, item in enumerate(value)]
    if isinstance(value, dict):
        items = {key: encode(item, schema, f"{path}[{key!r}]") for key, item in value.items()}
        return {"type": "dict", "items": items}
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": repr(value)}
    if isinstance(value, str | int | float | None):
        return value
    raise DataError(f"{path} is a {type(value).__qualname__}, a class that repaircore doesn't own")


def decode(data: Any, kind: Any, schema: Schema, path: str) -> Any:
    """Read `data` as a value of `kind`, or raise a DataError that names the field."""
    tag = str(data.get("type")) if isinstance(data, dict) else ""
    if kind is Any:
        kind = bool | int | float | str | list[Any] | dict[str, Any] | object | None
    for option in get_args(kind) if isinstance(kind, UnionType) else [kind]:
        cls, parts = get_origin(option) or option, get_args(option)
        if type(data) is cls and not parts:
            return data
        if cls is float and type(data) is int and abs(data) < 1e308:
            return data
        if cls is float and tag == "float" and data.get("value") in ("inf", "-inf", "nan"):
            return float(data["value"])
        if cls is Note and isinstance(data, str):
            return Note.worded(data, "general", {"text": data})
        if cls in (tuple, list) and isinstance(data, list):
            kinds = parts[:1] * len(data) if cls is list or ... in parts else parts
            if len(kinds) == len(data):
                return cls(decode(x, kinds[i], schema, f"{path}[{i}]") for i, x in enumerate(data))
        if cls is dict and tag == "dict" and isinstance(data.get("items"), dict):
            items = data["items"].items()
            return {key: decode(x, parts[1], schema, f"{path}[{key!r}]") for key, x in items}
        if tag in schema and issubclass(schema[tag].cls, cls):
            return _build(data, schema[tag], schema, path)
    if tag and "type" in data and tag not in (*schema, "dict", "float"):
        raise DataError(f"{path} has the type {tag!r:.40}, which this release doesn't know")
    raise DataError(f"{path} can't be {data!r:.60}")


def _build(data: dict[str, Any], record: Record, schema: Schema, path: str) -> Any:
    unknown = data.keys() - {"type", *record.fields}
    if unknown:
        raise DataError(f"{path}.{min(unknown):.40} is a field that this release doesn't know")
    parts = {}
    for name, field in record.fields.items():
        part = decode(data[name], field.kind, schema, f"{path}.{name}") if name in data else MISSING
        if part is field.default is MISSING:
            raise DataError(f"{path}.{name} is missing")
        parts[field.attribute or name] = field.default if part is MISSING else part
    try:
        return record.build(**parts)
    except (ValueError, TypeError, OverflowError) as error:
        raise DataError(f"{path}: {error}") from None
