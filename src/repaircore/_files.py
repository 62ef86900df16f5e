"""Write files so that a failure never leaves half of one."""

import errno
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from repaircore.errors import DataError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise now what `atomic_write` would raise after the work, short of a full disk."""
    target = Path(os.path.realpath(path))
    try:
        with suppress(FileNotFoundError):
            target.stat()  # which refuses a name that is too long
        if target.is_dir():
            raise OSError(errno.EISDIR, "it is a folder")
        if not Path(path).exists() or Path(path).is_file():
            tempfile.TemporaryFile(dir=target.parent).close()
        elif not os.access(path, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    except OSError as error:
        raise DataError(f"can't write {path}: {error.strerror}; choose another path") from None


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[TextIO]:
    """Open a UTF-8 file that takes the place of `path` only once it is complete."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if Path(path).exists() and not Path(path).is_file():  # a pipe or device can't be replaced
            with open(path, "w", encoding="utf-8", newline="") as file:
                yield file
            return
        try:
            with open(draft, "x", encoding="utf-8", newline="") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(f"can't write {path}: {error.strerror}; choose another path") from None
