"""The univariate laws. Each is the `LAW` of the module that has its name."""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Literal, get_args

if TYPE_CHECKING:
    from xemos.core.laws.base import Law

LawName = Literal[
    "normal",
    "truncated_normal",
    "censored_normal",
    "logistic",
    "truncated_logistic",
    "censored_logistic",
]
LAWS: tuple[str, ...] = get_args(LawName)


@cache
def law(name: str) -> "Law":
    return import_module(f"{__name__}.{name}").LAW
