"""Run in-memory work on whatever dask scheduler the caller has set."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any


def run_graph(graph: Mapping[Any, Any], keys: Sequence[Any], chain: bool = False) -> Sequence[Any]:
    """Threads cannot speed up a `chain` of tasks, so only a caller's cluster is given one."""
    import dask.base
    import dask.config
    import dask.local
    import dask.threaded

    # To look for a client, dask would import `distributed`, which takes longer than most fits.
    chosen = "distributed" in sys.modules or dask.config.get("scheduler", None)
    get = (chosen and dask.base.get_scheduler()) or dask.threaded.get
    if chain and get in (dask.threaded.get, dask.local.get_sync):
        return _run_in_turn(graph, keys)
    return get(dict(graph), list(keys))


def _run_in_turn(graph: Mapping[Any, Any], keys: Sequence[Any]) -> Sequence[Any]:
    """A task's arguments are keys, tasks or lists of those, and never plain values."""
    done: dict[Any, Any] = {}

    def value(item: Any) -> Any:
        if isinstance(item, list):
            return [value(part) for part in item]
        if callable(item[0]):
            return item[0](*map(value, item[1:]))
        if item not in done:
            done[item] = value(graph[item])
        return done[item]

    try:
        return value(list(keys))
    finally:
        done.clear()  # `value` refers to itself, and would keep the blocks until a collection.
