"""Open the files that a command was given."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from xemos.errors import XemosError, listing
from xemos.io import combining, files


class Inputs(NamedTuple):
    forecasts: xr.Dataset
    obs: xr.Dataset | None
    paths: list[Path]

    def labels(self, name: str, usage: str) -> xr.DataArray:
        """A variable of region labels, from either side."""
        for ds in self.forecasts, self.obs:
            if ds is not None and name in ds.variables:
                return ds[name]
        raise XemosError(
            f"{usage} a variable of region labels, but the files have no such variable as "
            f"'{name}'. They have {listing(self.forecasts.variables, 20)}."
        )


def open_inputs(
    paths: Iterable[Path], obs: Sequence[Path], names: Mapping[str, str], missing: Sequence[float]
) -> Inputs:
    return join_inputs(files.open_each(paths), obs, names, missing)


def join_inputs(
    given: combining.Files, obs: Sequence[Path], names: Mapping[str, str], missing: Sequence[float]
) -> Inputs:
    """Files with no members are observations, whether or not `--obs` names them."""
    truth = dict(files.open_each(obs)) if obs else {}
    forecasts, more = combining.split_observations(given, names)
    truth.update(more)
    ds, observed = (
        masked(combining.combine(side, names), missing) if side else None
        for side in (forecasts, truth)
    )
    assert ds is not None
    return Inputs(ds, observed, [*given, *truth])


def masked(ds: xr.Dataset, missing: Sequence[float]) -> xr.Dataset:
    for name, field in ds.data_vars.items():
        for value in missing if field.chunks else ():
            tolerance = 1e-3 if abs(value) > 1e19 else 1e-6  # 9.97e36 is short for NetCDF's own.
            absent = (
                np.isinf(field) if np.isinf(value) else abs(field - value) <= tolerance * abs(value)
            )
            ds = ds.assign({name: ds[name].where(~absent).assign_attrs(field.attrs)})
    return ds
