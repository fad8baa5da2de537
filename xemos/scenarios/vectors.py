"""Speed and direction, for draws of a wind's two components."""

import json
from typing import Any

import numpy as np
import xarray as xr

from xemos.results.result import Result

DERIVED = "from the two components"


def with_speed_and_direction(draws: xr.Dataset, result: Result) -> xr.Dataset:
    """Draws of any other result pass through."""
    if "emos_wind_vector" not in result.ds.attrs:
        return draws
    *components, north = json.loads(result.setting("wind_vector"))
    u, v = (draws.variables[name] for name in components)
    shared = {k: x for k, x in u.attrs.items() if k == "grid_mapping"} | {"comment": DERIVED}
    speed, direction = (u * u + v * v) ** 0.5, xr.apply_ufunc(_bearing, u, v, dask="allowed")
    speed.attrs = {
        **shared,
        "standard_name": "wind_speed",
        **{k: x for k, x in u.attrs.items() if k == "units"},
    }
    direction.attrs = {
        **shared,
        "long_name": f"direction that the wind comes from, clockwise from {north} north",
        "units": "degree",
        **({"standard_name": "wind_from_direction"} if north == "true" else {}),
    }
    return draws.assign(wind_speed=speed, wind_direction=direction)


def _bearing(u: Any, v: Any) -> Any:
    return np.degrees(np.arctan2(-u, -v)) % 360
