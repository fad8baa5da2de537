"""The scores of whole scenarios."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd
import xarray as xr

from xemos.accessor.base import Base, saveable
from xemos.options.forms import Duration


class Scenarios(Base):
    def score_scenarios(
        self,
        members: xr.Dataset | None = None,
        *,
        over: str | Iterable[str] = ("site", "lead_time"),
        obs: xr.Dataset | pd.DataFrame | None = None,
        variable: str | Sequence[str] | None = None,
        names: Mapping[str, str] | None = None,
        time_tolerance: Duration | None = None,
    ) -> xr.Dataset:
        """Return the energy and variogram scores of whole scenarios.

        Parameters
        ----------
        members
            What `members` returned, or any ensemble of these variables. By default the raw one.
        over
            What one scenario spans: "site", "lead_time" (one run's), or dimensions by name.
        obs
            The observations, if this Dataset does not hold them.
        variable
            One or several, to score together. By default all that `members` has.
        names, time_tolerance
            As for a fit.

        Examples
        --------
        >>> ds = xemos.example()
        >>> scores = ds.emos.score_scenarios(ds.emos.fit_bivariate().emos.members(ds), over="site")
        """
        from xemos.scenarios import scoring

        choices = over, obs, variable, names, time_tolerance
        return saveable(scoring.score_scenarios(self._ds, members, *choices))
