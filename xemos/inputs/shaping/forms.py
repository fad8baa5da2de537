"""Bring data that comes as a table, or is shaped like one, into a Dataset's usual form."""

from typing import Any

import pandas as pd
import xarray as xr

from xemos.conventions import roles
from xemos.conventions.roles import Names
from xemos.errors import XemosError
from xemos.io.tables.frames import from_frame
from xemos.io.tables.hints import Hints
from xemos.io.tables.members import with_members
from xemos.io.tables.unfolding import from_cases
from xemos.io.verif_format import from_verif


def as_forecasts(ds: xr.Dataset, names: Any) -> xr.Dataset:
    ds, names = from_verif(ds), _usable(names)
    ds = from_cases(ds, names)
    has_spread = "member" in names or "mean" in names or roles.moment_pairs(ds)
    return ds if has_spread else with_members(ds, marked=True)


def as_observations(obs: object, names: Any, single: bool) -> xr.Dataset | None:
    """`single` says that one variable is sought, which may then come alone."""
    if obs is None:
        return None
    if isinstance(obs, xr.DataArray) and single:
        obs = obs.to_dataset(name="obs")
    if isinstance(obs, pd.Series) and single:
        obs = obs.to_frame("obs")
    if isinstance(obs, pd.DataFrame):
        return from_frame(obs, Hints(_usable(names)), {})
    if not isinstance(obs, xr.Dataset):
        raise XemosError(
            "obs must be an xarray Dataset or a pandas table that holds the observations, not a "
            f"{type(obs).__name__}. Options such as window are given by keyword."
        )
    return from_cases(from_verif(obs), _usable(names))


def _usable(names: Any) -> Names:
    """`check_names` says what is wrong with the others, once the data has its form."""
    return names if hasattr(names, "keys") else {}
