"""Read a result, fresh or from disk: its format, its distribution and its layout."""

import json
from functools import cached_property
from typing import Any

import xarray as xr

from xemos.axes.layout import Layout
from xemos.conventions.meaning import Meaning
from xemos.conventions.roles import Names, cure, names_in
from xemos.conventions.thresholds import Scale
from xemos.core.distributions.catalogue import DISTRIBUTIONS
from xemos.errors import XemosError, listing, warn
from xemos.inputs.reading import Data, Observations, read
from xemos.io.series import layout_of

FORMAT_VERSION = 2  # Version 2 only adds to version 1.


class Result:
    def __init__(self, ds: xr.Dataset) -> None:
        if not isinstance(ds, xr.Dataset) or "emos_format_version" not in ds.attrs:
            raise XemosError(
                "this is not an xemos result: it lacks the attribute 'emos_format_version'. Pass "
                "the whole Dataset that a fit returned, or that `xemos fit` wrote."
            )
        version = ds.attrs["emos_format_version"]
        if (
            str(version) not in map(str, range(1, FORMAT_VERSION + 1))
            or ds.attrs.get("emos_distribution") not in DISTRIBUTIONS
        ):
            raise XemosError(
                f"this result has format version {version} and the distribution "
                f"{ds.attrs.get('emos_distribution')!r}, so a newer xemos wrote it. This one reads "
                f"up to version {FORMAT_VERSION}. Upgrade xemos."
            )
        self.ds, self.kind = ds, DISTRIBUTIONS[ds.attrs["emos_distribution"]]
        self.parameters = self.require(*self.kind.parameter_names)
        self.joint = self.kind.dimension == 2
        self.variable: str | None = None if self.joint else self.setting("variable")
        self.variables = [self.variable] if self.variable else ["wind_speed", "temperature"]
        self.kinds = ["wind", "temperature"] if self.joint else [self.setting("kind")]
        self.units: list[str | None] = [
            variable.attrs.get("units") for variable in self.parameters[: self.kind.dimension]
        ]
        self.scale = self.parameters[self.kind.dimension]  # Over the cases alone.

    @property
    def axes(self) -> dict[str, int]:
        """The quantities' positions, by kind and by name."""
        labels = (*enumerate(self.kinds), *enumerate(self.variables))
        return {name: axis for axis, name in labels if name != "other"}

    def setting(self, name: str) -> Any:
        return self.ds.attrs[f"emos_{name}"]

    def require(self, *names: str) -> list[xr.Variable]:
        if missing := [name for name in names if name not in self.ds.variables]:
            raise XemosError(f"the result lacks {listing(missing)}. Keep all of its variables.")
        return [self.ds.variables[name] for name in names]

    @cached_property
    def names(self) -> Names:
        """The `names` that it was fitted with."""
        return json.loads(self.setting("names"))

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.ds)

    @property
    def site_naming(self) -> dict[str, str]:
        """That of the whole result, of which this may be a part. Older results lack it."""
        return json.loads(self.ds.attrs.get("emos_sites", "{}"))

    def scale_of(self, name: str) -> Scale:
        """For thresholds on the quantity that is one of `axes`."""
        axis = self.axes[name]
        kind = None if self.kinds[axis] == "other" else self.kinds[axis]
        return Scale(name, kind, self.units[axis], json.loads(self.setting("input_units"))[axis])

    def read_data(
        self,
        ds: xr.Dataset,
        obs: Observations,
        names: Names | None,
        time_tolerance: Any = None,
        **choices: Any,
    ) -> Data:
        """Read forecasts of this result's quantities, in its units and with its `names`."""
        present = names_in(ds, obs)
        known = {role: name for role, name in self.names.items() if name in present}
        variable = self.variable
        records = json.loads(self.ds.attrs.get("emos_quantities", "[]"))  # Older results lack it.
        if variable and self.kinds[0] != "other":
            fitted_on = records[0]["variables"] if records else [variable]
            if variable not in present or fitted_on != [variable]:
                variable = self.kinds[0]
        if time_tolerance is None and choices.get("observed", True):
            time_tolerance = self.ds.attrs.get("emos_time_tolerance")
        data = read(
            ds,
            obs,
            variable=variable,
            names={**known, **(names or {})},
            from_zero=self.setting("distribution") == "truncated_normal",
            defaults=json.loads(self.setting("input_units")),
            bases=self.units,
            time_tolerance=time_tolerance,
            **choices,
        )
        for quantity, record in zip(data.quantities, records, strict=False):
            fitted = Meaning(*map(record.get, Meaning._fields))
            if not fitted.agrees(quantity.meaning, quantity.kind):
                warn(
                    f"the result was fitted on {fitted}, but the forecast "
                    f"'{quantity.forecast.screen.names[0]}' is {quantity.meaning}. Refit, or name "
                    f"forecasts of the same quantity with {cure(quantity.kind or 'ROLE')}."
                )
        return data
