"""What is done with forecast data as it stands."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from xemos.accessor.base import Base
from xemos.options.forms import Duration

if TYPE_CHECKING:
    pass


class OnData(Base):
    def inspect(
        self,
        obs: xr.Dataset | None = None,
        *,
        window: int | Duration = 40,
        lead_time: Duration | None = None,
        groups: str | Sequence[Any] | xr.DataArray | None = None,
        names: Mapping[str, str] | None = None,
        time_tolerance: Duration | None = None,
    ) -> str:
        """Describe what is recognised and what is missing. This reads all values, to check them."""
        from xemos import inspection

        return inspection.inspect(self._ds, obs, names, window, lead_time, groups, time_tolerance)
