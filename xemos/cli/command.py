"""How every command reports, and how it fails."""

import atexit
import gc
import logging
import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from xemos.cli.notices import Notices
from xemos.errors import XemosError, XemosWarning

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Imports and graphs make many objects and little garbage, and at exit none is worth a look."""
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


class Command(click.Command):
    def invoke(self, ctx: click.Context) -> Any:
        notices = ctx.obj = Notices(ctx.params.pop("strict", False))
        logger = logging.getLogger("xemos")
        logger.addHandler(notices)
        logger.setLevel(logging.WARNING if ctx.params.get("quiet") else logging.INFO)
        # A batch system's TERM must clean up as Ctrl-C does.
        previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            with _seldom_collecting(), warnings.catch_warnings():
                warnings.simplefilter("always", XemosWarning)
                warnings.showwarning = notices.show_warning
                return super().invoke(ctx)
        except XemosError as error:
            raise click.ClickException(str(error)) from None
        except (OSError, RuntimeError) as error:
            if isinstance(error, BrokenPipeError) or not (
                isinstance(error, OSError) or "NetCDF" in str(error)
            ):
                raise
            raise click.ClickException(
                f"reading or writing failed ({error}). Check that the inputs are whole, and that "
                "the output's disk has room."
            ) from None
        finally:
            signal.signal(signal.SIGTERM, previous)
            logger.removeHandler(notices)
