"""Find the forecasts that a call asks for: one variable, a pair, or wind and temperature."""

from collections.abc import Sequence

import xarray as xr

from xemos.conventions import roles
from xemos.conventions.roles import Names, NotFound
from xemos.conventions.vocabulary import KINDS, VARIABLES
from xemos.errors import XemosError, listing

Found = list[tuple[str, str | None, tuple[str, ...]]]


def pair_or_one(variable: str | Sequence[str] | None) -> tuple[tuple[str, ...] | None, str | None]:
    if variable is None or isinstance(variable, str):
        return None, variable
    pair = tuple(variable) if isinstance(variable, Sequence) else ()
    if len(pair) != 2 or not all(isinstance(name, str) for name in pair):
        raise XemosError(
            f"{variable!r} is no pair of variables. Give two names, like ('u10', 'v10')."
        )
    return pair, None


def find_pair(
    ds: xr.Dataset, pair: tuple[str, ...], member: str, names: Names
) -> tuple[tuple[str, ...], Found]:
    """With a wind speed first, as only the first quantity can be truncated."""
    found = [find_forecasts(ds, name, member, names)[0] for name in pair]
    if found[0][2] == found[1][2]:
        raise XemosError(f"{listing(pair)} are one variable. Give two, or use fit_univariate.")
    speeds = [kind == "wind" or roles.is_wind_speed(ds, parts[0]) for _, kind, parts in found]
    return (pair[::-1], found[::-1]) if speeds == [False, True] else (pair, found)


def find_forecasts(ds: xr.Dataset, variable: str | None, member: str, names: Names) -> Found:
    """Each quantity's name in results, its kind, and the variables that hold it."""
    kinds = ["wind", "temperature"]
    if variable is not None:
        candidates = roles.ensembles(ds, member)
        kinds = [kind for kind in KINDS if variable in (kind, VARIABLES[kind].plain)]
        named = any(role in names for role in VARIABLES if role.split("_")[0] in kinds)
        if variable in candidates and not named:
            return [(variable, roles.kind_of(ds, variable, names), (variable,))]
        if not kinds:
            raise NotFound(
                f"there is no ensemble forecast {variable!r}. The variables with the member "
                f"dimension '{member}' are {listing(candidates)}."
            )
    return [(VARIABLES[k].plain, k, roles.find_forecast(ds, k, member, names)) for k in kinds]
