"""Run in-memory work on whatever dask scheduler the caller has set."""

from collections.abc import Mapping, Sequence
from typing import Any


def run_graph(graph: Mapping[Any, Any], keys: Sequence[Any]) -> Sequence[Any]:
    import dask.base
    import dask.threaded

    get = dask.base.get_scheduler() or dask.threaded.get
    return get(dict(graph), list(keys))
