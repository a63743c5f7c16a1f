"""Writing files so that a failure or a kill never leaves half of one."""

import os
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete and on disk."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {target.parent} does not exist")
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    with _writing_in(target.parent):
        try:
            with partial.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, partial)
            os.replace(partial, target)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def _writing_in(folder: Path) -> Iterator[None]:
    """Clears away what killed writers have left, and at the end puts the new name on disk.

    Each writer holds a shared lock on the folder, which ends with its process. So whoever gets the
    exclusive one knows that no partial file is in use.
    """
    if sys.platform == "win32":  # it cannot open a folder, and refuses to delete an open file
        _remove_partial_files(folder)
        yield
        return
    import fcntl

    with ExitStack() as cleanup:
        try:
            descriptor = os.open(folder, os.O_RDONLY)
        except PermissionError:  # a folder that can be written to, but not listed
            descriptor = None
        if descriptor is not None:
            cleanup.callback(os.close, descriptor)
            with suppress(OSError):  # someone is writing, or the file system has no locks
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                _remove_partial_files(folder)
            _lock_shared(descriptor)
        yield
        if descriptor is not None:
            with suppress(OSError):  # not every file system can sync a folder
                os.fsync(descriptor)


def _lock_shared(descriptor: int) -> None:
    """It waits only briefly: another program may hold the folder's lock for its own reasons."""
    import fcntl

    for _ in range(100):
        try:
            return fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.002)
        except OSError:  # the file system has no locks
            return


def _remove_partial_files(folder: Path) -> None:
    for partial in folder.glob(f".{'[0-9a-f]' * 32}.partial"):
        with suppress(OSError):
            partial.unlink()


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())
