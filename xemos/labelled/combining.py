"""Join files that are split by run, lead time, member or variable."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xemos.errors import XemosError, listing
from xemos.labelled import roles, units
from xemos.labelled.layout import Layout, read_layout
from xemos.labelled.matching import site_sizes
from xemos.labelled.roles import Names
from xemos.labelled.sites import identifiers, match_labels
from xemos.labelled.timeline import Timeline
from xemos.labelled.vocabulary import COORDINATES, LATITUDES, LONGITUDES, SITE_IDS

Files = Mapping[Path, xr.Dataset]


def split_observations(files: Files, names: Names) -> tuple[Files, Files]:
    """Files with no members, among files that have them, hold observations."""
    forecasts = {path: ds for path, ds in files.items() if roles.find_member(ds, names)}
    if not forecasts:
        return files, {}
    return forecasts, {path: ds for path, ds in files.items() if path not in forecasts}


def combine(files: Files, names: Names) -> xr.Dataset:
    if len(files) == 1:
        return next(iter(files.values()))
    if split_observations(files, names)[1]:
        raise XemosError(
            "some of these files have ensemble members and some have none. Open the forecasts and "
            "the observations separately, and pass the second as obs= (--obs)."
        )
    _require_same_units(files)
    layouts = {path: _layout(path, ds, names) for path, ds in files.items()}
    if len(calendars := {layout.timeline.calendar for layout in layouts.values()}) > 1:
        raise XemosError(f"the files use the calendars {listing(calendars)}. Convert them to one.")
    datasets = _same_sites(list(files.values()), list(layouts.values()))
    member = roles.find_member(datasets[0], names) or _scalar_member(datasets)
    leads = np.concatenate([layout.timeline.lead.ravel() for layout in layouts.values()])
    groups: dict[tuple[frozenset[Hashable], tuple[str, ...]], dict[Path, xr.Dataset]] = {}
    for (path, layout), ds in zip(layouts.items(), datasets, strict=True):
        ds, dims = _index_by_times(ds, layout.timeline, bool(member), len(set(leads)) > 1)
        if member and member not in ds.dims:
            dims.append(member)
        ds = _expand(ds, dims, _fields(ds))
        dims += [member] if member and member in ds.indexes and member not in dims else []
        groups.setdefault((frozenset(_fields(ds)), tuple(dims)), {})[path] = ds
    return _merge([_stack(group, dims) for (_, dims), group in groups.items()])


def _layout(path: Path, ds: xr.Dataset, names: Names) -> Layout:
    try:
        if not (fields := [ds.variables[name] for name in _fields(ds)]):
            raise XemosError("there is no numeric variable. Leave the file out.")
        largest = max(fields, key=lambda variable: (variable.size, variable.ndim))
        return read_layout(
            ds, largest, names, ignore=(roles.find_member(ds, names),), observed=True
        )
    except XemosError as error:
        raise XemosError(f"in '{path}', {error}") from None


def _require_same_units(files: Files) -> None:
    """Joining keeps the first file's attributes, which would hide a change of units."""
    seen: dict[Hashable, tuple[Path, Any]] = {}
    for path, ds in files.items():
        for name, variable in ds.variables.items():
            own = variable.attrs.get("units")
            first, theirs = seen.setdefault(name, (path, own))
            if own != theirs and units.parse(own, None, "") != units.parse(theirs, None, ""):
                raise XemosError(
                    f"'{name}' is in {theirs!r} in '{first}', but in {own!r} in '{path}'. "
                    "Convert the files to one unit."
                )


def _same_sites(datasets: list[xr.Dataset], layouts: list[Layout]) -> list[xr.Dataset]:
    """Give equal sites equal labels, and index the others by id so that they join rightly."""
    for dim, size in site_sizes(layouts[0]).items():
        having = [i for i, layout in enumerate(layouts) if dim in layout.site_dims]
        ids = [identifiers(layouts[i].coords, dim, layouts[i].site_id) for i in having]
        matches = [match_labels(own, ids[0], dim) for own in ids]
        same = all(
            layouts[i].sizes[dim] == size
            and (found is None or np.array_equal(found, np.arange(size)))
            for i, found in zip(having, matches, strict=True)
        )
        if not same and any(found is None for found in matches):
            raise XemosError(
                f"the files differ along '{dim}', and have no site ids to join them by. "
                f"Give them a coordinate of ids, and name it with {roles.cure('site')}."
            )
        reference = datasets[0].variables.get(dim)
        for i, own in zip(having, ids, strict=True):
            labels = reference if same else next(iter(own.values()))
            if labels is not None:
                datasets[i] = datasets[i].assign_coords({dim: labels})
        if not same:
            _share_site_labels(datasets, having, dim)
    return datasets


def _share_site_labels(datasets: list[xr.Dataset], having: list[int], dim: Hashable) -> None:
    """Extend every file to all sites, each described by the first file that has it."""
    static = [
        k
        for k, v in datasets[having[0]].variables.items()
        if v.dims == (dim,)
        and k != dim
        and (k in datasets[having[0]].coords or v.dtype.kind not in "iuf")
    ]
    static = [name for name in static if all(name in datasets[i].variables for i in having)]
    described = [
        xr.Dataset(coords={k: datasets[i].variables[k] for k in (dim, *static)}) for i in having
    ]
    sites = xr.concat(described, dim).drop_duplicates(dim)
    sites = sites if sites[dim].dtype.kind == "U" else sites.sortby(dim)
    for i in having:
        datasets[i] = (
            datasets[i].drop_vars(static).reindex({dim: sites[dim]}).assign_coords(sites.coords)
        )


