"""The commands, and how they report. Each imports its work late, so that `--help` is quick."""

import logging
import signal
import warnings
from pathlib import Path
from typing import Any

import click

from xemos.cli import flags
from xemos.cli.notices import Notices
from xemos.errors import XemosError, XemosWarning
from xemos.version import __version__


class _Command(click.Command):
    def invoke(self, ctx: click.Context) -> Any:
        notices = ctx.obj = Notices(ctx.params.pop("strict", False))
        logger = logging.getLogger("xemos")
        logger.addHandler(notices)
        logger.setLevel(logging.WARNING if ctx.params.get("quiet") else logging.INFO)
        # A batch system's TERM must clean up as Ctrl-C does.
        previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            with warnings.catch_warnings():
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


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="xemos")
def main() -> None:
    """Calibrate ensemble weather forecasts: NetCDF in, NetCDF out."""


main.command_class = _Command


@main.command()
@flags.inputs
@flags.output
@flags.observations
@flags.fitting
@flags.products
@flags.reading
@flags.cluster
@flags.run
@flags.strict
@flags.quiet
def fit(inputs: tuple[Path, ...], output: Path, quiet: bool, **values: Any) -> None:
    """Fit a model on a rolling window, and write its forecasts."""
    from xemos.cli import forecasting

    forecasting.fit(inputs, output, quiet, values)


@main.command()
@click.argument("fit", type=flags.FILE, metavar="FIT.nc")
@flags.inputs
@flags.output
@flags.keywords(["lead_time"])
@click.option("--regions", help="A variable with the sites' region labels, for a fit by regions.")
@flags.products
@flags.reading
@flags.cluster
@flags.run
@flags.strict
@flags.quiet
def predict(fit: Path, inputs: tuple[Path, ...], output: Path, quiet: bool, **values: Any) -> None:
    """Apply a fit's stored coefficients to new forecasts."""
    from xemos.cli import forecasting

    forecasting.predict(fit, inputs, output, quiet, values)


@main.command()
@click.argument(
    "inputs", nargs=-1, required=True, type=flags.FILE, metavar="DATA.nc... [FIT.nc...]"
)
@flags.observations
@click.option("--variable", help="With no fit, verify the raw ensemble of this variable alone.")
@flags.reports
@flags.reading
@flags.strict
@flags.quiet
def verify(inputs: tuple[Path, ...], quiet: bool, **values: Any) -> None:
    """Score fits and the raw ensemble on the cases that all share."""
    from xemos.cli import reporting

    reporting.verify(inputs, quiet, values)


@main.command()
@flags.inputs
@flags.observations
@flags.training
@flags.reports
@flags.reading
@flags.strict
@flags.quiet
def compare(inputs: tuple[Path, ...], quiet: bool, **values: Any) -> None:
    """Fit the four joint methods in memory, and compare their speed and skill."""
    from xemos.cli import reporting

    reporting.compare(inputs, quiet, values)


@main.command()
@flags.inputs
@flags.observations
@flags.keywords(["window", "lead_time", "groups"])
@flags.reading
def inspect(inputs: tuple[Path, ...], **values: Any) -> None:
    """Show what is recognised in files, and what is missing."""
    from xemos.cli import reporting

    reporting.inspect(inputs, values)


@main.command()
@click.argument("output", type=flags.FILE, metavar="OUT.nc")
@click.option(
    "--kind",
    type=click.Choice(["stations", "distinct", "grid"]),
    default="stations",
    show_default=True,
    help="Which data set.",
)
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Of the simulator."
)
def example(output: Path, kind: str, seed: int) -> None:
    """Write simulated forecasts and observations to try xemos on."""
    from xemos import loading
    from xemos.cli.output import atomic

    ds = loading.example(kind, seed=seed)
    with atomic(output, []) as temporary:
        ds.to_netcdf(
            temporary, engine="netcdf4", encoding={name: {"zlib": True} for name in ds.data_vars}
        )
    sizes = ", ".join(f"{size} {dim}" for dim, size in ds.sizes.items())
    click.echo(f"Wrote {output}: simulated data over {sizes}.")
