"""Open text tables and Parquet files."""

from pathlib import Path

import pandas as pd
import xarray as xr

from xemos.errors import XemosError, require_extra
from xemos.io.lazy import with_lazy_fields
from xemos.io.tables import text
from xemos.io.tables.frames import from_frame
from xemos.io.tables.hints import Hints


def open_dataset(path: Path, signature: bytes, hints: Hints) -> xr.Dataset:
    try:
        if signature.startswith(b"PAR1"):
            ds = from_frame(_read_parquet(path), hints, {})
        else:
            frame, remarks, decimal = text.read_text(path, hints)
            ds = from_frame(frame, hints, {}, remarks, decimal)
    except XemosError as error:
        raise XemosError(f"in '{path}', {error}") from None
    return with_lazy_fields(ds, path, hints)


def _read_parquet(path: Path) -> pd.DataFrame:
    require_extra("pyarrow", "parquet", "Parquet")
    try:
        return pd.read_parquet(path)
    except (ValueError, OSError) as error:
        raise XemosError(f"the Parquet is truncated or damaged ({error}). Copy it again.") from None
