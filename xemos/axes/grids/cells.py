"""Find the cell that holds each station, and where in it the station stands.

Each function gives, for each of the grid's two dimensions, a `Bracket`.
"""

from typing import Any, NamedTuple

import numpy as np

from xemos.core.arrays import Floats, Ints

_EDGE = 1e-4  # Of a cell: single precision may put a station on the edge just outside it.
_POLAR = 80  # Degrees, beyond which longitude is too crooked a coordinate.


class Bracket(NamedTuple):
    """The positions on either side, and the share of the way to the second: NaN outside."""

    low: Ints
    high: Ints
    share: Floats


def _within(share: Floats) -> Floats:
    share = np.where(np.abs(share - 0.5) <= 0.5 + _EDGE, share.clip(0, 1), np.nan)
    return np.where(np.abs(share - share.round()) < 1e-9, share.round(), share)


def along_axis(axis: Floats, wanted: Floats) -> Bracket:
    """The axis may run either way."""
    return _between(*np.unique(axis, return_index=True), wanted)


def _between(axis: Floats, positions: Ints, wanted: Floats) -> Bracket:
    low = (np.searchsorted(axis, wanted) - 1).clip(0, len(axis) - 2)
    share = (wanted - axis[low]) / (axis[low + 1] - axis[low])
    return Bracket(positions[low], positions[low + 1], _within(share))


def along_circle(axis: Floats, wanted: Floats) -> Bracket:
    """Longitudes, counted from anywhere. A gap much wider than the others is outside the grid."""
    east, positions = np.unique(axis % 360, return_index=True)
    gaps = np.diff(east, append=east[0] + 360)
    first = int(gaps.argmax()) + 1
    east, positions = np.append(east[first:], east[:first] + 360), np.roll(positions, -first)
    if gaps.max() < 1.5 * np.sort(gaps)[-2]:
        east, positions = np.append(east, east[0] + 360), np.append(positions, positions[0])
    middle = (east[0] + east[-1]) / 2
    return _between(east, positions, middle + _turn(wanted - middle))


def _turn(degrees: Floats) -> Floats:
    return (degrees + 180) % 360 - 180


def _on_sphere(north: Floats, east: Floats) -> Floats:
    north, east = np.radians(north), np.radians(east)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def in_mesh(lat: Floats, lon: Floats, north: Floats, east: Floats) -> tuple[Bracket, Bracket]:
    """For 2-D latitudes and longitudes: try the cells around the nearest points."""
    from scipy.spatial import KDTree

    nodes = _on_sphere(lat, lon)
    known = np.flatnonzero(np.isfinite(lat + lon))
    tree = KDTree(nodes.reshape(-1, 3)[known], balanced_tree=False, compact_nodes=False)
    near = known[tree.query(_on_sphere(north, east), k=4)[1].clip(max=len(known) - 1)]
    lows, highs = [], []
    for axis, index in enumerate(np.unravel_index(near, lat.shape)):
        size, back = lat.shape[axis], np.array([[0, 0, 1, 1], [0, 1, 0, 1]][axis])
        low = (index[..., None] - back).reshape(len(north), -1)
        lows.append(low % size if _closes(nodes, axis) else low.clip(0, size - 2))
        highs.append((lows[-1] + 1) % size)
    corners = [
        _flat(lat[i, j], lon[i, j], north[:, None], east[:, None])
        for i in (lows[0], highs[0])
        for j in (lows[1], highs[1])
    ]
    shares = [_within(share) for share in _shares(*corners)]
    chosen = np.arange(len(north)), np.isfinite(shares[0] + shares[1]).argmax(axis=1)
    first, second = (
        Bracket(*(x[chosen] for x in own)) for own in zip(lows, highs, shares, strict=True)
    )
    return first, second


def _closes(nodes: Floats, axis: int) -> bool:
    """Whether the grid goes round the globe along this axis."""
    first, second, last = (nodes.take(i, axis) for i in (0, 1, -1))
    step, gap = (np.linalg.norm(x - first, axis=-1) for x in (second, last))
    return nodes.shape[axis] > 3 and bool((gap <= 1.5 * step + 1e-9).all())


def _flat(lat: Floats, lon: Floats, north: Floats, east: Floats) -> Any:
    """Points as complex numbers, on a plane with the station at zero."""
    turn, pole = _turn(lon - east), np.sign(north)
    polar = (90 - pole * lat) * np.exp(1j * np.radians(turn)) - (90 - np.abs(north))
    plain = np.where(np.abs(turn) < 90, turn + 1j * (lat - north), np.nan)
    return np.where(np.abs(north) > _POLAR, polar, plain)


def _shares(origin: Any, across: Any, down: Any, opposite: Any) -> tuple[Floats, Floats]:
    """Where the cell's bilinear map reaches zero, by Newton's method."""
    a, b, twist = down - origin, across - origin, opposite - down - across + origin
    s = t = np.full(origin.shape, 0.5)
    with np.errstate(all="ignore"):
        for _ in range(12):
            miss, ds, dt = origin + a * s + b * t + twist * s * t, a + twist * t, b + twist * s
            area = (ds.conj() * dt).imag
            s, t = s - (miss.conj() * dt).imag / area, t - (ds.conj() * miss).imag / area
        found = np.abs(origin + a * s + b * t + twist * s * t) < 1e-6 * np.abs(a)
    return np.where(found, s, np.nan), np.where(found, t, np.nan)
