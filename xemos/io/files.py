"""Find files, and open each by its format."""

import glob
import os
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import xarray as xr

from xemos.errors import XemosError
from xemos.io import netcdf
from xemos.io.formats import grib, zarr_store
from xemos.io.tables import files as tables
from xemos.io.tables.hints import Hints
from xemos.io.tables.text import marked_encoding

PathLike = str | os.PathLike[str]

GRIB_SUFFIXES = (".grib", ".grib1", ".grib2", ".grb", ".grb1", ".grb2")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_NETCDF_SUFFIXES = (".nc", ".nc3", ".nc4", ".cdf", ".h5")


def expand(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    found: dict[Path, Path] = {}
    for given in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        matches = (
            [given] if given.exists() else sorted(map(Path, glob.glob(str(given.expanduser()))))
        )
        if not matches:
            raise XemosError(f"there is no file '{given}'. Check the path.")
        found.update({path.resolve(): path for path in matches})
    if not found:
        raise XemosError("no files were given. Check the pattern that should have found them.")
    return list(found.values())


def open_each(
    paths: PathLike | Iterable[PathLike], hints: Hints | None = None
) -> dict[Path, xr.Dataset]:
    with ExitStack() as on_failure:
        opened = {path: on_failure.enter_context(open_file(path, hints)) for path in expand(paths)}
        on_failure.pop_all()
    return opened


def open_file(path: Path, hints: Hints | None = None) -> xr.Dataset:
    """A file's first bytes count for more than its name."""
    if zarr_store.is_store(path):
        return zarr_store.open_dataset(path)
    try:
        with path.open("rb") as file:
            signature = file.read(8)
    except OSError as error:
        raise XemosError(
            f"cannot read '{path}': {error.strerror}. Give a file, or a Zarr store."
        ) from None
    suffix = path.suffix.lower()
    if not netcdf.is_marked(signature):
        if suffix in GRIB_SUFFIXES or (signature.startswith(b"GRIB") and not _is_text(signature)):
            return grib.open_dataset(path)
        by_content = _is_text(signature) and suffix not in _NETCDF_SUFFIXES
        if by_content or suffix in _TEXT_SUFFIXES or signature.startswith(b"PAR1"):
            return tables.open_dataset(path, signature, hints or Hints())
    return netcdf.open_dataset(path, signature)


def _is_text(signature: bytes) -> bool:
    printable = all(byte >= 32 or byte in b"\t\r\n" for byte in signature)
    return printable or marked_encoding(signature) is not None
