"""Match a new run's members to those of a fit."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xemos.axes.sites import tidy
from xemos.conventions import clock
from xemos.conventions.vocabulary import BY_POSITION
from xemos.core.arrays import Floats, Ints
from xemos.errors import XemosError, listing
from xemos.inputs.reading import Data
from xemos.results.result import Result


class Members(NamedTuple):
    """Each one's label, group, and position in the run (-1 if absent).

    `dilution` is each group's size in the fit over its size now.
    """

    labels: Any
    groups: Ints
    positions: Ints
    dilution: Floats


def match_members(data: Data, result: Result) -> Members:
    """A run may lack members, and have more of the one group that has several."""
    member, member_group, group = result.require("member", "member_group", "group")
    own = np.atleast_1d(member.values)
    groups = pd.Index(np.atleast_1d(group.values)).get_indexer(
        np.atleast_1d(clock.labels_of(member_group))
    )
    sizes, wanted, offered = np.bincount(groups), tidy(own), data.member_ids
    positions = pd.Index(offered).get_indexer(wanted)
    if member.attrs.get("comment") == BY_POSITION and len(wanted) == len(offered):
        positions = np.arange(len(wanted))
    extra, labels = np.setdiff1d(np.arange(len(offered)), positions), own
    if len(extra) and len(sizes) == 1:
        labels, positions = data.member_labels, np.arange(len(offered))
        groups = 0 * positions
    elif len(extra) and (positions >= 0).all() and (sizes > 1).sum() == 1:
        labels, positions = (
            np.asarray(data.member_labels)[[*positions, *extra]],
            np.append(positions, extra),
        )
        groups = np.append(groups, [sizes.argmax()] * len(extra))
    elif len(extra):
        raise XemosError(
            f"the fit is for {len(wanted)} members, {listing(wanted, 6)}, and has no group for "
            f"{listing(offered[extra], 6)}. Relabel them with .assign_coords(), leave them out "
            f"(--select {data.member}=...), or refit."
        )
    return Members(labels, groups.astype(np.int64), positions, sizes / np.bincount(groups))
