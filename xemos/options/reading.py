"""The keywords that say how to read the data. `inputs.reading.read` takes each by its name."""

import json
from collections.abc import Mapping
from typing import Annotated, Any, TypedDict

from xemos.options.declaration import Form, Option
from xemos.options.forms import Duration, as_it_is


def _as_text(name: str, value: Any) -> str:
    """A duration, in the form that a result stores."""
    from xemos.conventions import clock

    seconds = clock.duration(value, name, "'10min'")
    return f"{seconds}s" if seconds % 60 else f"{seconds // 60}min"


_NAMES = Form(
    parse=lambda pairs: dict(pair.split("=", 1) for pair in pairs),
    looks="like temperature=t2m",
    store=lambda names: json.dumps(dict(names or {})),
    repeats=True,
    metavar="ROLE=NAME",
)


class ReadingOptions(TypedDict, total=False):
    lead_time: Annotated[Duration | None, Option(None, "Such as 48h, where the data does not say.")]
    time_tolerance: Annotated[
        Duration | None,
        Option(
            None,
            "Such as 10min: the nearest observation within it serves.",
            Form(_as_text, store=as_it_is),
        ),
    ]
    names: Annotated[
        Mapping[str, str] | None,
        Option(
            None,
            "Variables by role, such as t2m for temperature, where they are not recognised.",
            _NAMES,
            flag="--name",
        ),
    ]
