"""The kinds of value that several keywords share."""

from collections.abc import Sequence
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np

from xemos.errors import XemosError, require_choice
from xemos.options.declaration import Form

Duration = str | timedelta | np.timedelta64


def as_it_is(value: Any) -> Any:
    return value


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise XemosError(f"{name}={value!r} must be True or False.")
    return bool(value)


SWITCH = Form(_switch, bool, store=int)


def one_of(choices: Sequence[str]) -> Form:
    def check(name: str, value: Any) -> Any:
        require_choice(name, value, choices)
        return value

    return Form(check, store=as_it_is, choices=tuple(choices))


def _seconds(name: str, value: Any) -> int:
    from xemos.conventions import clock

    if seconds := clock.duration(value, name, "'30D'"):
        return seconds
    raise XemosError(f"{name}={value!r} must be longer than zero, like '30D'.")


SECONDS = Form(_seconds, store=lambda seconds: seconds and f"{seconds / 86400:g}D")
