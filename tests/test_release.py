"""A program written against a release keeps its numbers."""

import numpy as np
import public_calls


def test_public_calls_give_the_numbers_of_the_release():
    kept = np.load(public_calls.INPUT.with_name("release_0692cdf.npz"))
    assert len(kept) > 400
    public_calls.compare(public_calls.numbers(), kept)
