"""The outcome of a fit. The numbers are part of the result format."""

from enum import IntEnum


class Status(IntEnum):
    OK = 0
    WINDOW_NOT_FULL = 1
    TOO_FEW_CASES = 2
    NO_CONVERGENCE = 3
    DEGENERATE = 4


FIRST_FAILURE = Status.TOO_FEW_CASES
