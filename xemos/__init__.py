"""Calibrate ensemble weather forecasts. Importing this adds the `emos` accessor to Datasets."""

from xemos import accessor, plot  # noqa: F401
from xemos.errors import XemosError, XemosWarning
from xemos.loading import example, open_files
from xemos.version import __version__

__all__ = ["XemosError", "XemosWarning", "__version__", "example", "open_files", "plot"]
