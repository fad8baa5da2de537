"""Gather the days that a task needs from blocks, and ready them for training."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xemos.core.arrays import Ints, as_slice
from xemos.core.models.base import Model
from xemos.core.regression.cases import RAW_SCORE, TRAINING_ROWS, Cases, Days
from xemos.core.screening import find_wild

_USUAL_MEMBERS = 50  # Where only their mean and spread are known.
Blocks = Sequence[Sequence[Cases]]  # Nested by days, then sites.


class Training(NamedTuple):
    """What is done to the cases, whatever the model. `least_wild` is for `find_wild`."""

    site_bias: bool
    half_life: int | None
    screen: bool
    least_wild: tuple[float, ...]


def screened(model: Model, history: Cases, days: Days, training: Training) -> tuple[Cases, Any]:
    """The cases that may train, and which observations are wild."""
    wild = find_wild(
        history,
        days,
        len(model.groups) if len(model.groups) > 1 else _USUAL_MEMBERS,
        training.least_wild,
        model.power,
        ahead=not training.screen,
    )
    if training.screen:
        history = {**history, "observed": np.where(wild, np.nan, history["observed"])}
    return history, wild


def training_cases(model: Model, history: Cases, days: Days, training: Training) -> Cases:
    for term in model.terms.parts:
        term.check(history, model.power)
    history = model.terms.added_to(history | model.terms.recall(history, days))
    if training.half_life:
        logs = history["valid"] * (np.log(2) / training.half_life)
        history["log_weight"] = np.broadcast_to(logs, history["mean"][:1].shape)
    return {name: history[name] for name in TRAINING_ROWS if name in history}


def recall(model: Model, training: Training, blocks: Blocks, days: Days, wanted: Ints) -> Cases:
    """What the terms remember on the `wanted` ones among the days."""
    history = gather(blocks, days, slice(0, blocks[0][0]["mean"].shape[2]))
    history = screened(model, history, days, training)[0] if training.screen else history
    return {name: rows[:, wanted] for name, rows in model.terms.recall(history, days).items()}


def gather(blocks: Blocks, days: Days, sites: slice) -> Cases:
    """Some days and sites of blocks, which may be views of them."""
    if len(blocks) == len(blocks[0]) == 1 and isinstance(run := as_slice(days.positions), slice):
        views = {k: rows[:, run, sites] for k, rows in blocks[0][0].items() if k != RAW_SCORE}
        return dated(views, days.valid)
    shape = len(days.positions), sites.stop - sites.start
    history = {name: np.empty((len(rows), *shape)) for name, rows in blocks[0][0].items()}
    history.pop(RAW_SCORE, None)
    edges = np.cumsum([0, *(strip["mean"].shape[2] for strip in blocks[0])])
    cuts, first_day = np.clip(edges, sites.start, sites.stop), 0
    for strips in blocks:
        own = days.positions - first_day
        first_day += strips[0]["mean"].shape[1]
        to = np.flatnonzero((own >= 0) & (days.positions < first_day))
        into, taken = as_slice(to), as_slice(own[to])
        for j in np.flatnonzero(np.diff(cuts)).tolist():
            source, target = (slice(*(cuts[j : j + 2] - at)) for at in (edges[j], sites.start))
            for name, rows in history.items():
                rows[:, into, target] = strips[j][name][:, taken, source]
    return dated(history, days.valid)


def dated(block: Cases, valid: Ints) -> Cases:
    return {**block, "valid": valid[None, :, None].astype(np.float64)}
