"""Open whatever `read_log` is given as a table."""

import io
import os
import stat
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO

from repaircore.data.reading.formats.delimited import Delimited
from repaircore.data.reading.formats.frames import from_memory, from_parquet
from repaircore.data.reading.formats.tables import SourceTable, check_size
from repaircore.data.reading.formats.workbooks import COMPOUND, ZIP, from_workbook
from repaircore.errors import DataError

_FOREIGN = {
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
}


@contextmanager
def open_table(
    source: Any,
    given: Mapping[str, Any],
    encoding: str | None,
    decimal: str | None,
    sheet: str | None,
    sheet_option: str = "sheet",
) -> Iterator[SourceTable]:
    """Open a table until the block ends. `sheet_option` is the option that names its sheet."""
    is_path = isinstance(source, str | os.PathLike)
    if not (is_path or isinstance(source, bytes | bytearray) or hasattr(type(source), "read")):
        yield from_memory(source, given)
        return
    try:
        with ExitStack() as stack:
            if is_path:
                if "\0" in os.fsdecode(source):
                    raise DataError("the path holds a NUL character; give the name of a file")
                file = stack.enter_context(open(os.path.expanduser(source), "rb"))
                status = os.fstat(file.fileno())
                check_size(status.st_size)
                seekable: BinaryIO = file if stat.S_ISREG(status.st_mode) else _buffer(file)
            else:
                seekable = _buffer(source if hasattr(source, "read") else io.BytesIO(source))
                encoding = "utf-8" if isinstance(source, io.TextIOBase) else encoding
            head = seekable.read(4)
            seekable.seek(0)
            for mark, kind in _FOREIGN.items():
                if head.startswith(mark):
                    raise DataError(f"the file is {kind}; save the log as plain CSV or .xlsx")
            if head in (ZIP, COMPOUND):
                yield from_workbook(seekable, given, sheet, sheet_option)
            elif head == b"PAR1":
                yield from_parquet(seekable, given)
            else:
                yield Delimited(seekable, given, encoding, decimal)
    except OSError as error:
        name = os.fsdecode(source)[:200] if is_path else "the file"
        raise DataError(f"can't read {name}: {error.strerror or error}; check the path") from None


def _buffer(file: Any) -> BinaryIO:
    buffer = io.BytesIO()
    try:
        while True:
            chunk = file.read(1 << 20)
            if not chunk:
                break
            buffer.write(chunk.encode() if isinstance(chunk, str) else chunk)
            check_size(buffer.tell())
    except DataError:
        raise
    except ValueError as error:
        raise DataError(f"can't read the open file ({error}); pass its path instead") from None
    buffer.seek(0)
    return buffer
