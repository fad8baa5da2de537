"""The table of cases: arrays of (row, *cases), by name.

Where a name has rows for each quantity, those of the first come first.

| name         | rows                                               |
|--------------|----------------------------------------------------|
| `observed`   | each quantity's observation                        |
| `mean`       | each quantity's ensemble mean                      |
| `regressor`  | each quantity's group means; for BMA its members   |
| `covariance` | the upper triangle of the ensemble's               |
| `valid`      | the valid time in seconds, which may broadcast     |
| `predictor`  | the user's further predictors                      |
| `log_weight` | the log of the case's weight, up to a constant     |
| `term`       | each quantity's further terms of the location      |
| `scale_term` | each quantity's further terms of the scale         |
| `raw_score`  | the raw ensemble's score, which no fit reads       |

With one group there is no `regressor`, and `mean` serves. A term may read and add names of its own.
"""

from typing import Any, NamedTuple

from xemos.core.arrays import Floats, Ints, plain, totals_before

Cases = dict[str, Floats]

RAW_SCORE = "raw_score"
_BY_QUANTITY = ("observed", "mean", "regressor", "term", "scale_term")
TRAINING_ROWS = (*_BY_QUANTITY, "covariance", "log_weight")


def by_quantity(cases: Cases, name: str) -> Floats:
    """As (quantity, row, *cases)."""
    rows, dimension = cases[name], len(cases["mean"])
    return rows.reshape(dimension, len(rows) // dimension, *rows.shape[1:])


def regressors(cases: Cases) -> Floats:
    """As (quantity, regressor, *cases)."""
    return by_quantity(cases, "regressor" if "regressor" in cases else "mean")


def variances(cases: Cases) -> Floats:
    """Each quantity's ensemble variance: the covariance's diagonal."""
    return cases["covariance"][::2]


def margin(cases: Cases, quantity: int) -> Cases:
    """The cases of one quantity."""
    own = {name: by_quantity(cases, name)[quantity] for name in _BY_QUANTITY if name in cases}
    return {**cases, **own, "covariance": variances(cases)[quantity, None]}


def shifted(cases: Cases, offsets: Floats) -> Cases:
    """As if (quantity, *cases) offsets, which broadcast, were added to every member."""
    return cases | {
        name: (by_quantity(cases, name) + offsets[:, None]).reshape(cases[name].shape)
        for name in cases.keys() & {"mean", "regressor"}
    }


class Days(NamedTuple):
    """Some days of blocks that are laid end to end, in the order of `series`, then of `valid`.

    A day learns from those of its series that were valid by the time that it had `known`.
    """

    positions: Ints
    valid: Ints
    known: Ints
    series: Ints

    def past(self, reach: int) -> tuple[Ints, Ints]:
        """For each, the run of days that it knew, less those older than `reach` seconds then."""
        offset = self.series.searchsorted(self.series) * 2**42  # Sets the series far apart.
        valid, known = offset + self.valid, offset + self.known
        return valid.searchsorted(known - reach, "right"), valid.searchsorted(known, "right")


class Table(NamedTuple):
    """Flat cases as kernels take them. Without weights, `log_weight` has no rows."""

    observed: Floats
    mean: Floats
    regressor: Floats
    covariance: Floats
    log_weight: Floats

    @classmethod
    def of(cls, cases: Cases) -> "Table":
        rows = {"regressor": cases["mean"], "log_weight": cases["mean"][:0], **cases}
        return cls(*(plain(rows[name]) for name in cls._fields))


class Windows(NamedTuple):
    """Training windows, as runs `start:stop` of flat, complete cases that fall on so many `dates`.

    Within a window, weights are relative to that of its last case.
    """

    cases: Cases
    start: Ints
    stop: Ints
    dates: Ints

    @property
    def counts(self) -> Ints:
        return self.stop - self.start

    def keeping(self, keep: Any) -> "Windows":
        """Without the other cases."""
        before = totals_before(keep)
        cases = {name: rows.compress(keep, axis=1) for name, rows in self.cases.items()}
        return Windows(cases, before[self.start], before[self.stop], self.dates)
