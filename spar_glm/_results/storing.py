"""What leaves the program: the saved file, the exported equation, and results without data."""

from os import PathLike

from .. import _storage
from .._storage.exported import export_equation
from .._support import NotAvailableError, check_flag
from .estimates import params
from .holes import MOST_MISSING, Reliance
from .state import State


def save(self: State, path: str | PathLike[str], *, training_rows: bool = False) -> None:
    """Write the results to one file, with no pickle.

    The file holds no training row unless you allow it. It does hold names, levels, means and
    scales, the knots of splines, and for a Cox model the times of the training events.

    Parameters
    ----------
    path : str or path
        An existing file is replaced only once the new one is whole.
    training_rows : bool, default False
        Allow the file to hold the training rows of the predictors. A kernel, which
        ``fit_adaptive(nonlinear=True)`` may use, cannot predict without them.

    Raises
    ------
    ValueError
        If the fit holds training rows, and `training_rows` is False.

    See Also
    --------
    load
    """
    _check_training_rows(self, "save(path, training_rows=True)", training_rows)
    _storage.write(path, self._fitted, self._encoder, self._distribution)


def export(self: State, path: str | PathLike[str]) -> None:
    """Write the fitted equation as plain JSON, from which any program can score a row.

    The file holds the link, each term's coefficient with what is done to its value first, and
    any baseline hazard. It holds no intervals, and `load` does not read it.

    Parameters
    ----------
    path : str or path
        An existing file is replaced only once the new one is whole.

    Raises
    ------
    ValueError
        If the fit has no coefficients, or a term or the link needs Python code.

    Notes
    -----
    The file has these keys, unless they do not apply. The intercept, the coefficients and the
    bounds have an entry for each class or response.

    ``format``, ``version``
        ``"spar_glm equation"``, and 2 if the file has ``levels`` or else 1.
    ``link``
        Its ``name`` is that of statsmodels' class in lower case, such as ``logit``, or
        ``softmax``. A ``power`` or ``alpha`` stands beside it.
    ``classes``, ``responses``
        Their labels, in order. For two classes under a binomial family, the mean is the
        probability of the second.
    ``offset``, ``exposure``
        The columns that hold them. The offset and the logarithm of the exposure are added last.
    ``snv``
        Lists of columns. Before anything else, centre the row's values in each list and divide
        them by their standard deviation (with n − 1), passing over missing ones.
    ``intercept``
        The linear predictor where every term is at its ``center``.
    ``terms``
        Each has a ``name``, and adds ``(value - center) * coefficient``. Its value starts as
        the product of its ``factors``. Then, in this order, replace a missing value by
        ``fill``, clip to ``clip``, interpolate the ``scores`` between the ``knots``, and clip
        to the ``fence``.
    ``factors``
        Each is the value of a ``column``. With ``levels``, take the entry of ``values`` for
        the row's level. With ``divide``, take ``(value - subtract) / divide``. Replace a
        missing value by ``fill``. The factors of an interaction are centred in this way.
    ``levels``
        By column, all the levels of a factor that has over 20. Its terms list only some, and
        the rest have the value ``otherwise``.
    ``params``
        With centred interactions, the coefficients of the formula's own terms, as in `params`.
        Inside the fence, they give the same linear predictor.
    ``most_missing``
        A row has no prediction if it misses a column in every term of one ``block``, or in
        terms whose ``share`` adds up to more than this.
    ``bounds``
        Clip the sum of the intercept and the ``penalized`` terms to ``usual``, or to ``fenced``
        if a fence changed a value. If ``cover_unpenalized``, which only models from release
        0.2.0 have, that sum includes all terms.
    ``cutoff``
        After `with_cutoff`. A row whose mean is above it gets the second of two classes.
    ``cutpoints``
        For ordered classes. The inverse link of a cutpoint minus the linear predictor is the
        probability of that class or a lower one.
    ``baseline``, ``strata``
        For survival, an entry for each ``stratum`` of the columns ``strata``. Take the
        ``log_cumulative_hazard`` at the last of the ``times`` that is not after t. Survival is
        then exp(−exp(that + linear predictor)), and 1 before the first time. ``follow_up`` is
        the last time observed; survival is unknown after it. A fit without folds may have no
        ``baseline``.
    """
    self._require_linear("export()")
    if self._predictor.choice.average == "response":
        raise NotAvailableError(
            'With average="response" the predictions follow from no single equation. Export '
            'select(average="link") instead.'
        )
    mean, predictor = self._coefficients.mean.compact(), self._predictor
    shares = Reliance.of(self._equation, None, predictor.reference).shares_of(mean.index)
    fit = mean, predictor, self._shift, self._presenter
    export_equation(path, *fit, (shares, MOST_MISSING), params(self))


def remove_data(self: State, *, training_rows: bool = False) -> None:
    """Forget the model and its data, in place. What stays is what `save` would write.

    Coefficients, `summary`, predictions and their intervals stay; fitted values, residuals
    and `cv_predictions` go.

    Parameters
    ----------
    training_rows : bool, default False
        Allow a kernel to keep the training rows of its predictors, as in `save`.

    Raises
    ------
    ValueError
        If the fit holds training rows, and `training_rows` is False.
    """
    _check_training_rows(self, "remove_data(training_rows=True)", training_rows)
    self._training = self._model = self._recalibrated_on = None


def _check_training_rows(results: State, call: str, allowed: bool) -> None:
    check_flag("training_rows", allowed)
    if not allowed and results._fitted.holds_training_rows:
        raise ValueError(
            "This fit has a kernel, which predicts from the training rows, so their values "
            "can be read from any copy of it. If all who get one may see those rows, call "
            f"{call}. Otherwise fit without nonlinear=True."
        )
