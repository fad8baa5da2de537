"""One handle for each file: HDF5 can crash when a file with strings is open twice."""

import os
from pathlib import Path
from typing import Any
from uuid import uuid4
from weakref import WeakValueDictionary

from xarray.backends import CachingFileManager, NetCDF4DataStore
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from xemos.errors import XemosError

_THIS_PROCESS = uuid4().hex


class _Store(NetCDF4DataStore):
    """Can be referred to weakly, unlike its parent."""

    path: str
    version: tuple[int, int, int]


_STORES: WeakValueDictionary[tuple[int, int], _Store] = WeakValueDictionary()


def store_for(path: Path) -> NetCDF4DataStore:
    """HDF5 knows a file by its inode, whatever its name or age, and so does this."""
    name, identity, status = str(path.resolve()), _identity(path), path.stat()
    version = status.st_mtime_ns, status.st_ctime_ns, status.st_size
    store = _STORES.get(identity)
    moved = store is not None and _identity(store.path) != identity
    if store is not None and (moved or store.version != version):
        store.close()  # The next read opens it afresh.
    if store is None or moved:
        manager = CachingFileManager(
            _open, name, identity, _THIS_PROCESS, mode="r", lock=NETCDF4_PYTHON_LOCK
        )
        store = _STORES[identity] = _Store(manager, mode="r")
        store.path = name
    store.version = version
    return store


def _identity(path: str | Path) -> tuple[int, int]:
    try:
        status = os.stat(path)
    except OSError:
        return -1, -1
    return status.st_dev, status.st_ino


def _open(path: str, identity: tuple[int, int], process: str, mode: str) -> Any:
    import netCDF4

    # A cluster's worker may have its own copy of the file.
    if process == _THIS_PROCESS and _identity(path) != identity:
        raise XemosError(f"'{path}' was replaced or removed after it was opened. Open it again.")
    return netCDF4.Dataset(path, "r")
