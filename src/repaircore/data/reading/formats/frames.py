"""Open frames of pandas, Polars and Arrow, Parquet files, dicts of columns and lists of times."""

from collections.abc import Mapping, Sequence
from datetime import MAXYEAR, MINYEAR
from importlib.util import find_spec
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from repaircore._format import listing, show
from repaircore._results import Note
from repaircore.data.reading.formats.tables import SourceTable, check_size, headerless
from repaircore.data.reading.vocabulary import role_of
from repaircore.errors import DataError

_RUN_SHARE = 0.3  # row numbers repeat after a concat, but seldom on neighbouring rows as ids do


class Columns(Sequence[NDArray[Any]]):
    """Columns that become arrays when first used, so that the others may be of any type."""

    def __init__(self, columns: list[Any]) -> None:
        self.columns = columns
        self.arrays: dict[int, NDArray[Any]] = {}

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, j: Any) -> Any:
        if j not in self.arrays:
            self.arrays[j] = _array(self.columns[j])
        return self.arrays[j]


def _library(value: Any) -> str:
    """Name the library of frames that a value comes from, or give ""."""
    for kind in type(value).__mro__:
        name = kind.__module__.partition(".")[0]
        if name in ("pandas", "polars", "pyarrow"):
            return name
    return ""


def _from_arrow(column: Any) -> list[Any]:
    """List an Arrow column's cells. A date that Python can't hold becomes text, a bad cell."""

    def convert(cell: Any) -> Any:
        try:
            return cell.as_py()
        except (OverflowError, ValueError):
            return "a date out of range"

    try:
        return column.to_pylist()
    except (OverflowError, ValueError):
        return list(map(convert, column))


def _cells(values: Any) -> Any:
    """Make a column an array, or a list where NumPy would round integers or lose a zone."""
    library = _library(values)
    if library == "polars":
        kind = values.dtype
        plain = kind.is_float() or (kind.is_temporal() and not getattr(kind, "time_zone", None))
        whole = kind.is_integer() and not values.null_count() and "128" not in str(kind)
        if plain or whole:
            return values.to_numpy()
        if kind.is_temporal() and not values.dt.year().is_between(MINYEAR + 1, MAXYEAR).all():
            return values.dt.to_string("%Y-%m-%d %H:%M:%S%.f%:z").to_list()
        return values.to_list()
    if library == "pyarrow":
        from pyarrow import types

        kind = values.type
        naive = types.is_timestamp(kind) and not kind.tz
        plain = naive or types.is_floating(kind) or types.is_duration(kind)
        whole = types.is_integer(kind) and not values.null_count
        return np.asarray(values) if plain or whole else _from_arrow(values)
    if library == "pandas" and not isinstance(values.dtype, np.dtype):
        return np.asarray(values if values.dtype.kind == "f" else values.astype(object))
    if np.ma.isMaskedArray(values):
        return values.tolist()
    return np.asarray(values) if hasattr(values, "__array__") else values


def _array(values: Any) -> NDArray[Any]:
    cells = _cells(values)
    if not isinstance(cells, np.ndarray) or cells.ndim != 1:
        cells = np.fromiter(cells, object)
    if cells.dtype.kind in "SUT":
        return (cells.astype(str) if cells.dtype.kind == "S" else cells).astype(object)
    if cells.dtype == object and any(kind.__hash__ is None for kind in set(map(type, cells))):
        return np.fromiter((Nested(c) if type(c).__hash__ is None else c for c in cells), object)
    return cells


