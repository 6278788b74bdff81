"""P-values that are finer than the resamples of one test can give.

With 999 resamples no p-value is below 0.001, so one true predictor among 20,000 could never be a
discovery. The resamples of all tests together reach 20,000 times further. A p-value from that pool
holds its level on average over the tests, which is what a false discovery rate needs (Storey and
Tibshirani 2003). The pool is kept as a histogram, so its memory does not grow with the tests.
"""

from dataclasses import dataclass

import numpy as np

from .._support import Floats, Indices
from .rows import reciprocal

# Values are on the scale of a squared z. Those in one bin are ties, which raises a p-value by 2% at
# most. The width is irrational, so that no round value lies on an edge.
_BINS, _PER_UNIT = 2**14, 10 * np.pi
_TAIL = 0.1


def _bins(values: Floats, factor: float = 1) -> Indices:
    places = values * (factor * _PER_UNIT)
    return np.minimum(places, _BINS - 1, out=places).astype(np.intp)


def tally(values: Floats, factor: float = 1) -> Indices:
    """The histogram of values that are not negative, times a factor."""
    return np.bincount(_bins(values, factor).ravel(), minlength=_BINS)


@dataclass(frozen=True)
class Pool:
    """Each test's `observed` statistic, and the `tally` of these and of all their resamples."""

    observed: Floats
    counts: Indices

    @classmethod
    def of(cls, values: Floats) -> "Pool":
        """From tests × resamples, of which the first is as observed."""
        return cls(values[:, 0].copy(), tally(values))

    def __add__(self, other: "Pool") -> "Pool":
        return Pool(np.r_[self.observed, other.observed], self.counts + other.counts)

    @property
    def pvalues(self) -> Floats:
        """For each test, the share of the pool that reaches it."""
        reaching = self.counts[::-1].cumsum()[::-1]
        return np.maximum(reaching[_bins(self.observed)], 1) / reaching[0]


def tail_scores(values: Floats) -> Floats:
    """Put the tests × resamples of unlike statistics on one scale; a test of NaN gets 0.

    A score is the excess over the test's upper decile, in units of the mean excess. The largest
    value is left out of that mean, since it may be a signal.
    """
    ordered = np.sort(values := np.nan_to_num(values), axis=1)
    tail = ordered[:, -2 - int(_TAIL * values.shape[1]) : -1]
    scale = reciprocal((tail - tail[:, :1]).mean(axis=1, keepdims=True), 1e-9)
    return np.maximum(values - tail[:, :1], 0) * scale
