"""Read forecasts and observations, in any layout, into the one form that the rest uses."""

import logging
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xemos.core.arrays import Ints
from xemos.errors import XemosError, listing, warn
from xemos.labelled import roles, units
from xemos.labelled.layout import Layout, read_layout
from xemos.labelled.matching import Match, match
from xemos.labelled.roles import Names, NotFound
from xemos.labelled.sites import identifiers
from xemos.labelled.timeline import find_time_names, is_verif
from xemos.labelled.values import Field, Screen, require_same_scale
from xemos.labelled.vocabulary import SITE_PREFIX, SPEED, TAKEN_DIMS, VARIABLES, Unit

Observations = xr.Dataset | xr.DataArray | None


@dataclass(frozen=True)
class Quantity:
    """`kind` is "wind", "temperature" or None. `match` is None for observations laid out alike."""

    name: str
    kind: str | None
    units: str | None
    forecast: Field
    observed: Field | None = None
    match: Match | None = None
    units_assumed: bool = False


@dataclass(frozen=True)
class Data:
    layout: Layout
    member: str
    member_coords: dict[Hashable, xr.Variable]
    quantities: tuple[Quantity, ...]

    @property
    def members(self) -> int:
        return self.quantities[0].forecast.parts[0].sizes[self.member]

    @property
    def member_labels(self) -> Any:
        labels = self.member_coords.get(self.member)
        return np.arange(self.members) if labels is None else labels.values

    def take(self, rows: Ints) -> "Data":
        """Keep some rows of the timeline, before anything is read."""
        if not (indexer := self.layout.row_indexer(rows)):
            return self
        quantities = tuple(
            replace(
                q,
                forecast=q.forecast.isel(indexer),
                observed=q.observed.isel(indexer) if q.observed and not q.match else q.observed,
                match=q.match.take(rows) if q.match else None,
            )
            for q in self.quantities
        )
        return replace(self, layout=self.layout.take(rows), quantities=quantities)

    def forecasts(self) -> list[xr.Variable]:
        return [quantity.forecast.read() for quantity in self.quantities]

    def observations(self, forecasts: Sequence[xr.Variable]) -> list[xr.Variable]:
        """Over the forecasts' dimensions, or those of them that they vary along."""
        observations = []
        for quantity, forecast in zip(self.quantities, forecasts, strict=True):
            field = quantity.observed
            assert field is not None
            if quantity.match:
                field = replace(field, parts=tuple(map(quantity.match.apply, field.parts)))
            observed = field.read()
            if quantity.units_assumed and quantity.kind != "wind":
                observed = xr.apply_ufunc(
                    require_same_scale,
                    observed,
                    forecast.isel({self.member: 0}),
                    kwargs={"name": field.screen.names[0], "kind": quantity.kind},
                    dask="parallelized",
                    output_dtypes=[observed.dtype],
                    dask_gufunc_kwargs={"allow_rechunk": True},
                )
            observations.append(observed)
        return observations


