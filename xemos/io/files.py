"""Find files, and open each by its format."""

import glob
import os
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import xarray as xr

from xemos.errors import XemosError
from xemos.io import netcdf

PathLike = str | os.PathLike[str]

# Each has `recognises` and `open_dataset`. The first to recognise a file opens it.
FORMATS = (netcdf,)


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


def open_each(paths: PathLike | Iterable[PathLike]) -> dict[Path, xr.Dataset]:
    with ExitStack() as on_failure:
        opened = {path: on_failure.enter_context(open_file(path)) for path in expand(paths)}
        on_failure.pop_all()
    return opened


def open_file(path: Path) -> xr.Dataset:
    try:
        with path.open("rb") as file:
            signature = file.read(8)
    except OSError as error:
        raise XemosError(f"cannot read '{path}': {error.strerror}. Give a NetCDF file.") from None
    reader = next(reader for reader in FORMATS if reader.recognises(path, signature))
    return reader.open_dataset(path, signature)
