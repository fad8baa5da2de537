"""The flags that commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
FILE = click.Path(path_type=Path)
METHODS = ("bivariate", "univariate", "independent", "copula", "bma")


def _bundle(*decorators: Decorator) -> Decorator:
    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _parsed(parse: Callable[[Any], Any], form: str) -> Callable[[Any, Any, Any], Any]:
    def callback(_context: Any, _parameter: Any, text: Any) -> Any:
        try:
            return None if text is None else parse(text)
        except ValueError:
            raise click.BadParameter(f"{text!r} should be {form}.") from None

    return callback


def _names(pairs: tuple[str, ...]) -> dict[str, str]:
    return dict(pair.split("=", 1) for pair in pairs)


def _groups(text: str) -> Any:
    return [label.strip() for label in text.split(",")] if "," in text else text


def _times(text: str) -> Any:
    if "/" in text:
        first, last = text.split("/")
        return slice(first or None, last or None)
    return text if text == "latest" else text.split(",")


def _events(texts: tuple[str, ...]) -> dict[str, dict[str, tuple[float | None, float | None]]]:
    events = {}
    for text in texts:
        bounds: dict[str, tuple[float | None, float | None]] = {}
        for term in text.replace(" ", "").split(","):
            above = ">" in term
            name, value = term.replace("=", "").split(">" if above else "<")
            low, high = bounds.get(name, (None, None))
            bounds[name] = (float(value), high) if above else (low, float(value))
        events[text] = bounds
    return events


inputs = click.argument("inputs", nargs=-1, required=True, type=FILE, metavar="DATA.nc...")
output = click.option("-o", "--output", required=True, type=FILE, help="The NetCDF file to write.")
quiet = click.option(
    "-q", "--quiet", is_flag=True, help="Show no progress bar, notices or summary."
)
lead_time = click.option("--lead-time", help="Such as 48h, where the data does not say.")
window = click.option(
    "--window", default="40", show_default=True, help="So many dates, or a span such as 40D."
)
groups = click.option(
    "--groups",
    callback=_parsed(_groups, "a list of labels"),
    help="Exchangeable members: control, distinct, or a label for each, such as a,b,b.",
)

reading = _bundle(
    click.option(
        "--name",
        "names",
        multiple=True,
        metavar="ROLE=NAME",
        callback=_parsed(_names, "like temperature=t2m"),
        help="Settle a role, such as temperature=t2m. Repeatable.",
    ),
    click.option(
        "--missing-value",
        "missing",
        multiple=True,
        type=float,
        help="Read this value, or inf, as missing. Repeatable.",
    ),
)
observations = click.option(
    "--obs",
    multiple=True,
    type=FILE,
    help="Observations in their own file, or a quoted pattern. Repeatable.",
)

fitting = _bundle(
    window,
    click.option("--min-days", type=int, help="The fewest training dates to fit on."),
    lead_time,
    click.option(
        "--by-hour/--no-by-hour",
        default=True,
        help="Give each hour of the day its own windows (the default).",
    ),
    groups,
    click.option(
        "--training",
        default="regional",
        show_default=True,
        help="regional, local, or a variable of region labels.",
    ),
    click.option(
        "--shrinkage",
        default="auto",
        show_default=True,
        callback=_parsed(lambda text: text if text == "auto" else float(text), "auto or a number"),
        help="The penalty's strength; 0 is maximum likelihood.",
    ),
    click.option("--site-bias", is_flag=True, help="Take out each site's own mean error first."),
    click.option(
        "--times",
        callback=_parsed(_times, "latest, dates with commas, or FIRST/LAST"),
        help="The valid times to fit: latest, dates with commas, or FIRST/LAST.",
    ),
)

models = _bundle(
    click.option(
        "--method",
        type=click.Choice(METHODS),
        help="By default bivariate, or univariate for one variable.",
    ),
    click.option("--variable", help="The one variable to calibrate (univariate)."),
    click.option(
        "--distribution",
        type=click.Choice(["normal", "truncated_normal"]),
        help="By default truncated for wind alone (univariate).",
    ),
    click.option(
        "--loss",
        type=click.Choice(["crps", "log_score"]),
        help="By default crps (univariate, independent, copula).",
    ),
    click.option(
        "--nonnegative/--no-nonnegative",
        default=None,
        help="Keep b >= 0, the default (univariate, independent, copula).",
    ),
    click.option("--correlation", type=float, help="A given correlation (copula)."),
    click.option(
        "--correlation-from",
        type=FILE,
        multiple=True,
        help="A separate period to take it from (copula). Repeatable.",
    ),
    click.option(
        "--parsimonious", is_flag=True, default=None, help="One A and B for all groups (bma)."
    ),
)

products = _bundle(
    click.option("--mean", is_flag=True, help="Add the predictive means."),
    click.option(
        "--quantiles",
        callback=_parsed(
            lambda text: [float(level) for level in text.split(",")], "like 0.1,0.5,0.9"
        ),
        help="Add quantiles, such as 0.1,0.5,0.9.",
    ),
    click.option(
        "--probability",
        "events",
        multiple=True,
        callback=_parsed(_events, "like 'wind>10,temperature<273.15'"),
        help="Add an event's probability, such as 'wind>10,temperature<273.15'. Repeatable.",
    ),
    click.option(
        "--members", is_flag=True, help="Add a calibrated ensemble in the raw one's rank order."
    ),
)

cluster = _bundle(
    click.option(
        "--workers", type=click.IntRange(min=1), help="Run on so many local worker processes."
    ),
    click.option("--memory-limit", help="For each of those workers, such as 2GB."),
    click.option(
        "--dashboard", metavar="ADDRESS", help="Serve their dashboard, such as at 127.0.0.1:8787."
    ),
    click.option(
        "--scheduler", metavar="ADDRESS", help="Run on an existing dask.distributed cluster."
    ),
)

reports = _bundle(
    click.option(
        "--by",
        multiple=True,
        type=click.Choice(["lead_time", "site"]),
        help="Keep leads or sites apart. Repeatable.",
    ),
    click.option("-o", "--output", type=FILE, help="Save the table as .csv, or everything as .nc."),
    click.option("--figure", type=FILE, help="Save the rank histograms, such as to ranks.png."),
)
