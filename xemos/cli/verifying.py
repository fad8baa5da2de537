"""The commands `verify` and `compare`, and their own flags."""

from pathlib import Path
from typing import Any

import click

from xemos.cli import flags
from xemos.cli.command import Command

reports = flags.bundle(
    click.option(
        "--by",
        multiple=True,
        type=click.Choice(["lead_time", "site"]),
        help="Keep leads or sites apart. Repeatable.",
    ),
    click.option(
        "-o", "--output", type=flags.FILE, help="Save the table as .csv, or everything as .nc."
    ),
    click.option(
        "--figure", type=flags.FILE, help="Save the rank histograms, such as to ranks.png."
    ),
)


@click.command(cls=Command)
@click.argument(
    "inputs", nargs=-1, required=True, type=flags.FILE, metavar="DATA.nc... [FIT.nc...]"
)
@flags.observations
@click.option("--variable", help="With no fit, verify the raw ensemble of this variable alone.")
@reports
@flags.reading
@flags.strict
@flags.quiet
def verify(inputs: tuple[Path, ...], quiet: bool, **values: Any) -> None:
    """Score fits and the raw ensemble on the cases that all share."""
    from xemos.cli import reporting

    reporting.verify(inputs, quiet, values)


@click.command(cls=Command)
@flags.inputs
@flags.observations
@flags.training
@reports
@flags.reading
@flags.strict
@flags.quiet
def compare(inputs: tuple[Path, ...], quiet: bool, **values: Any) -> None:
    """Fit the four joint methods in memory, and compare their speed and skill."""
    from xemos.cli import reporting

    reporting.compare(inputs, quiet, values)