def read(
    ds: xr.Dataset,
    obs: Observations = None,
    *,
    variable: str | None = None,
    names: Names | None = None,
    lead_time: Any = None,
    observed: bool = True,
    nonnegative: bool = False,
    bases: Sequence[str | None] = (None, None),
) -> Data:
    """Read wind and temperature, or one `variable`. `bases` overrides the units to work in."""
    if not isinstance(ds, xr.Dataset):
        raise XemosError(f"the forecasts must be an xarray Dataset, not a {type(ds).__name__}.")
    source = _as_dataset(obs, single=variable is not None)
    names = roles.check_names(names, ds, source)
    member = roles.require_member(ds, names)
    if ds.sizes[member] < 2:
        raise XemosError(
            f"'{member}' has {ds.sizes[member]} member, but a spread needs two or more. "
            "Give the whole ensemble."
        )
    taken = TAKEN_DIMS[variable is None]
    ds, source = (
        _make_room(ds, taken, member),
        None if source is None else _make_room(source, taken, member),
    )
    sought = _find_forecasts(ds, variable, member, names)
    parts = _common_dims({name: variable_of(ds, name) for *_, found in sought for name in found})
    layout = read_layout(
        ds, next(iter(parts.values())), names, ignore=(member,), lead_time=lead_time
    )
    for dim, size in zip(layout.site_dims, layout.site_shape, strict=True):
        if size == 0:
            raise XemosError(f"'{dim}' is empty. Check your selection.")
        identifiers(layout.coords, dim, layout.site_id, quick=True)

    quantities = []
    for (name, kind, found), base in zip(sought, bases, strict=False):
        forecast = {part: parts[part] for part in found}
        truth: dict[str, xr.Variable] = {}
        matched = None
        if observed:
            home = ds if source is None else source
            truth = _find_observations(
                home, source is not None, found, kind, names, len(sought) == 1
            )
            truth, matched = _place_observations(home, source is not None, truth, layout, names)
        quantities.append(_quantity(name, kind, forecast, truth, matched, base, nonnegative))
    _report_matches(quantities)
    member_coords = {k: v for k, v in ds.coords.variables.items() if v.dims == (member,)}
    return Data(layout, member, member_coords, tuple(quantities))


def _as_dataset(obs: Observations, single: bool) -> xr.Dataset | None:
    if isinstance(obs, xr.DataArray) and single:
        return obs.to_dataset(name="obs")
    if obs is not None and not isinstance(obs, xr.Dataset):
        raise XemosError(
            "obs must be an xarray Dataset that holds the observations, not a "
            f"{type(obs).__name__}. Options such as window are given by keyword."
        )
    return obs


def _make_room(ds: xr.Dataset, taken: tuple[str, ...], member: str) -> xr.Dataset:
    """Rename the site dimensions whose names a result needs."""
    renamed = {dim: SITE_PREFIX + dim for dim in taken if dim in ds.dims and dim != member}
    if not renamed:
        return ds
    return ds.rename(renamed).assign_attrs({"Conventions": "verif"} if is_verif(ds) else {})


def variable_of(ds: xr.Dataset, name: str) -> xr.Variable:
    variable = ds.variables[name]
    if variable.dtype.kind not in "iuf":
        raise XemosError(f"'{name}' holds {variable.dtype} values. Convert it to numbers.")
    if {"scale_factor", "add_offset", "_FillValue", "missing_value"} & variable.attrs.keys():
        variable = xr.decode_cf(xr.Dataset({name: variable}), decode_coords=False).variables[name]
    if is_verif(ds) and "units" in ds.attrs and "units" not in variable.attrs:
        variable = variable.copy(deep=False)
        variable.attrs["units"] = ds.attrs["units"]
    return variable


def _find_forecasts(
    ds: xr.Dataset, variable: str | None, member: str, names: Names
) -> list[tuple[str, str | None, tuple[str, ...]]]:
    """Each quantity's name in results, its kind, and the variables that hold it."""
    kinds = ["wind", "temperature"]
    if variable is not None:
        candidates = roles.ensembles(ds, member)
        if variable in candidates:
            return [(variable, roles.kind_of(ds, variable, names), (variable,))]
        kinds = [kind for kind in kinds if variable in (kind, VARIABLES[kind].plain)]
        if not kinds:
            raise NotFound(
                f"there is no ensemble forecast {variable!r}. The variables with the member "
                f"dimension '{member}' are {listing(candidates)}."
            )
    return [(VARIABLES[k].plain, k, roles.find_forecast(ds, k, member, names)) for k in kinds]


