"""The ensemble's spread in the location: unsettled weather often has a bias of its own."""

from dataclasses import dataclass

import numpy as np

from xemos.core.arrays import Floats
from xemos.core.regression import penalty
from xemos.core.regression.cases import Cases, variances
from xemos.core.terms.base import Row, Term


@dataclass(frozen=True)
class Spread(Term):
    location = (Row("spread", penalty.TERM),)
    scale = ()

    def values(self, cases: Cases) -> tuple[list[Floats], list[Floats]]:
        return [np.sqrt(variances(cases))], []
