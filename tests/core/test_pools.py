"""Windows and their supply, against counting case by case."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from xemos.core.pools import Schedule, Supply, supply_of, windows_of
from xemos.core.regression.cases import Days

DAYS, START, STOP = 5, np.array([0, 1, 4]), np.array([3, 5, 5])
POOLS = [[0], [0] * 11, [0, 1, 2], [2, 0, 1], [1, -1, 0, 1, 1], [0, -1, 0]]
cases = given(st.sampled_from(POOLS).map(np.array), st.integers(1, 2), st.integers(0, 999))


def history_of(sites, quantities, seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=(2, quantities, DAYS, sites)).round(1)
    values[0][random.random(values[0].shape) < 0.2] = -np.nan
    values[1][:, random.random((DAYS, sites)) < 0.2] = np.nan
    return {"observed": values[0], "mean": values[1]}


@cases
def test_a_window_has_its_pool_s_complete_cases_in_one_order(pools, quantities, seed):
    history = history_of(len(pools), quantities, seed)
    values = np.concatenate(list(history.values()))
    windows = windows_of(history, pools, START, STOP)
    table = np.concatenate(list(windows.cases.values())).T
    for number, (pool, run) in enumerate(np.ndindex(pools.max() + 1, len(START))):
        own = values[:, START[run] : STOP[run], pools == pool]
        complete = ~np.isnan(own).any(axis=0)
        found = table[windows.start[number] : windows.stop[number]]
        assert sorted(found.tolist()) == sorted(own[:, complete].T.tolist())
        assert windows.dates[number] == complete.any(axis=1).sum()
    backwards = {name: rows[..., ::-1] for name, rows in history.items()}
    for name, rows in windows_of(backwards, pools[::-1], START, STOP).cases.items():
        np.testing.assert_array_equal(rows, windows.cases[name])


@cases
def test_the_supply_counts_each_kind_of_case(pools, quantities, seed):
    history = history_of(len(pools), quantities, seed)
    kept = {**history, "observed": np.where(history["observed"] > 1, np.nan, history["observed"])}
    days = Days(*[np.arange(DAYS)] * 4)
    supply, served = supply_of(history, kept, Schedule(days, START, STOP), pools)
    forecast = ~np.isnan(history["mean"][0])
    offered, used = (forecast & ~np.isnan(x["observed"]).any(axis=0) for x in (history, kept))
    np.testing.assert_array_equal(served, forecast.any(axis=0))
    for run, pool in np.ndindex(supply.shape[:2]):
        own = slice(START[run], STOP[run]), pools == pool
        kinds = forecast, forecast & offered.any(axis=0), used, offered & ~used
        assert supply[run, pool, : Supply.NEWEST].tolist() == [x[own].sum() for x in kinds]
        if len(trained := np.flatnonzero(used[own].any(axis=1))):
            assert supply[run, pool, Supply.NEWEST] == START[run] + trained[-1]
