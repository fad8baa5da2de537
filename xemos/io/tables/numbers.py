"""Numbers as people write them."""

import re

import numpy as np
import pandas as pd

from xemos.core.arrays import Floats
from xemos.errors import XemosError

_WORDS = ("NA", "N/A", "NaN", "M", "MM", "Null", "None", "Missing", "#N/A", "<NA>", "N.A.")
MISSING = sorted(
    {"", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "?", "/", "///", "\\N"}
    | {spelled for word in _WORDS for spelled in (word, word.lower(), word.upper())}
)
_OTHER = {".": ",", ",": "."}
_GROUPING = "[ '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}]"


class NotNumbers(XemosError):
    """`share` of a column's distinct texts are numbers all the same."""

    share = 0.0


def _grouped(mark: str) -> str:
    """A number in which the mark could part the thousands."""
    return rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{_OTHER[mark]}]\d*)?"


def marks_shown(texts: pd.Series) -> set[str]:
    """The decimal marks that these texts show beyond doubt."""
    return {
        mark
        for mark, other in _OTHER.items()
        if (
            texts.str.fullmatch(rf"[+-]?[\d{other}]*[{mark}]\d+(?:[eE][+-]?\d+)?")
            & ~texts.str.fullmatch(_grouped(mark))
        ).any()
    }


def parse_numbers(texts: pd.Series, name: str, stated: str | None, usual: str | None) -> Floats:
    """The decimal mark is `stated` by the user, or the column's own, or the table's `usual` one."""
    absent, given = texts.isin(MISSING), texts
    texts = texts.str.replace("\N{MINUS SIGN}", "-")
    texts = texts.str.replace(rf"(?<=\d){_GROUPING}(?=\d{{3}}(?!\d))", "", regex=True)
    shown = marks_shown(texts)
    mark = stated or (min(shown) if shown else usual or ".")
    doubtful = texts.str.fullmatch(_grouped(_OTHER[mark]))
    settled = stated or (doubtful & texts.str.contains(re.escape(mark))).any()
    if doubtful.any() and not settled:
        raise XemosError(
            f"'{name}' has '{given[doubtful].iloc[0]}', whose '{_OTHER[mark]}' could mark decimals "
            "or thousands. Name the decimal mark with decimal= (--decimal , or --decimal .)."
        )
    texts = texts.mask(doubtful, texts.str.replace(_OTHER[mark], ""))
    foreign = texts.str.contains(re.escape(_OTHER[mark]))
    numbers = pd.to_numeric(texts.str.replace(",", ".").mask(absent | foreign), errors="coerce")
    if (bad := numbers.isna() & ~absent).any():
        error = NotNumbers(
            f"'{name}' has '{given[bad].iloc[0][:40]}', which is not a number. Correct it, or "
            "leave the cell empty or NA if the value is missing."
        )
        error.share = 1 - bad.sum() / (~absent).sum()
        raise error
    return numbers.to_numpy(float, na_value=np.nan)
