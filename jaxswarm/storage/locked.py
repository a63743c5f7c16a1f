"""A file that only one process at a time reads and appends to."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path

from jaxswarm.storage.files import PathLike, replacing

_SYNC_SECONDS = 1.0  # what is written survives a kill at once, and a power cut after a sync

_held: set[int] = set()


def _release_in_child() -> None:
    """Or a forked worker that outlives a killed run would keep its file locked."""
    while _held:
        os.close(_held.pop())


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_release_in_child)


def _is_locked_now(descriptor: int) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # the file system has no locks
        pass
    return True


class LockedFile:
    """It waits up to `patience` seconds for another process to finish with the file."""

    def __init__(self, path: PathLike, patience: float) -> None:
        self._path, self._patience = Path(path).resolve(), patience
        if not self._path.parent.is_dir():
            folder = self._path.parent
            raise FileNotFoundError(f"cannot write {path}: the folder {folder} does not exist")
        self._descriptor, self._synced_at = self._open(), -_SYNC_SECONDS

    def _open(self) -> int:
        deadline = time.monotonic() + self._patience
        flags = os.O_RDWR | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
        while True:
            descriptor = os.open(self._path, flags, 0o666)
            with suppress(FileNotFoundError):  # its holder may have put another in its place
                if _is_locked_now(descriptor) and os.path.samestat(
                    os.fstat(descriptor), os.stat(self._path)
                ):
                    _held.add(descriptor)
                    return descriptor
            os.close(descriptor)
            if time.monotonic() > deadline:
                raise BlockingIOError(
                    f"the checkpoint {self._path} is in use by another run: wait for that to end,"
                    " or name another file"
                )
            time.sleep(0.02)

    def version(self) -> tuple[int, ...]:
        """It changes whenever the file does."""
        status = os.fstat(self._descriptor)
        return status.st_ino, status.st_size, status.st_mtime_ns

    def read(self) -> bytes:
        os.lseek(self._descriptor, 0, os.SEEK_SET)
        return b"".join(iter(lambda: os.read(self._descriptor, 2**24), b""))

    def append(self, content: bytes) -> None:
        """If that fails, as on a full disk, none of it stays."""
        written = 0
        try:
            while written < len(content):
                written += os.write(self._descriptor, content[written:])
            if time.monotonic() - self._synced_at >= _SYNC_SECONDS:
                os.fsync(self._descriptor)
                self._synced_at = time.monotonic()
        except OSError as error:
            with suppress(OSError):
                os.ftruncate(self._descriptor, os.fstat(self._descriptor).st_size - written)
            error.add_note(f"The checkpoint {self._path} holds all that came before.")
            raise

    def replace(self, content: bytes) -> None:
        if sys.platform == "win32":  # it cannot replace an open file
            self.close()
        with replacing(self._path) as file:
            file.write(content)
        self.close()
        self._descriptor = self._open()

    def close(self) -> None:
        if self._descriptor in _held:
            _held.remove(self._descriptor)
            with suppress(OSError):
                os.fsync(self._descriptor)
            os.close(self._descriptor)
        self._descriptor = -1