def _common_dims(parts: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """Drop length-one dimensions, such as heights, that not all variables have."""
    shared = set.intersection(*(set(variable.dims) for variable in parts.values()))
    for name, variable in parts.items():
        own = [dim for dim in variable.dims if dim not in shared]
        if long := [dim for dim in own if variable.sizes[dim] > 1]:
            other = next(other for other, v in parts.items() if long[0] not in v.dims)
            raise XemosError(
                f"'{name}' has the dimension '{long[0]}' and '{other}' does not, so one would be "
                f"repeated along it. Select one entry, with .isel({long[0]}=0)."
            )
        parts[name] = variable.squeeze(own) if own else variable
    return parts


def _find_observations(
    home: xr.Dataset,
    separate: bool,
    forecast: tuple[str, ...],
    kind: str | None,
    names: Names,
    alone: bool,
) -> dict[str, xr.Variable]:
    member = roles.find_member(home, names)
    candidates = [str(k) for k in home.data_vars if home.variables[k].sizes.get(member, 1) == 1]
    found = roles.find_observations(
        home, candidates, forecast, kind, names, separate=separate, alone=alone
    )
    parts = {name: variable_of(home, name) for name in found}
    return _common_dims({k: v.squeeze(member) if member in v.dims else v for k, v in parts.items()})


def _place_observations(
    home: xr.Dataset, separate: bool, parts: dict[str, xr.Variable], layout: Layout, names: Names
) -> tuple[dict[str, xr.Variable], Match | None]:
    (name, first), timeline = next(iter(parts.items())), layout.timeline
    what = f"the observations '{name}'"
    foreign = [dim for dim in first.dims if dim not in layout.sizes]
    if separate or any(first.sizes[dim] > 1 for dim in foreign):
        scope = home if separate or timeline.row_dim in first.dims else _without_times(home, layout)
        source = read_layout(scope, first, names, observed=True)
        return parts, match(layout, source, what, any_lead=True)
    for dim, size in layout.sizes.items():
        same_times = dim == timeline.lead_dim and (timeline.valid == timeline.valid[0]).all()
        if dim not in first.dims and size > 1 and not same_times:
            raise XemosError(
                f"{what} lack the forecasts' dimension '{dim}', so they would be repeated along "
                "it. Give them that dimension, or pass them by valid time as obs= (--obs FILE)."
            )
    return {k: v.squeeze(foreign) if foreign else v for k, v in parts.items()}, None


def _without_times(ds: xr.Dataset, layout: Layout) -> xr.Dataset:
    """For observations that have a time axis of their own in the forecasts' Dataset."""
    return ds.drop_vars(find_time_names(ds, tuple(layout.sizes), {}).values())


def _quantity(
    name: str,
    kind: str | None,
    forecast: dict[str, xr.Variable],
    observed: dict[str, xr.Variable],
    matched: Match | None,
    base: str | None,
    nonnegative: bool,
) -> Quantity:
    stated = [
        [units.parse(variable.attrs.get("units"), kind, part) for part, variable in side.items()]
        for side in (forecast, observed)
    ]
    assumed: Unit | None = next((unit for side in stated for unit in side if unit), None)
    base = base or (assumed.base if assumed else SPEED if kind == "wind" else None)
    fields = []
    for side, own in zip((forecast, observed), stated, strict=True):
        conversions = tuple(
            units.conversion(unit or assumed, base, part)
            for part, unit in zip(side, own, strict=True)
        )
        screen = Screen(tuple(side), conversions, kind, base, nonnegative or kind == "wind")
        fields.append(Field(tuple(side.values()), screen))
    unstated = any(unit is None for side in stated for unit in side)
    return Quantity(name, kind, base, fields[0], fields[1] if observed else None, matched, unstated)


def describe_match(matched: Match) -> str:
    valid = matched.target.valid
    times = len(np.unique(valid[matched.steps >= 0]))
    return (
        f"observations matched {matched.sites.matched:,} of the forecasts' "
        f"{matched.sites.wanted:,} sites and {times:,} of their {len(np.unique(valid)):,} valid "
        "times"
    )


def _report_matches(quantities: Sequence[Quantity]) -> None:
    reports = {describe_match(q.match): q.match.sites for q in quantities if q.match}
    for report, sites in reports.items():
        if sites.matched < sites.wanted:
            warn(f"{report}. The other sites do not train, and get no scores.")
        else:
            logging.getLogger("xemos").info("The %s.", report)