def _scalar_member(datasets: Iterable[xr.Dataset]) -> str | None:
    """The scalar coordinate of files that hold one member each."""
    tests = roles.tests_of(first := next(iter(datasets)), COORDINATES["member"])
    name = roles.choose("member", "ensemble member", first.coords, *tests)
    labels = {ds[name].item() for ds in datasets if name in ds.coords} if name else set()
    return name if len(labels) > 1 else None


def _index_by_times(
    ds: xr.Dataset, timeline: Timeline, forecast: bool, several_leads: bool
) -> tuple[xr.Dataset, list[str]]:
    """Leave a file one time and one lead time, as the third would differ from file to file.

    Return it with the coordinates to join along.
    """
    valid, issue, lead = (timeline.names.get(role) for role in ("time", "issue_time", "lead_time"))
    lead_dim, row_dim, leads = timeline.lead_dim, timeline.row_dim, timeline.lead[:, 0]
    if lead_dim and issue and lead_dim in ds[issue].dims:
        ds, lead_dim = ds.squeeze(lead_dim), None
    if forecast and issue and row_dim and row_dim not in ds[issue].dims:
        lead_dim, row_dim, leads, lead = row_dim, None, timeline.lead[0], None  # One run's steps.
    if row_dim:
        row = next(name for name in (valid, issue) if name and ds[name].dims == (row_dim,))
    else:
        by_run = lead_dim or (forecast and (several_leads or issue == "time"))
        row = (issue if by_run else valid) or valid or issue or ""
    if (timeline.lead != timeline.lead[:, :1]).any() and row_dim and forecast:
        raise XemosError(
            f"the lead time varies along '{row_dim}'. Make it a dimension, and join again."
        )
    needs_lead = timeline.knows_lead and (forecast or row != valid or bool(lead_dim))
    label = ds.variables[lead] if lead and ds[lead].dims in ((), (lead_dim,)) else None
    if label is None:
        values = leads.astype("timedelta64[s]")
        label = xr.Variable((lead_dim,), values) if lead_dim else xr.Variable((), values[0])
    bounds = [ds[name].attrs.get("bounds") for name in timeline.names.values()]
    ds = ds.set_coords(row).drop_vars(
        [*(set(timeline.names.values()) - {row}), *bounds], errors="ignore"
    )
    ds = ds.squeeze(ds[row].dims) if not row_dim else ds
    ds[row].attrs["standard_name"] = "time" if row == valid else "forecast_reference_time"
    lead = lead or "lead_time"
    ds = ds.assign_coords({lead: label}) if needs_lead else ds
    ds = ds.swap_dims(
        {dim: name for dim, name in ((row_dim, row), (lead_dim, lead)) if dim and dim != name}
    )
    return ds, [lead, row] if needs_lead and (lead_dim or several_leads) else [row]


def _expand(ds: xr.Dataset, dims: Sequence[str], fields: Sequence[Hashable]) -> xr.Dataset:
    """Turn scalar coordinates into dimensions of the fields alone."""
    new = [dim for dim in dims if dim not in ds.dims]
    labels = {dim: (dim, ds.variables[dim].values[None], ds[dim].attrs) for dim in new}
    expanded = {name: ds.variables[name].set_dims((*new, *ds[name].dims)) for name in fields}
    return ds.drop_vars(new).assign(expanded).assign_coords(labels)


def _stack(files: Files, dims: Sequence[str]) -> xr.Dataset:
    """Group the files by their labels along the first dimension, and join the groups' stacks."""
    if len(files) == 1:
        return next(iter(files.values()))
    if not dims:
        raise XemosError(
            f"{listing(files, 2)} hold the same variables for the same times. Give each once."
        )
    groups: dict[tuple[Any, ...], dict[Path, xr.Dataset]] = {}
    for path, ds in files.items():
        groups.setdefault(tuple(ds.indexes[dims[0]]), {})[path] = ds
    parts = [_stack(groups[labels], dims[1:]) for labels in sorted(groups)]
    if len(parts) == 1:
        return parts[0]
    whole = xr.concat(
        parts, dims[0], data_vars="minimal", coords="minimal", compat="override", join="outer"
    )
    if (repeated := whole.indexes[dims[0]].duplicated()).any():
        raise XemosError(
            f"the files overlap along '{dims[0]}', at "
            f"{listing(whole.indexes[dims[0]][repeated], 3)}. Give each run once, and all runs "
            "with the same members and lead times."
        )
    return whole


def _merge(stacks: Sequence[xr.Dataset]) -> xr.Dataset:
    """Join files that hold different variables."""
    seen: set[Hashable] = set()
    for ds in stacks:
        if repeated := seen & set(_fields(ds)):
            raise XemosError(
                f"{listing(repeated)} is in files that differ in their other variables or in their "
                "dimensions. Give every file of a variable the same contents."
            )
        seen |= set(_fields(ds))
    for role in "lead_time", "issue_time":
        tests = roles.tests_of(stacks[0], COORDINATES[role])
        name = roles.choose(role, COORDINATES[role].description, stacks[0].coords, *tests)
        if any(name in ds.coords and ds[name].dims != stacks[0][name].dims for ds in stacks):
            raise XemosError(
                f"the files differ in the dimensions of '{name}'. Give them the same layout."
            )
    return xr.merge(stacks, compat="override", join="outer", combine_attrs="override")


def _fields(ds: xr.Dataset) -> list[Hashable]:
    """The variables with values to join, as opposed to labels, bounds and grid mappings."""
    static = {
        ds[name].attrs.get(key) for name in ds.variables for key in ("bounds", "grid_mapping")
    }
    static |= {*SITE_IDS, *LATITUDES, *LONGITUDES, "altitude"}
    numeric = (name for name in ds.data_vars if ds.variables[name].dtype.kind in "iuf")
    return [
        name for name in numeric if name not in static and "grid_mapping_name" not in ds[name].attrs
    ]
