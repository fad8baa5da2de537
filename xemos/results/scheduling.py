"""Run in-memory work on whatever dask scheduler the caller has set."""

from collections.abc import Mapping, Sequence
from typing import Any


def run_graph(graph: Mapping[Any, Any], keys: Sequence[Any]) -> Sequence[Any]:
    import dask.base
    import dask.threaded

    get = dask.base.get_scheduler() or dask.threaded.get
    return get(dict(graph), list(keys))


def run_in_turn(graph: Mapping[Any, Any], keys: Sequence[Any]) -> Sequence[Any]:
    """For a chain of tasks, which no scheduler could speed up. No task's argument is a literal."""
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
