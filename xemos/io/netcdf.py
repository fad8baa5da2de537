"""Open NetCDF files lazily, and refuse those that cannot be trusted."""

from collections.abc import Hashable
from pathlib import Path

import xarray as xr
from dask.base import tokenize

from xemos.conventions.missing import LIMITS, mask_invalid
from xemos.conventions.vocabulary import COORDINATES
from xemos.errors import XemosError
from xemos.io import classic, handles
from xemos.io.sources import SOURCES, Source
from xemos.io.verif_format import from_verif

_CLASSIC, _HDF5 = b"CDF", b"\x89HDF"
_CHUNK_BYTES = 2**26


def recognises(path: Path, signature: bytes) -> bool:
    """The library knows best, so it is offered every file that no other format claims."""
    return True


def open_dataset(path: Path, signature: bytes) -> xr.Dataset:
    """Fields come as dask arrays, and labels in memory."""
    if signature[:3] == _CLASSIC and signature[3:4] in b"\1\2\5" and not classic.is_whole(path):
        raise _damaged(path, "it is shorter than its header says")
    try:
        stored = xr.open_dataset(handles.store_for(path), cache=False, decode_timedelta=False)
        ds = _with_durations(stored)
    except (ValueError, OverflowError) as error:
        raise XemosError(
            f"'{path}' cannot be decoded: {str(error).split('. ')[0]}. Correct its attributes."
        ) from None
    except OSError as error:
        if signature.startswith((_CLASSIC, _HDF5)):
            raise _damaged(path, str(error.strerror)) from None
        cure = "Convert GRIB with cfgrib first." if b"GRIB" in signature else "Give a NetCDF file."
        raise XemosError(f"'{path}' is not a NetCDF file. {cure}") from None
    for variable in ds.coords.variables.values():
        variable.load()
    fields = {
        name: ds[name].variable.chunk(_chunks(ds[name].variable), name=_token(path, name))
        for name in ds.data_vars
        if ds[name].ndim and ds[name].dtype.kind in "iuf" and not _is_bounds(ds, name)
    }
    for name, field in fields.items():
        # Whole numbers may be labels, so they become floats only if they are read as data.
        if field.dtype.kind == "f" or field.attrs.keys() & set(LIMITS):
            fields[name] = mask_invalid(field)
        fields[name].encoding[SOURCES] = (Source(str(path)),)
    opened = from_verif(ds.assign(fields))
    opened.set_close(stored.close)
    return opened


def _with_durations(ds: xr.Dataset) -> xr.Dataset:
    """Decode what was saved as a timedelta. Versions of xarray differ on the rest."""
    decoded = {}
    for name, variable in ds.variables.items():
        if str(variable.attrs.get("dtype")).startswith("timedelta64"):
            alone = xr.decode_cf(
                xr.Dataset({"_": variable.to_base_variable()}), decode_timedelta=True
            )
            decoded[name] = alone.variables["_"]
            decoded[name].attrs.pop("dtype", None)
    return ds.assign(decoded)


def _damaged(path: Path, reason: str) -> XemosError:
    return XemosError(f"'{path}' is truncated or damaged ({reason}). Copy or write it again.")


def _token(path: Path, name: object) -> str:
    status = path.stat()
    version = status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_size
    return f"open-{tokenize(str(path.resolve()), version, name)}"


def _is_bounds(ds: xr.Dataset, name: object) -> bool:
    return any(variable.attrs.get("bounds") == name for variable in ds.coords.variables.values())


def _chunks(variable: xr.Variable) -> dict[Hashable, int]:
    """Split the outermost dimensions, which are the cheapest to read in parts, but not members."""
    chunks, excess = dict(variable.sizes), variable.nbytes / _CHUNK_BYTES
    members = (COORDINATES["member"].plain, *COORDINATES["member"].names.split())
    for dim, size in variable.sizes.items():
        if excess > 1 and str(dim).lower() not in members:
            chunks[dim] = max(int(size / excess), 1)
            excess *= chunks[dim] / size
    return chunks