class Nested:
    """A cell that holds a list, a dict or the like. It is refused only in a column that is used."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __str__(self) -> str:
        return str(self.value)


class Frame(SourceTable):
    """The columns of a frame or a dict, whose cells may be of any type."""

    def batches(self, needed: Sequence[int], spare: Sequence[int]) -> Any:
        for j in needed:
            if self.columns[j].dtype == object and Nested in set(map(type, self.columns[j])):
                row = list(map(type, self.columns[j])).index(Nested) + 1
                raise DataError(
                    f"row {row}: column {show(self.header[j])} holds a list or the like; give one "
                    "value a cell"
                )
        return super().batches(needed, spare)


def _not_flat(name: object) -> DataError:
    return DataError(
        f"{show(name)} isn't a flat list of values; pass a path, a frame, a dict of columns "
        "or a list of times"
    )


def _sized(name: object, values: Any) -> Any:
    scalar = isinstance(values, str | bytes | Mapping | set) or getattr(values, "ndim", 1) == 0
    if scalar or not hasattr(values, "__iter__"):
        raise _not_flat(name)
    return values if hasattr(values, "__len__") else list(values)


def _index_columns(
    source: Any, names: list[Any], given: Mapping[str, Any], notes: list[Note]
) -> list[tuple[Any, Any]]:
    """Find the levels of a pandas index that hold more than the numbers of the rows."""
    index = source.index
    pairs = []
    taken = {role_of(str(name), given) for name in [*names, *index.names] if name is not None}
    wanted = given.get("system") is None and "system" not in taken
    for k, name in enumerate(index.names):
        level = index.get_level_values(k)
        if name is not None:
            # set_index(drop=False) leaves a copy among the columns.
            if name not in names or not _is_copy(level, source, name):
                pairs.append((name, level))
            continue
        if given.get("system") is False and level.dtype.kind != "M":
            continue
        outer = k < index.nlevels - 1
        if wanted and (index.nlevels == 2 if outer else index.nlevels == 1 and _names_rows(level)):
            pairs.append(("system", level))
            notes.append(Note("system_from_index"))
            wanted = False
        elif outer or (level.dtype.kind not in "iu" and source.ndim == 2) or _in_runs(level):
            pairs.append(("index" if index.nlevels == 1 else f"level_{k}", level))
        elif "index" in (given.get("system"), given.get("time")) and "index" not in names:
            pairs.append(("index", level))
    return pairs


def _is_copy(level: Any, source: Any, name: Any) -> bool:
    column = source if source.ndim == 1 else source[[name]].iloc[:, 0]
    return bool(level.astype(object).equals(column.set_axis(column).index.astype(object)))


def _names_rows(level: Any) -> bool:
    return level.inferred_type in ("string", "categorical") and not level.is_unique


def _in_runs(level: Any) -> bool:
    return not level.is_unique and bool(np.mean(level[1:] == level[:-1]) > _RUN_SHARE)


def _with_index(table: Any) -> Any:
    """Turn an Arrow table back into its pandas frame, if that had an unnamed index."""
    if "__index_level_0__" not in table.column_names or not find_spec("pandas"):
        return table
    try:
        return table.to_pandas(integer_object_nulls=True)
    except (OverflowError, ValueError):  # a date out of range: the index stays a column
        return table


def from_memory(source: Any, given: Mapping[str, Any]) -> SourceTable:
    library = _library(source)
    time = given.get("time") if isinstance(given.get("time"), str) else None
    notes: list[Note] = []
    if library == "polars" and hasattr(source, "collect"):
        source = source.collect()
    elif library == "pyarrow" and hasattr(source, "read_all"):
        source = source.read_all()
    if library == "pyarrow" and hasattr(source, "column_names"):
        source = _with_index(source)
        library = _library(source)
    pairs: list[tuple[Any, Any]] | None = None
    if library == "pandas" and hasattr(source, "reset_index"):
        own = (
            list(source.items()) if source.ndim == 2 else [(source.name or time or "time", source)]
        )
        levels = _index_columns(source, [name for name, _ in own], given, notes)
        pairs = levels + own if levels or source.ndim == 2 else None
    elif isinstance(source, Mapping) or (hasattr(source, "items") and hasattr(source, "columns")):
        pairs = [(name, _sized(name, values)) for name, values in source.items()]
    elif hasattr(source, "get_columns"):
        pairs = [(column.name, column) for column in source.get_columns()]
    elif library == "pyarrow" and hasattr(source, "column_names"):
        pairs = list(zip(source.column_names, source.columns, strict=True))
    elif isinstance(source, np.ndarray) and source.dtype.names:
        pairs = [(name, source[name]) for name in source.dtype.names]
    if pairs is None:
        times = _array(_sized(type(source).__name__, source))
        if len(times) and isinstance(times[0], Nested | tuple):
            raise _not_flat(type(source).__name__)
        table = SourceTable([time or getattr(source, "name", None) or "time"], [times])
        table.is_list = True
        return table
    if not pairs:
        raise headerless([])
    if len({len(column) for _, column in pairs}) > 1:
        sizes = (f"{show(name)} has {len(column)}" for name, column in pairs)
        raise DataError(f"the columns differ in length ({listing(sizes)}); make them match")
    table = Frame([name for name, _ in pairs], Columns([column for _, column in pairs]))
    table.notes += notes
    return table


def from_parquet(file: BinaryIO, given: Mapping[str, Any]) -> SourceTable:
    if not (find_spec("pyarrow") or find_spec("polars")):
        raise DataError("Parquet files need the parquet extra: pip install pyarrow")
    try:
        if find_spec("pyarrow"):
            from pyarrow.parquet import ParquetFile

            # In nanoseconds, the years of Spark's and Hive's time stamps would wrap round.
            stored = ParquetFile(file, coerce_int96_timestamp_unit="us")
            groups = map(stored.metadata.row_group, range(stored.num_row_groups))
            check_size(sum(group.total_byte_size for group in groups))
            frame = stored.read(use_threads=False)
        else:
            import polars

            frame = polars.read_parquet(file)
    except DataError:
        raise
    except Exception as error:  # each library has errors of its own
        raise DataError(
            f"the file isn't readable Parquet ({show(error)}); export it again"
        ) from None
    return from_memory(frame, given)
