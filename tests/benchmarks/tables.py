"""Reading a CSV of simulated observations, against pandas with its dates parsed."""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import xemos

STATIONS, MOST_RATIO, MOST_GROWTH = 200, 3, 13


def write(path, rows):
    random = np.random.default_rng(0)
    times = pd.date_range("2015", periods=rows // STATIONS, freq="h").astype(str)
    sites = pd.DataFrame({"station": [f"{number:05}" for number in range(STATIONS)]})
    sites[["lat", "lon"]] = random.uniform(40, 60, (STATIONS, 2)).round(3)
    table = pd.DataFrame({"time": times}).merge(sites, "cross")
    table["temperature"] = random.normal(10, 5, rows).round(1)
    table["wind_speed"] = random.gamma(3, 2, rows).round(1)
    table.to_csv(path, index=False)


def best_seconds(call):
    times = []
    for _ in range(3):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def main():
    seconds, ratios = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "obs.csv"
        for rows in 100_000, 1_000_000, 10_000_000:
            write(path, rows)
            theirs = best_seconds(partial(pd.read_csv, path, parse_dates=["time"]))
            seconds.append(best_seconds(lambda: xemos.open_files(path).load()))
            ratios.append(seconds[-1] / theirs)
            print(
                f"{rows:>10,} rows: {seconds[-1]:.2f} s, pandas {theirs:.2f} s, {ratios[-1]:.2f}x"
            )
    growth = seconds[2] / seconds[1]
    print(f"ten times a million rows take {growth:.1f} times as long")
    return ratios[1] > MOST_RATIO or growth > MOST_GROWTH


if __name__ == "__main__":
    sys.exit(main())
