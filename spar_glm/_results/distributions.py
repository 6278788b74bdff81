"""The predictive distribution: the family's law at a predicted mean, as wide as held-out errors."""

from typing import Any

import numpy as np
from scipy import stats

from .._fitted import Conformal
from .._scores import laws
from .._support import Floats, NotAvailableError, for_users, quiet
from .predicting import new_weights, why_no_intervals
from .reading import predicted, read
from .state import State
from .statsmodels_names import accepts_statsmodels

_LEAST_ROWS = 10
_INSTEAD = "get_prediction() gives intervals, which need no law."


@accepts_statsmodels
def get_distribution(
    self: State,
    data: Any = None,
    *,
    offset: Any = None,
    exposure: Any = None,
    unpenalized: Any = None,
    extrapolate: bool = False,
    var_weights: Any = None,
    trials: Any = None,
) -> Any:
    """Give the distribution of a new response of each row, after a fit with folds.

    It gives the chance of a zero (``pmf(0)``) or of passing a limit (``sf(limit)``), and simulates
    responses (``rvs()``). Its mean is that of `predict`. Its spread is that of the out-of-fold
    errors, or after `recalibrate` that of those rows, so it includes the model's own error. Its
    shape is the family's, which the intervals of `get_prediction` do not assume.

    Parameters
    ----------
    data, offset, exposure, unpenalized, extrapolate, var_weights, trials
        As for `get_prediction`.

    Returns
    -------
    frozen distribution of scipy.stats
        Its parameters have an entry for each row, or are rows × responses. It is

        - ``nbinom`` for counts, also under Poisson, with the most likely α of the held-out rows;
        - ``bernoulli`` for two classes, where 1 is the second, and ``betabinom`` for the number of
          successes in some trials;
        - ``norm``, ``gamma`` or ``invgauss`` for those families, and Tweedie's powers 0, 2 and 3.

    Raises
    ------
    ValueError
        If the family has no such law for this response. Classes have `predict`, and survival has
        `predict_survival`.
    """
    weights = new_weights(self, data, var_weights, trials)
    conformal = None if self._presenter.binary else _held_out_errors(self)
    given = {"offset": offset, "exposure": exposure, "unpenalized": unpenalized}
    with quiet():
        new = read(self, data, extrapolate, **given)
        mu = self._checked_means(*predicted(self, new, data is not None)[:2])
        if conformal:
            return _law(self, conformal, mu, weights)
        return stats.bernoulli(mu[0]) if trials is None else stats.binom(_whole(weights), mu[0])


def _held_out_errors(results: State) -> Conformal:
    """They give the spread. An error says why there are none, or why they give no law."""
    conformal, distribution = results._validation.conformal, results._distribution
    if results._presenter.no_intervals:
        raise NotAvailableError(f"No distribution of numbers: {results._presenter.no_intervals}")
    if conformal is None:
        reason = why_no_intervals(results)
        raise NotAvailableError(f"A distribution rests on prediction intervals, and {reason}")
    if max(conformal.counts.sum(), len(conformal.counts)) < _LEAST_ROWS:
        raise NotAvailableError(
            f"A distribution takes its spread from at least {_LEAST_ROWS} held-out rows, and there "
            f"are {len(conformal.counts)}. Fit or recalibrate on more rows."
        )
    if conformal.overdispersion is not None or laws.power_of(distribution.family) is not None:
        return conformal
    if distribution.bounded:
        reason = "These proportions are not whole successes. Fit 'successes + failures ~ ...'."
    elif distribution.counts:
        reason = (
            "The response is not plain counts: it has fractions or var_weights. Fit the counts "
            "with exposure=, or amounts under Gamma."
        )
    else:
        raise NotAvailableError(f"scipy has no distribution for {distribution.name}. {_INSTEAD}")
    reason = results._why_no("overdispersion", reason)
    raise NotAvailableError(
        f"The distribution under {distribution.name} needs the spread of held-out counts. "
        f"{reason} {_INSTEAD}"
    )


def _law(results: State, conformal: Conformal, mu: Floats, weights: Floats | None) -> Any:
    distribution, alpha = results._distribution, conformal.overdispersion
    if weights is None and conformal.needs_weights:
        raise ValueError(
            "The distribution depends on each new row's variance weight or number of trials. Pass "
            "var_weights= or trials= to get_distribution()."
        )
    weights = np.full(mu.shape[1], conformal.spread.weights[0]) if weights is None else weights
    if (power := laws.power_of(distribution.family)) is not None:
        scale = conformal.variance(distribution, mu, weights) / mu**power
        law, arguments = laws.continuous(power, for_users(mu), for_users(scale))
        return law(*arguments)
    if distribution.bounded:
        return laws.of_successes(mu[0], _whole(weights), alpha)
    if ((weights > 0) & (weights != 1)).any():
        raise ValueError("Counts have a distribution only without var_weights. Leave them out.")
    return laws.of_counts(for_users(mu), alpha)


def _whole(trials: Any) -> Any:
    if not laws.are_whole(trials):
        raise ValueError("Every row needs a whole number of trials. Pass them as trials=.")
    return trials.round().astype(int)
