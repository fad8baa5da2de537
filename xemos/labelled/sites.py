"""Identify sites by their labels, and match those of two layouts."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xemos.core.arrays import Ints
from xemos.errors import XemosError, listing
from xemos.labelled.clock import labels_of
from xemos.labelled.roles import cure
from xemos.labelled.vocabulary import AXES, LATITUDES, LONGITUDES, POSITIONS, SITE_IDS

Coords = Mapping[Hashable, xr.Variable]
_PLACE = "latitude and longitude"
_BLANK = {"", "None", "nan"}


def tidy(labels: NDArray[Any]) -> NDArray[Any]:
    """Ids as text, so that b'03002 ', '3002' and 3002 are equal. Fractions stay numbers."""
    if labels.dtype.kind == "f":
        known = labels[~np.isnan(labels)]
        if (known != np.round(known)).any():
            return labels
    if labels.dtype.kind in "iu":
        return labels.astype(str)

    if labels.dtype.kind != "U":
        labels = np.array([_as_text(label) for label in labels.tolist()], dtype=str)
    words = np.strings.strip(labels, " \t\0")
    padded = np.strings.startswith(words, "0") & np.strings.isdigit(words)
    words[padded] = [word.lstrip("0") or "0" for word in words[padded].tolist()]
    return words


def _as_text(label: Any) -> str:
    if isinstance(label, float) and label.is_integer():
        return f"{label:.0f}"
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def identifiers(
    coords: Coords, dim: Hashable, chosen: str | None, *, quick: bool = False
) -> dict[str, NDArray[Any]]:
    """The usable sets of labels along a site dimension, best first. Duplicates are an error.

    `quick` leaves out the last resort, which is each site's latitude and longitude.
    """
    along = {str(k): v for k, v in coords.items() if v.dims == (dim,) or (k == dim and not v.ndim)}
    lower = {name.lower(): name for name in along}
    names = [
        *(name for name in along if "cf_role" in along[name].attrs),
        *(lower[name] for name in SITE_IDS if name in lower),
        *([str(dim)] if dim in along and str(dim).lower() not in POSITIONS else []),
    ]
    found = {}
    for name in [chosen] if chosen in along else dict.fromkeys(names):
        labels = np.atleast_1d(labels_of(along[name]))
        labels = labels if _axis(name) and labels.dtype.kind in "iuf" else tidy(labels)
        if labels.dtype.kind == "U" and _BLANK & set(labels.tolist()):
            continue
        unique, counts = np.unique(labels, return_counts=True)
        if len(unique) == len(labels):
            found[name.lower()] = labels
        elif not found:
            raise XemosError(
                f"'{name}' has duplicate sites: {listing(unique[counts > 1])}. Keep one of each, "
                f"or name a coordinate that tells them apart with {cure('site')}."
            )
    place = [lower[name] for pair in (LATITUDES, LONGITUDES) for name in pair if name in lower]
    if len(place) == 2 and not _axis(dim) and not quick:
        north, east = (np.atleast_1d(labels_of(along[name])).astype(np.float32) for name in place)
        labels = np.array([f"{y:.4f} {x % 360:.4f}" for y, x in zip(north, east, strict=True)])
        if len(set(labels)) == len(labels):
            found[_PLACE] = labels
    return found


def _axis(dim: Hashable) -> str | None:
    return next((axis for axis, names in AXES.items() if str(dim).lower() in names), None)


def pair_dims(
    target: Mapping[Hashable, int], source: Mapping[Hashable, int]
) -> dict[Hashable, Hashable]:
    """For each site dimension of the target that has one, its counterpart in the source."""
    pairs: dict[Hashable, Hashable] = {}
    for key in (lambda dim: str(dim).lower(), _axis):
        for dim in target.keys() - pairs.keys():
            for other in source.keys() - set(pairs.values()):
                if key(dim) and key(dim) == key(other):
                    pairs[dim] = other
    for least in 2, 1:
        left = [
            [
                dim
                for dim, size in sizes.items()
                if dim not in used and (size >= least and not _axis(dim))
            ]
            for sizes, used in ((target, set(pairs)), (source, set(pairs.values())))
        ]
        if len(left[0]) == len(left[1]) == 1:
            pairs[left[0][0]] = left[1][0]
    return pairs


def match_labels(
    target: Mapping[str, NDArray[Any]], source: Mapping[str, NDArray[Any]], dim: Hashable
) -> Ints | None:
    """Each target site's position in the source, or -1. None if their labels do not compare."""
    shared = [name for name in target if name in source and name != _PLACE]
    ids = [[name for name in side if name != _PLACE] for side in (target, source)]
    if shared:
        wanted, offered = target[shared[0]], source[shared[0]]
    elif all(ids):
        wanted, offered = target[ids[0][0]], source[ids[1][0]]
    elif _PLACE in target and _PLACE in source:
        wanted, offered = target[_PLACE], source[_PLACE]
    else:
        return None
    if "U" in (wanted.dtype.kind, offered.dtype.kind):
        return pd.Index(tidy(offered)).get_indexer(tidy(wanted))
    wanted, offered = wanted.astype(float), offered.astype(float)
    tolerance = (
        2 * float(np.finfo(np.float32).eps) * max(np.abs(wanted).max(), np.abs(offered).max())
    )
    if str(dim).lower() in LONGITUDES:
        wanted, offered = ((x + tolerance) % 360 for x in (wanted, offered))
    unique, first = np.unique(offered, return_index=True)
    nearest = pd.Index(unique).get_indexer(wanted, "nearest", tolerance=tolerance)
    return np.where(nearest < 0, -1, first[nearest])
