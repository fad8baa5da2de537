"""Lay a verification out for people to read."""

import re
from typing import Any

import pandas as pd
import xarray as xr

from xemos.errors import XemosError

_COLUMNS = {
    "energy_score": "ES",
    "crps": "CRPS",
    "skill": "skill",
    "log_score": "logS",
    "reliability_index": "Delta",
    "determinant_sharpness": "DS",
    "coverage": "coverage",
}
_POINT_COLUMNS = {"euclidean_error": "EE", "correlation": "rho", "error_correlation": "rho_err"}
_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@]")


class Table(pd.DataFrame):
    """A DataFrame that shows all its columns, to three decimals."""

    def __repr__(self) -> str:
        return self.to_string(float_format="{:.3f}".format, na_rep="-")

    def _repr_html_(self) -> str:
        return self.to_html(float_format="{:.3f}".format, na_rep="-")

    def to_csv(self, *arguments: Any, **options: Any) -> Any:
        """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
        frame = pd.DataFrame(self).rename(index=_inert, columns=_inert)
        frame.index.names = [_inert(name) for name in frame.index.names]
        for name in frame.select_dtypes(exclude="number"):
            frame[name] = frame[name].map(_inert)
        return frame.to_csv(*arguments, **options)

    @property
    def _constructor(self) -> type["Table"]:
        """So that a rounded or sorted table is as safe to save."""
        return Table


def _inert(cell: Any) -> Any:
    cell = cell.decode(errors="replace") if isinstance(cell, bytes) else cell
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _frame(columns: dict[str, xr.DataArray]) -> pd.DataFrame:
    table = xr.Dataset({name: values.reset_coords(drop=True) for name, values in columns.items()})
    named = [dim for dim in ("method", "reference") if dim in table.dims]
    return table.to_dataframe([dim for dim in table.dims if dim not in named] + named)


def _computed(verification: xr.Dataset) -> xr.Dataset:
    if "method" not in verification.dims or "n_cases" not in verification:
        raise XemosError(
            "this is not a verification. Call .emos.table() on what ds.emos.verify() returned."
        )
    return verification.compute()


def score_table(verification: xr.Dataset) -> pd.DataFrame:
    """One row for each method, in the columns of the paper's Table 1."""
    verification = _computed(verification)
    columns = {
        short: verification[name] for name, short in _COLUMNS.items() if name in verification
    }
    for point in "median", "mean":
        for name, short in _POINT_COLUMNS.items():
            if name in verification:
                columns[f"{short}({point})"] = verification[name].sel(point=point)
    return Table(_frame({**columns, "cases": verification["n_cases"]}))


def difference_table(verification: xr.Dataset) -> pd.DataFrame:
    """Each pair of methods once, with the confidence interval of its score differences."""
    verification, columns = _computed(verification), {}
    for name, short in _COLUMNS.items():
        if f"{name}_difference" in verification:
            columns[short] = verification[f"{name}_difference"]
            for bound in "low", "high":
                columns[f"{short} {bound}"] = verification[f"{name}_interval"].sel(bound=bound)
    frame, methods = _frame(columns), verification.indexes["method"]
    first, second = (
        methods.get_indexer(frame.index.get_level_values(d)) for d in ("method", "reference")
    )
    return Table(frame[first < second])
