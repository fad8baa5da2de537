"""Recognise a grid and a set of stations, and place the one in the other."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xemos.axes.grids import cells
from xemos.axes.grids.stencil import Stencil
from xemos.axes.sites import places
from xemos.conventions.clock import labels_of
from xemos.conventions.vocabulary import AXES
from xemos.core.arrays import Floats
from xemos.errors import XemosError, require_extra

_METRES = {"m": 1, "metre": 1, "meter": 1, "km": 1000, "kilometre": 1000, "kilometer": 1000}
_OFFSETS = ("false_easting", "false_northing")


@dataclass(frozen=True)
class Grid:
    """`axes` are latitude and longitude, or the y and x of a projection's `mapping`."""

    dims: tuple[Hashable, Hashable]
    axes: tuple[xr.Variable, xr.Variable]
    mapping: Mapping[Hashable, Any] | None = None

    def locate(self, north: Floats, east: Floats, station: Hashable) -> tuple[Stencil, Any]:
        """The stencil of the stations that are inside, and which those are."""
        placed = np.isfinite(north + east)
        rows, columns = self._brackets(np.where(placed, north, 0), np.where(placed, east, 0))
        inside = placed & np.isfinite(rows.share + columns.share)
        sides = [((b.low, 1 - b.share), (b.high, b.share)) for b in (rows, columns)]
        corners = [(row, column) for row in sides[0] for column in sides[1]]
        points = np.array([[corner[axis][0][inside] for corner in corners] for axis in (0, 1)])
        weights = np.array([(row[1] * column[1])[inside] for row, column in corners])
        # A point with no weight must neither be read nor spread its missing value.
        heaviest = Stencil(self.dims, points, weights, station).nearest().points
        return Stencil(self.dims, np.where(weights > 0, points, heaviest), weights, station), inside

    def _brackets(self, north: Floats, east: Floats) -> tuple[cells.Bracket, cells.Bracket]:
        y, x = (_numbers(axis, self.dims) for axis in self.axes)
        if y.ndim == 2:
            return cells.in_mesh(y, x, north, east)
        angular = True
        if self.mapping is not None:
            metres = _METRES.get(str(self.axes[1].attrs.get("units")).lower().rstrip("s"))
            north, east, angular = _projected(self.mapping, metres, north, east)
        along_x = cells.along_circle if angular else cells.along_axis
        return cells.along_axis(y, north), along_x(x, east)


def _numbers(axis: xr.Variable, dims: tuple[Hashable, ...]) -> Floats:
    return labels_of(axis.transpose(*dims, missing_dims="ignore")).astype(float)


def _projected(
    mapping: Mapping[Hashable, Any], metres: float | None, north: Floats, east: Floats
) -> tuple[Floats, Floats, bool]:
    """Their y and x, and whether those are angles. The axes' unit is so many `metres`, if known."""
    pyproj = require_extra("pyproj", "projections", "a grid with no latitudes and longitudes")
    # CF has these in the axes' unit, but the library takes them for metres.
    offsets = {k: float(mapping[k]) * (metres or 1) for k in _OFFSETS if k in mapping}
    try:
        crs = pyproj.CRS.from_cf(dict(mapping, **offsets))
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise XemosError(
            f"the grid mapping cannot be read ({error}). Give the grid 2-D latitude and longitude."
        ) from None
    source = crs.source_crs if crs.is_geographic and crs.source_crs else crs.geodetic_crs
    x, y = pyproj.Transformer.from_crs(source, crs, always_xy=True).transform(east, north)
    factor = crs.axis_info[0].unit_conversion_factor / metres if metres and crs.is_projected else 1
    y, x = (np.where(np.isfinite(own), own * factor, np.nan) for own in (y, x))
    return y, x, crs.is_geographic


def find_grid(ds: xr.Dataset) -> Grid | None:
    """One of two points or more each way."""
    numeric = {k: v for k, v in ds.variables.items() if v.ndim and v.dtype.kind in "iuf"}
    meshes = {k: v for k, v in numeric.items() if v.ndim == 2}
    grid = None
    if place := places(meshes) or places(numeric):
        lat, lon = place
        if lat.ndim == 2 and set(lat.dims) == set(lon.dims):
            grid = Grid((lat.dims[0], lat.dims[1]), (lat, lon))
        elif lat.ndim == lon.ndim == 1 and lat.dims != lon.dims:
            grid = Grid((lat.dims[0], lon.dims[0]), (lat, lon))
    elif mappings := [v.attrs for v in ds.variables.values() if "grid_mapping_name" in v.attrs]:
        y, x = (next((k for k in ds.indexes if str(k).lower() in AXES[a]), None) for a in "yx")
        if y and x:
            grid = Grid((y, x), (ds.variables[y], ds.variables[x]), mappings[0])
    return grid if grid and min(ds.sizes[dim] for dim in grid.dims) > 1 else None


def find_stations(ds: xr.Dataset) -> list[xr.Variable]:
    """Their latitude and longitude, along one dimension or as scalars; or nothing."""
    place = places({k: v for k, v in ds.variables.items() if v.dtype.kind in "iuf"})
    return place if place and place[0].ndim <= 1 and place[0].dims == place[1].dims else []


@dataclass(frozen=True)
class Origin:
    """The grid that forecasts were taken from, and the labels of the stations."""

    stencil: Stencil
    sizes: Mapping[Hashable, int]
    coords: Mapping[Hashable, xr.Variable]
    stations: Mapping[Hashable, xr.Variable]
