"""The two commands, and their own flags."""

from pathlib import Path
from typing import Any

import click

from xemos.cli import flags
from xemos.cli.command import Command
from xemos.options.methods import METHODS

reports = flags.bundle(
    click.option(
        "--event",
        "events",
        multiple=True,
        callback=flags.read_events(exact=True),
        help="Verify an event's probability, such as 'wind>30kt,temperature<0degC'. Repeatable.",
    ),
    click.option(
        "--by",
        multiple=True,
        help="Keep apart lead_time, site, time.season, time.month or a site coordinate's labels. "
        "Repeatable.",
    ),
    click.option(
        "--weights", metavar="NAME", help="Weigh the sites by this variable, or by cos_latitude."
    ),
    click.option(
        "-o", "--output", type=flags.FILE, help="Save the table as .csv, or everything as .nc."
    ),
    click.option(
        "--figure", type=flags.FILE, help="Save the rank histograms, such as to ranks.png."
    ),
    click.option("--report", type=flags.FILE, help="Save one page to read, such as report.html."),
)


@click.command(cls=Command)
@click.argument(
    "inputs", nargs=-1, required=True, type=flags.FILE, metavar="DATA.nc... [FIT.nc...]"
)
@flags.observations
@click.option("--variable", help="Verify this variable alone; a joint fit stands for its margin.")
@reports
@flags.reading
@flags.strict
@flags.quiet
def verify(inputs: tuple[Path, ...], quiet: bool, **values: Any) -> None:
    """Score fits and the raw ensemble on the cases that all share."""
    from xemos.cli.judging import reporting

    reporting.verify(inputs, quiet, values)


@click.command(cls=Command)
@flags.inputs
@flags.observations
@click.option(
    "--method",
    "methods",
    multiple=True,
    type=click.Choice(list(METHODS)),
    help="By default all that suit the data. Repeatable.",
)
@click.option("--variable", help="Compare fits of this variable alone.")
@flags.keywords(["variables", "distribution", "power"])
@click.option(
    "--adaptive/--no-adaptive", default=True, help="Add the adaptive preset.  [on by default]"
)
@flags.training
@reports
@flags.reading
@flags.strict
@flags.quiet
def compare(inputs: tuple[Path, ...], quiet: bool, **values: Any) -> None:
    """Fit several methods in memory, and say which is best.

    --window takes a list here, such as 20,40,80, and each method is fitted on each.
    """
    from xemos.cli.judging import comparing

    comparing.compare(inputs, quiet, values)
