"""The skill tables of docs/performance.md, on the real data that XEMOS_DATA names."""

import os
from pathlib import Path

import xarray as xr
from helpers import JOINT, at_48h, fit


def main(real):
    for name in "gefs_fcr.nc", "gefs_6sites_analysis.nc":
        ds, options = at_48h(real, name), {"window": 40, "groups": "control"}
        fits = {method: fit(ds, method, **options) for method in JOINT}
        fits["site_bias"] = fit(ds, site_bias=True, **options)
        print(name, ds.emos.verify(fits).emos.table(), sep="\n")
        plain = fit(ds, shrinkage=0, **options)
        print(f"shrinkage=0: {plain.energy_score.mean():.3f} / {plain.log_score.mean():.2f}\n")
    ds = xr.load_dataset(real / "uwme_t2m_2004.nc")
    fits = {
        f"site_bias={flag}": ds.emos.fit_univariate("temperature", window=25, site_bias=flag)
        for flag in (False, True)
    }
    print("uwme_t2m_2004.nc", ds.emos.verify(fits).emos.table(), sep="\n")


if __name__ == "__main__":
    if folder := os.environ.get("XEMOS_DATA"):
        main(Path(folder))
    else:
        print("skill: skipped, set XEMOS_DATA to the folder of real data")
