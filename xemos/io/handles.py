"""One handle for each file: HDF5 can crash when a file with strings is open twice."""

import mmap
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4
from weakref import WeakValueDictionary

import netCDF4
from xarray.backends import CachingFileManager
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from xemos.errors import XemosError

_THIS_PROCESS = uuid4().hex


class Handle(CachingFileManager):  # type: ignore[type-arg]
    """Opens its file when that is first read."""

    path: str
    version: tuple[int, int, int]

    @contextmanager
    def raw(self) -> Iterator[Any]:
        """The library's own Dataset, for this thread alone."""
        # On a worker this is the client's lock, under which other handles close, not the module's.
        with self._lock:
            yield _undecoded(self.acquire(needs_lock=False))


_HANDLES: WeakValueDictionary[tuple[int, int], Handle] = WeakValueDictionary()


def handle_for(path: Path) -> Handle:
    """HDF5 knows a file by its inode, whatever its name or age, and so does this."""
    name, identity, status = str(path.resolve()), _identity(path), path.stat()
    version = status.st_mtime_ns, status.st_ctime_ns, status.st_size
    handle = _HANDLES.get(identity)
    moved = handle is not None and _identity(handle.path) != identity
    if handle is not None and (moved or handle.version != version):
        handle.close()  # The next read opens it afresh.
    if handle is None or moved:
        handle = _HANDLES[identity] = Handle(
            _open, name, identity, _THIS_PROCESS, mode="r", lock=NETCDF4_PYTHON_LOCK
        )
        handle.path = name
    handle.version = version
    return handle


@contextmanager
def glimpse(path: Path) -> Iterator[Any]:
    """Like `Handle.raw`, for a short look. Given a path, the library would first read 4 MB."""
    with path.open("rb", buffering=0) as file:
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    with NETCDF4_PYTHON_LOCK, netCDF4.Dataset("glimpse", memory=content) as opened:
        yield _undecoded(opened)


def _undecoded(file: Any) -> Any:
    file.set_auto_maskandscale(False)
    file.set_auto_chartostring(False)
    return file


def _identity(path: str | Path) -> tuple[int, int]:
    try:
        status = os.stat(path)
    except OSError:
        return -1, -1
    return status.st_dev, status.st_ino


def _open(path: str, identity: tuple[int, int], process: str, mode: str) -> Any:
    # A cluster's worker may have its own copy of the file.
    if process == _THIS_PROCESS and _identity(path) != identity:
        raise XemosError(f"'{path}' was replaced or removed after it was opened. Open it again.")
    return netCDF4.Dataset(path, "r")
