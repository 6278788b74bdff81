"""How new rows differ from the training rows: row by row, or predictor by predictor."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from .._fitted import at_the_average
from .._matrix import union
from .._support import NotAvailableError, check_choice, norms, numerics, quiet
from .coefficients import largest
from .explaining import shares_by_term
from .holes import fills
from .reading import read_predictors
from .shifts import moments
from .state import State


def diagnose(self: State, data: Any, *, by: Literal["row", "predictor"] = "row") -> pd.DataFrame:
    """Tell which rows are unlike the training rows as a whole, or which predictors have shifted.

    The fence looks at one value at a time. This finds a row whose values are each plausible,
    but not together: a shifted or blank spectrum, shuffled columns, another normalisation.
    For that it looks at up to 400 of the penalised predictors that the fit uses.

    Parameters
    ----------
    data : DataFrame, Series, dict or array
        As for `predict`. The offset and the unpenalised terms are not needed.
    by : {"row", "predictor"}, default "row"
        Or describe the rows as a batch, for each penalised predictor that the fit uses.

    Returns
    -------
    DataFrame
        By row, ``distance`` is a regularised Mahalanobis distance, scaled so that a typical
        left-out training row has 1. About one such row in a hundred is beyond the ``limit``, and is
        then ``unusual``. Among all predictors in use, ``n_clipped`` counts the values beyond
        the fence and ``n_filled`` the missing ones that were filled. A row with a missing
        value that is not filled may have no distance.

        By predictor, ``shift`` is the mean of its known values less the training mean, and
        ``spread_ratio`` their standard deviation, both in training standard deviations. They are
        those of its normal scores where the fit uses only ranks. ``effect`` is its part in the
        change of the mean linear predictor: its mean in `explain`. The largest effect comes first.
        Several classes or responses are laid out as in `effects`.

    Raises
    ------
    ValueError
        By row, for a file from before version 0.3.0, and for a fit on fewer than ten rows.
    """
    check_choice("by", by, ["row", "predictor"])
    with quiet() if by == "row" else numerics():
        return (_by_row if by == "row" else _by_predictor)(self, data)


def _by_row(results: State, data: Any) -> pd.DataFrame:
    if (reference := results._predictor.reference) is None:
        usual = "that takes at least ten training rows, and an active penalised predictor."
        reason = results._why_no("reference", usual)
        raise NotAvailableError(f"These results cannot diagnose rows: {reason}")
    new = read_predictors(results, data)
    table = pd.DataFrame({"distance": new.distances(reference)}, new.index)
    table["limit"], table["unusual"] = reference.limit, table["distance"] > reference.limit
    table["n_clipped"] = new.n_clipped(results._equation.summands)
    return table.assign(n_filled=new.holes * fills(results._equation, results._encoder))


def _by_predictor(results: State, data: Any) -> pd.DataFrame:
    equation, encoder, presenter = results._equation, results._encoder, results._presenter
    new, columns = read_predictors(results, data), union(equation.columns(), encoder.n_exog)
    if (count := len(new.holes)) < 2:
        raise ValueError(
            f'by="predictor" describes a batch of rows, and was given {count}. For one row, use '
            "explain()."
        )
    total = new.predict(equation, results._distribution).eta
    total = total - at_the_average(equation, results._distribution)[:, None]
    sums = sum(np.nansum(own, axis=2) for own in shares_by_term(equation, new, total))
    at = encoder.unpenalized.width + np.searchsorted(new.columns, columns)
    effects = presenter.centred(np.asarray(sums)[:, at] / np.sum(~np.isnan(total[0])))
    order = largest(np.nan_to_num(norms(effects)), len(columns))
    _, shift, spread = moments(new, equation, columns)[:, order]
    names = encoder.exog_labels(columns[order]).rename("predictor")
    table = pd.DataFrame({"shift": shift, "spread_ratio": spread}, names)
    effects = effects[:, order] * results._distribution.units
    return presenter.by_term([table.assign(effect=own) for own in effects])
