"""Open NetCDF files lazily, and refuse those that cannot be trusted."""

from pathlib import Path

import xarray as xr

from xemos.errors import XemosError
from xemos.io import classic, handles
from xemos.io.lazy import with_durations, with_lazy_fields
from xemos.io.verif_format import from_verif

_CLASSIC, _HDF5 = b"CDF", b"\x89HDF"


def is_marked(signature: bytes) -> bool:
    return signature.startswith((_HDF5, *(_CLASSIC + bytes([version]) for version in (1, 2, 5))))


def open_dataset(path: Path, signature: bytes) -> xr.Dataset:
    """Fields come as dask arrays, and labels in memory."""
    if signature[:3] == _CLASSIC and signature[3:4] in b"\1\2\5" and not classic.is_whole(path):
        raise _damaged(path, "it is shorter than its header says")
    try:
        # With no engine named, xarray would import every one that is installed.
        engine = xr.backends.StoreBackendEntrypoint
        stored = xr.open_dataset(
            handles.store_for(path), engine=engine, cache=False, decode_timedelta=False
        )
        ds = with_durations(stored)
    except (ValueError, OverflowError) as error:
        raise XemosError(
            f"'{path}' cannot be decoded: {str(error).split('. ')[0]}. Correct its attributes."
        ) from None
    except OSError as error:
        if signature.startswith((_CLASSIC, _HDF5)):
            raise _damaged(path, str(error.strerror)) from None
        raise XemosError(
            f"'{path}' is not a NetCDF file. Give NetCDF, Zarr, GRIB, Parquet or a text table."
        ) from None
    opened = from_verif(with_lazy_fields(ds, path))
    opened.set_close(stored.close)
    return opened


def _damaged(path: Path, reason: str) -> XemosError:
    return XemosError(f"'{path}' is truncated or damaged ({reason}). Copy or write it again.")
