"""The public ways to get data."""

import os
from collections.abc import Iterable, Mapping

import xarray as xr

Path = str | os.PathLike[str]


def open_files(
    paths: Path | Iterable[Path], *, names: Mapping[str, str] | None = None
) -> xr.Dataset:
    """Open NetCDF files lazily as one Dataset.

    `paths` may hold glob patterns. Files may be split by run, lead time, member and variable, and
    are joined by their labels. Open forecasts and separate observations in separate calls.
    """
    from xemos.io import combining, files

    return combining.combine(files.open_each(paths), names or {})


def example(kind: str = "stations", *, seed: int = 0) -> xr.Dataset:
    """Return simulated forecasts and observations in the plain input form.

    `kind` is "stations" (10 sites, a control and 10 perturbed members, a year, 42 h), "distinct"
    (20 sites, 8 distinct members, 120 days, 24 and 48 h) or "grid" (12 by 10 points, 80 days).
    """
    from xemos.io import examples

    return examples.example(kind, seed)
