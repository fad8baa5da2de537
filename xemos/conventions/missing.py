"""The ways to mark a missing value that xarray's decoding leaves alone."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals

from xemos.conventions import units
from xemos.conventions.vocabulary import PLAUSIBLE

LIMITS = ("valid_range", "valid_min", "valid_max")
PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value"}  # Gone once decoded.
_MASKED = "xemos_masked"  # In the encoding, which a join takes from its first part alone.


def is_fill(values: Any, fills: Sequence[float]) -> Any:
    """Compared in single precision, in which most files hold them."""
    return np.isin(values.astype(np.float32), np.array(fills, np.float32))


def mask_invalid(variable: xr.Variable) -> xr.Variable:
    """A decoded variable, with NaN outside its valid range and where nothing was written."""
    if _MASKED in variable.encoding or _has_several_packings(variable):
        return variable
    (low, high), fill = _valid_range(variable), _default_fill(variable)
    if fill is None and (low, high) == (-np.inf, np.inf):
        return variable
    valid = (variable >= low) & (variable <= high)
    if fill is not None:
        valid &= (variable < fill[0]) | (variable > fill[1])
    masked = variable.where(valid)
    masked.attrs = {key: value for key, value in variable.attrs.items() if key not in LIMITS}
    masked.encoding = {**variable.encoding, _MASKED: True}
    return masked


def _has_several_packings(variable: xr.Variable) -> bool:
    """Joined from several files, it may have: the encoding then tells only of the first."""
    encoding = variable.encoding
    first = prod(encoding.get("original_shape", variable.shape))
    return "scale_factor" in encoding and variable.size > first


def _stored(variable: xr.Variable) -> np.dtype[Any] | None:
    """The type in the file, if the values are still the file's."""
    return np.dtype(variable.encoding["dtype"]) if "dtype" in variable.encoding else None


def _unpacked(variable: xr.Variable, low: float, high: float) -> tuple[float, float]:
    """The decoded values that a range of stored ones may have become."""
    scale = float(variable.encoding.get("scale_factor", 1))
    offset = float(variable.encoding.get("add_offset", 0))
    stored = _stored(variable)
    slack = 0.5 if stored is not None and stored.kind in "iu" else 0
    first, second = (low - slack) * scale + offset, (high + slack) * scale + offset
    return min(first, second), max(first, second)


def _default_fill(variable: xr.Variable) -> tuple[float, float] | None:
    stored, encoding = _stored(variable), variable.encoding
    if stored is None or stored.itemsize == 1 or {"_FillValue", "_Unsigned"} & encoding.keys():
        return None
    if stored.str[1:] not in default_fillvals:
        return None
    fill = float(default_fillvals[stored.str[1:]])
    rounding = 1e-6 * fill if stored.kind == "f" else 0
    return _unpacked(variable, fill - rounding, fill + rounding)


def _valid_range(variable: xr.Variable) -> tuple[float, float]:
    attrs, stored, anything = variable.attrs, _stored(variable), (-np.inf, np.inf)
    stated = [np.ravel(attrs[key]) for key in LIMITS if key in attrs]
    if not stated or any(limit.dtype.kind not in "iuf" for limit in stated):
        return anything
    ends = np.ravel(attrs.get("valid_range", []))
    if len(ends) != 2:
        ends = np.hstack([attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)])
    (low, high), kind = map(float, ends[[0, -1]]), stated[0].dtype
    if stored is None:
        return anything if _is_stale(variable, kind, low, high) else (low, high)
    if stored.kind in "iu" and kind.kind == "f":  # Some writers state them unpacked.
        slack = abs(float(variable.encoding.get("scale_factor", 0))) / 2
        return low - slack, high + slack
    if variable.encoding.get("_Unsigned") == "true":
        low, high = (x % 256**stored.itemsize if np.isfinite(x) else x for x in (low, high))
    return _unpacked(variable, low, high)


def _is_stale(variable: xr.Variable, kind: np.dtype[Any], low: float, high: float) -> bool:
    """Attributes outlive arithmetic, so limits may be those of a packing or units long gone."""
    if kind.kind in "iu" and kind.itemsize <= 2 and variable.dtype.kind == "f":
        return True
    unit = units.parse(variable.attrs.get("units"), None, "")
    if unit is None or unit.base not in PLAUSIBLE:
        return False
    least, most = ((end - unit.offset) / unit.factor for end in PLAUSIBLE[unit.base])
    return high < least or low > most
