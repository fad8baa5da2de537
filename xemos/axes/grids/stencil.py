"""The grid points around each station, and how their values are mixed."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xemos.conventions.missing import is_fill, mask_invalid
from xemos.conventions.vocabulary import FILL_VALUES
from xemos.core.arrays import Floats, Ints

STORED = "xemos_stored"  # In a variable's encoding, which is never written.
_POINT = "_point"


@dataclass(frozen=True, eq=False)
class Stored:
    """The variable in its file, of which a part can be read, behind the dask array `name`."""

    name: str
    variable: xr.Variable

    def __deepcopy__(self, _memo: object) -> "Stored":
        return self


@dataclass(frozen=True)
class Stencil:
    """`points` are (grid dimension, corner, station), and `weights` are (corner, station)."""

    dims: tuple[Hashable, Hashable]
    points: Ints
    weights: Floats
    station: Hashable

    def nearest(self) -> "Stencil":
        """The corner with the greatest weight alone."""
        best = self.weights.argmax(axis=0)[None]
        points = np.take_along_axis(self.points, best[None], axis=1)
        return Stencil(self.dims, points, np.ones(best.shape), self.station)

    def corners(self, variable: xr.Variable) -> xr.Variable:
        """The values at the points, lazily. Only the box around the stations is read."""
        own = {
            dim: points.ravel()
            for dim, points in zip(self.dims, self.points, strict=True)
            if dim in variable.dims
        }
        box = {dim: slice(int(points.min()), int(points.max()) + 1) for dim, points in own.items()}
        picks = {dim: xr.Variable(_POINT, points - points.min()) for dim, points in own.items()}
        picked = _cut(variable, box).isel(picks).transpose(..., _POINT)
        return picked if picked.chunks is None else picked.chunk({_POINT: -1})

    def mix(self, corners: xr.Variable, fills: Sequence[float] = FILL_VALUES) -> xr.Variable:
        """One value for each station. `fills` are values that cannot be data."""
        data = corners.data
        if len(self.weights) > 1:
            dtype = np.float32 if data.dtype == np.float32 else np.float64
            mixed = partial(_mixed, self.weights, fills, dtype)
            if corners.chunks is None:
                data = mixed(data)
            else:
                chunks = (*data.chunks[:-1], self.weights.shape[1:])
                data = data.map_blocks(mixed, chunks=chunks, dtype=dtype)
        attrs = {k: v for k, v in corners.attrs.items() if k not in ("grid_mapping", "coordinates")}
        return xr.Variable((*corners.dims[:-1], self.station), data, attrs)


def _cut(variable: xr.Variable, box: dict[Hashable, slice]) -> xr.Variable:
    """Dask would read whole chunks, and cut them afterwards."""
    stored, variable = variable.encoding.get(STORED), variable.to_base_variable()
    if stored is None or variable.chunks is None or stored.name != variable.data.name:
        return variable.isel(box)
    from dask.base import tokenize

    in_file = dict(zip(variable.dims, stored.variable.dims, strict=True))
    own = {in_file[dim]: span for dim, span in box.items()}
    chunks = [-1 if dim in box else sizes for dim, sizes in variable.chunksizes.items()]
    part = stored.variable.isel(own).chunk(
        dict(zip(stored.variable.dims, chunks, strict=True)),
        name=f"box-{tokenize(stored.name, own)}",
    )
    part = mask_invalid(part) if variable.dtype.kind == "f" else part
    return xr.Variable(variable.dims, part.data, variable.attrs)


def _mixed(weights: Floats, fills: Sequence[float], dtype: type, values: Any) -> Any:
    values = values.reshape(*values.shape[:-1], *weights.shape)
    with np.errstate(invalid="ignore", over="ignore"):
        mixed = (values * weights).sum(axis=-2)
        # Diluted, an undeclared fill value could pass for weather. Whole, it is refused later.
        suspect = is_fill(values, fills)
    if suspect.any():
        fill = np.where(suspect, values, np.inf).min(axis=-2)
        mixed = np.where(suspect.any(axis=-2), fill, mixed)
    return mixed.astype(dtype)
