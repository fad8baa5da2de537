"""A simulated grid with stations, and the same as GRIB."""

import numpy as np
import pandas as pd
import xarray as xr

LAT, LON = np.array([53.0, 52, 51, 50]), np.array([-2.0, -1, 0, 1, 2])
STATIONS = pd.DataFrame(
    {
        "station": ["007", "A", "Łódź", "=B"],
        "lat": [50.25, 52.5, 51.0, 52.9],
        "lon": [-1.5, 0.3, 1.75, -0.2],
    }
)
_PARAMETERS = {"t2m": 167, "u10": 165, "v10": 166, "tp": 228, "lsm": 172}


def simulated(days=20, members=4):
    """The grid as cfgrib names things, and a table of observations."""
    random = np.random.default_rng(0)
    runs = pd.date_range("2021-03-01", periods=days, unit="ns")
    coords = {
        "number": np.arange(members),
        "time": ("time", runs, {"standard_name": "forecast_reference_time"}),
        "step": pd.to_timedelta([24, 48], "h").as_unit("ns"),
        "latitude": LAT,
        "longitude": LON,
    }
    shape, valid = (members, days, 2, len(LAT), len(LON)), np.arange(days)[:, None] + [1, 2]
    ds = xr.Dataset(coords=coords)
    times = pd.DataFrame({"time": pd.date_range(runs[0], periods=days + 2)})
    table, truths = times.merge(STATIONS, "cross"), {}
    for name, mean, units in (
        ("t2m", 280, "K"),
        ("u10", 3, "m s-1"),
        ("v10", 0, "m s-1"),
        ("tp", 1, "m"),
    ):
        truths[name] = mean + 3 * random.normal(size=days + 2)
        values = truths[name][valid][..., None, None] + random.normal(size=shape)
        values = values.clip(0).cumsum(axis=2) / 1000 if name == "tp" else values
        ds[name] = list(coords), values.astype(np.float32), {"units": units}
    noise = random.normal(size=(3, len(table)))
    truths = {name: truth.repeat(len(STATIONS)) for name, truth in truths.items()}
    table["temperature"] = truths["t2m"] + noise[0]
    table["wind_speed"] = np.abs(np.hypot(truths["u10"], truths["v10"]) + noise[1])
    table["precipitation_24h [mm]"] = (truths["tp"] + noise[2]).clip(0)
    return ds, table.round(dict.fromkeys(table.columns[4:], 2))


def write_grib(ds, path):
    """As ECMWF's archive has it, with member 0 marked as the control."""
    import eccodes

    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
    fixed = {
        "localDefinitionNumber": 1,
        "marsStream": "enfo",
        "Ni": len(LON),
        "Nj": len(LAT),
        "latitudeOfFirstGridPointInDegrees": LAT[0],
        "latitudeOfLastGridPointInDegrees": LAT[-1],
        "longitudeOfFirstGridPointInDegrees": LON[0],
        "longitudeOfLastGridPointInDegrees": LON[-1],
        "iDirectionIncrementInDegrees": 1.0,
        "jDirectionIncrementInDegrees": 1.0,
    }
    eccodes.codes_set_key_vals(message, fixed)
    with open(path, "wb") as file:
        for name, field in ds.data_vars.items():
            values = field.values.astype(float)
            for member, run, step in np.ndindex(values.shape[:3]):
                keys = {
                    "paramId": _PARAMETERS[name],
                    "marsType": "pf" if ds.number.values[member] else "cf",
                    "number": int(ds.number.values[member]),
                    "dataDate": int(f"{ds.indexes['time'][run]:%Y%m%d}"),
                    "dataTime": 0,
                    "step": int(ds.step.values[step] / np.timedelta64(1, "h")),
                    "bitsPerValue": 24,
                }
                eccodes.codes_set_key_vals(message, keys)
                eccodes.codes_set_values(message, values[member, run, step].ravel())
                eccodes.codes_write(message, file)
    eccodes.codes_release(message)
