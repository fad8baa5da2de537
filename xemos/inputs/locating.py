"""Say where a value stands: its site, its date and its file."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from xemos.axes.layout import Layout
from xemos.axes.sites import show_site
from xemos.axes.timeline import Timeline
from xemos.conventions import clock
from xemos.io.sources import Source, show_files

_MOST_LABELS = 10_000  # They travel with each task of a lazy read.


@dataclass(frozen=True)
class Locator:
    dims: tuple[Hashable, ...]
    timeline: Timeline
    site_dims: tuple[Hashable, ...]
    coords: Mapping[Hashable, Any]
    site_id: str | None
    sources: Mapping[str, Sequence[Source]]
    chunks: Sequence[Sequence[int]] = ()

    @classmethod
    def of(
        cls, layout: Layout, dims: tuple[Hashable, ...], sources: Mapping[str, Sequence[Source]]
    ) -> "Locator":
        sites = layout.site_dims
        coords = {
            name: v
            for name, v in layout.coords.items()
            if v.dims in [(), *((dim,) for dim in sites)] and v.size <= _MOST_LABELS
        }
        return cls(dims, layout.timeline, sites, coords, layout.site_id, sources)

    def place(self, at: Mapping[Hashable, Any], valid: Any) -> str:
        own = {dim: int(at[dim]) for dim in self.site_dims if dim in at}
        site = show_site(self.coords, own, self.site_id) if own or not self.site_dims else ""
        date = clock.show_date(valid, self.timeline.calendar)
        return (f" at {site}" if site else "") + f" on {date}"

    def describe(self, name: str, index: Sequence[int]) -> str:
        at: dict[Hashable, int] = dict(zip(self.dims, map(int, index), strict=True))
        timeline = self.timeline
        step = at.get(timeline.lead_dim, 0), at.get(timeline.row_dim, 0)
        valid, lead = int(timeline.valid[step]), int(timeline.lead[step])
        text = self.place(at, valid)
        text += f", lead {lead / clock.HOUR:g} h" if timeline.lead_dim in at else ""
        files = [source for source in self.sources.get(name, ()) if source.holds(valid, lead)]
        return text + (f" in {show_files(files)}" if files else "")
