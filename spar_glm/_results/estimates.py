"""The methods of the results that give coefficients and effects."""

from typing import Any

import pandas as pd

from .._fitted import Ensemble
from .._matrix import union
from .._responses import Presenter
from .._support import NotAvailableError, check_flag, check_integer, norms, quiet
from .coefficients import exponentiated, joined, largest
from .state import State


def params(self: State) -> Any:
    """The averaged coefficients on the original scale, with ``"Intercept"`` first.

    A Series, or a DataFrame with a column for each class or response. Each term's coefficients
    sum to 0 over the classes. A Cox model has no intercept. Under ``transform="rank"`` they are
    per unit of normal score. A fit with ``nonlinear=True`` has only `effects`.
    """
    self._require_linear("params")
    own, (terms, names) = self._coefficients, self._coefficients.terms()
    return self._presenter.labelled(own.original(own.mean, terms)[0], names)


def intercept(self: State) -> Any:
    """The averaged intercept on the original scale; a Series over classes or responses."""
    self._require_linear("intercept")
    if not self._presenter.has_intercept:
        raise NotAvailableError(self._presenter.no_intercept)
    (values,) = self._coefficients.intercepts(self._coefficients.mean)
    return self._presenter.by_output(values, "Intercept")


def model_params(self: State) -> pd.DataFrame:
    """Terms × members on the original scale, after thresholding.

    With several classes or responses, the columns are (class or response, member).
    """
    self._require_linear("model_params")
    members, (terms, names) = self._coefficients.members, self._coefficients.terms()
    values = self._coefficients.original(members, terms)
    return self._by_member(members.under_shared_weights(values), names)


def model_weights(self: State) -> pd.Series:
    """The members' weights: ``model_params @ model_weights`` is the mean of the members.

    All classes or responses share them: use ``model_params[label] @ model_weights``. Several
    responses weigh the members differently, so these are the averages, and `model_params`
    stretches each member's distance from a response's mean to match.
    """
    return pd.Series(self._coefficients.members.member_weights, self._member_names, copy=True)


def screening_coef(self: State) -> Any:
    """The screening coefficients of the standardised predictors; None if `draws` were given.

    With several classes or responses there is a column for each, unless the screening gave
    one vector for all.
    """
    coef, names = self._fitted.details.screening_coef, self._encoder.exog_names
    if coef is None:
        return None
    if len(coef) == 1:
        return pd.Series(coef[0], names, copy=True)
    return self._presenter.labelled(coef * self._distribution.units, names)


def annotation_effects(self: State) -> pd.Series:
    """For each annotation, the learned change in the log prior variance of a coefficient.

    A positive one means less shrinkage. It is for one standard deviation of a number's normal
    score, for True against False, or for a category against the average. For numbers of both signs
    it is that of their size, if that matters more; the summary then says so.
    """
    if not (found := self._fitted.provenance.annotations):
        raise NotAvailableError("annotation_effects needs a model that was given annotations=.")
    return pd.Series({own.name: own.effect for own in found}, name="effect").rename_axis(
        "annotation"
    )


def n_active(self: State) -> int:
    """The number of penalised predictors that count in the predictions, for any output."""
    if self._predictor.nonlinear:
        parts = self._equation.summands
        used = (p.index[p.slots] if isinstance(p, Ensemble) else p.index for p in parts)
        return len(union(used, self._encoder.n_exog))
    return len(self._coefficients.mean.slots) + len(self._coefficients.implied)


def coef_table(self: State, top: int | None = None, *, exponentiate: bool = False) -> pd.DataFrame:
    """Tabulate the coefficients and their distribution over the members.

    Parameters
    ----------
    top : int, optional
        Give only this many penalised predictors. By default all terms are given, with the
        intercept and the unpenalised terms first.
    exponentiate : bool, default False
        Give ``coef``, ``std_coef`` and the quantiles as ratios, and leave out ``sd``. They are
        odds ratios under the logit link, rate or mean ratios under the log link, and hazard
        ratios for Cox and the complementary log-log link. For classes, divide the entries of
        two classes to get the odds ratio between them. Other links are refused. The ratios
        are shrunk towards 1, like the coefficients towards 0.

    Returns
    -------
    DataFrame
        A row for each term, by decreasing size of ``std_coef``, the coefficient times its
        predictor's standard deviation. ``coef`` is as in `params`. ``share_used`` and
        ``share_positive`` are shares of all members. ``sd``, ``q05``, ``q25``, ``median``,
        ``q75`` and ``q95`` describe the members' coefficients on the original scale, zeros
        included. Members count by their `model_weights`. After `fit_adaptive` they are mostly
        ridge fits to the same rows, which agree on noise too: their spread is no evidence.

        The factors of an interaction are centred for the fit. ``coef`` is that of the formula's
        own term, but ``std_coef`` is the effect where the other factors are at their means.

        With several classes or responses the rows are (term, class or response). Terms are
        ranked by the norm of their ``std_coef``, in which responses count equally whatever
        their units, and `top` counts terms.
    """
    self._require_linear("coef_table()")
    ratio, own = ratio_of(self._presenter, exponentiate), self._coefficients
    if top is None:
        terms = own.terms(own.leading(self._encoder.n_exog))
    else:
        terms = own.penalized(own.leading(check_integer("top", top, 0)))
    table = self._presenter.by_term([own.table(k, *terms) for k in self._presenter.panels()])
    return exponentiated(table).rename_axis(columns=ratio) if ratio else table


def effects(self: State, top: int | None = None) -> pd.DataFrame:
    """Tabulate how far each term moves the linear predictor, after any fit.

    An effect is a slope, averaged over the training rows. So a predictor whose effect rises
    and then falls can matter more than it shows here; `plot_effect` draws its shape.

    Parameters
    ----------
    top : int, optional
        Give only this many penalised predictors. By default all terms but the intercept are
        given, the unpenalised ones among them.

    Returns
    -------
    DataFrame
        A row for each term, by decreasing size of ``effect``: the average change in the linear
        predictor for one standard deviation of the term, or of its normal score where the fit
        uses ranks. For a linear fit it is the ``std_coef`` of `coef_table`. Several classes or
        responses are laid out and ranked as they are there.
    """
    encoder, slopes = self._encoder, self._coefficients.slopes()
    if top is None:
        order = largest(norms(slopes), slopes.shape[1])
        names = joined(encoder.unpenalized_names, encoder.exog_names)[order]
    else:
        slopes = slopes[:, encoder.unpenalized.width :]
        order = largest(norms(slopes), check_integer("top", top, 0))
        names = encoder.exog_labels(order)
    values = slopes[:, order] * self._distribution.units
    return self._presenter.by_term([pd.DataFrame({"effect": own}, names) for own in values])


def ratio_of(presenter: Presenter, exponentiate: bool) -> str | None:
    """What any exponentiated coefficients are called; an error if they are no ratios."""
    check_flag("exponentiate", exponentiate)
    with quiet():
        name = presenter.ratio_name() if exponentiate else None
    if exponentiate and not name:
        raise ValueError(
            f"Under {presenter.distribution.name} the exponential of a coefficient is not a ratio. "
            "exponentiate=True needs a logit, log or complementary log-log link, or a Cox model."
        )
    return name
