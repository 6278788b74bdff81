"""What is known of each row beside its response and its predictors.

A new input of this kind takes a field here, a name in `ROW_ARGUMENTS`, an argument of the
model, and its use in a loss. The design, subsets of rows and new rows then carry it along.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .arrays import Floats, Indices

# Strata of fewer rows than this, on average, are matched sets.
_MATCHED_ROWS = 10


@dataclass(frozen=True)
class RowInputs:
    """Each field has an entry for every row, or is None.

    `offset` includes the logarithm of any exposure, and `var_weights` any binomial `trials`.
    `groups` has a code for each set of rows that folds must keep together, and `strata` one for
    each set of rows that has a baseline hazard of its own. For rows in time, `time` numbers the
    distinct times in their order.
    """

    offset: Floats
    var_weights: Floats
    freq_weights: Floats
    trials: Floats
    groups: Indices | None = None
    strata: Indices | None = None
    time: Indices | None = None

    @classmethod
    def of(cls, n_rows: int, trials: Floats | None = None, **given: Floats) -> "RowInputs":
        """From those of the model's arguments that were given. An unknown weight becomes 0."""
        ones = np.ones(n_rows)
        trials = ones if trials is None else trials
        offset = given.pop("offset", 0 * ones) + np.log(given.pop("exposure", 1.0))
        var_weights = np.nan_to_num(given.pop("var_weights", ones) * trials)
        freq_weights = np.nan_to_num(given.pop("freq_weights", ones))
        return cls(offset, var_weights, freq_weights, np.nan_to_num(trials, nan=1.0), **given)

    @property
    def weights(self) -> Floats:
        """Both kinds of weight together."""
        return self.var_weights * self.freq_weights

    def take(self, rows: Indices) -> "RowInputs":
        """Those of some rows."""
        return replace(self, **{k: v[rows] for k, v in vars(self).items() if v is not None})

    @property
    def has_matched_sets(self) -> bool:
        """Whether the strata are so small that their rows tell nothing when parted."""
        strata = self.strata
        return strata is not None and len(strata) < _MATCHED_ROWS * len(np.unique(strata))

    def with_matched_sets(self) -> "RowInputs":
        """The same with any matched sets as its groups, unless it has some."""
        is_matched = self.groups is None and self.has_matched_sets
        return replace(self, groups=self.strata) if is_matched else self

    def within_strata(self, values: Floats) -> Floats:
        """Anything × rows, less its means in any strata: no stratified fit can see those."""
        if self.strata is None:
            return values
        weights, codes = self.weights, np.unique(self.strata, return_inverse=True)[1]
        shares = weights / np.bincount(codes, weights)[codes]
        means = sparse.csr_array((shares, (codes, np.arange(len(codes))))) @ values.T
        return values - means[codes].T

    def terms_within_strata(self, block: Floats) -> Floats:
        """`within_strata` for terms × rows whose first is the intercept, which stays as it is."""
        return np.r_[block[:1], self.within_strata(block[1:])]
