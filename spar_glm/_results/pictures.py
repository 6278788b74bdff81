"""The plot methods for predictions. They check options and gather data; `_display` draws."""

from typing import Any, Literal, get_args

import numpy as np

from .._display import fit_plots
from .._display.canvas import Axes, Figure
from .._display.effect_plots import draw_dependence
from .._display.wording import caveat
from .._responses import MOST_PANELS, Picture
from .._support import Floats, NotAvailableError, check_choice, numerics, quiet
from .cohort import Cohort
from .dependence import dependence, label_of
from .state import State
from .validating import held_out

Kind = Literal["scatter", "rootogram", "roc", "calibration", "confusion", "survival", "decision"]


def plot_predictions(
    self: State,
    kind: Kind | None = None,
    *,
    data: Any = None,
    times: Any = None,
    n_groups: int | None = None,
    output: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw out-of-fold predictions, or those for a second cohort, against the response.

    Parameters
    ----------
    kind : str, optional
        Numbers have "scatter", observed against predicted, and counts also "rootogram": how often
        each count occurs, against what the family expects. Classes have "roc", "calibration",
        "confusion" and "decision", the net benefit of acting on the risks. A Cox model has
        "survival" (Kaplan-Meier curves by predicted risk), "calibration" and "decision".
        The default is the first of these, but "confusion" for a multinomial fit, and for a
        binary one "roc" beside "calibration", or "roc" alone on a given `ax`.
    data : DataFrame or tuple, optional
        As for `performance`. Its risk groups are cut where those of the training rows are.
    times : float or array_like, optional
        For survival, the times of "calibration" and "decision". The default is about the
        median time of the events.
    n_groups : int, optional
        The number of risk groups (default 3) or of calibration bins (3 to 10, by the rows).
    output : label or list of labels, optional
        The responses that get a panel, or the classes that get a line against the rest.
    ax : matplotlib.axes.Axes, optional
        By default a new figure is made. Several panels take the place of `ax`.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    ValueError
        Without `data`, if the fit has no folds or no longer holds its training rows.
    """
    presenter = self._presenter
    if kind is not None:
        check_choice("kind", kind, get_args(Kind))
    kinds = presenter.default_pictures(one=ax is not None) if kind is None else (kind,)
    source = "out of fold" if data is None else "new rows"
    asked = Picture(kinds, source, output, n_groups, presenter.checked_times(times), ax)
    presenter.check_picture(asked)
    if data is None and not self._validation.n_folds:
        raise NotAvailableError(
            "plot_predictions needs out-of-fold predictions, and this fit has no folds. Its "
            "fit to the training rows looks far better than new data will. Pass a second "
            "cohort as data, or fit with folds, as in fit(cv=5)."
        )
    if data is None:
        assessment = held_out(self, "plot_predictions", reported=False)
    else:
        groups = {"groups": None} if presenter.draws_groups else {}
        assessment = Cohort(self, data, **groups).assessment()
    with quiet():
        source += " (optimistic)" * assessment.optimistic
        wider = own.overdispersion if (own := self._validation.conformal) else None
        asked = asked._replace(source=source, overdispersion=wider)
        return presenter.draw_predictions(assessment, asked)


def plot_effect(
    self: State,
    name: Any,
    *,
    which: Literal["mean", "linear"] = "mean",
    output: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the mean prediction as one predictor moves over its range.

    This is a partial dependence. The predictor is set to each value in all training rows, the
    other columns stay as they are, and the predictions are averaged. At most 500 rows are
    used, and fewer if the data are very wide. A rug shows the training values. The curve
    describes the fit and no cause: correlated predictors share an effect.

    Parameters
    ----------
    name : label
        A penalised or an unpenalised column of the data, numeric or categorical. All terms
        that a formula makes from it move together. A term of one column stands for that column.
    which : {"mean", "linear"}, default "mean"
        What to average, as in `predict`. Hazards are averaged on the log scale, and are
        relative to an average training row.
    output : label or list of labels, optional
        The classes that get a line, or the responses that get a panel.
    ax : matplotlib.axes.Axes, optional
        By default a new figure is made. Several panels take the place of `ax`.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    ValueError
        After `remove_data` or `load`, as it needs the training rows.
    """
    check_choice("which", which, ["mean", "linear"])
    self._rows("plot_effect", "Draw it before those")
    name = label_of(name, self._encoder)
    outputs, labels, lines = self._presenter.effect_axes(which, output)

    def report(eta: Floats, mu: Floats) -> Floats:
        if which == "mean":
            return self._presenter.means(eta, mu, 0)[outputs]
        return (self._users_linear(eta) + self._shift)[outputs]

    with numerics():
        curves = dependence(name, self._design, self._equation, self._distribution, report)
    if self._encoder.snv and name in self._encoder.exog_names:
        name = f"{name} (standard normal variate)"
    return draw_dependence(curves, name, labels, lines, ax)


def plot_tuning(
    self: State,
    *,
    along: Literal["threshold", "n_models"] | None = None,
    show: Literal["score", "n_active"] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw `tuning`: a grid's scores, a blend's candidates, or a panel's score by its size.

    The best point is marked. After `fit_cv` so is the choice of the 1-SE rule, and the best
    point's curve has a band of one standard error. The thresholds of the grid are drawn at
    equal steps, under the number of predictors that each leaves active.

    Parameters
    ----------
    along : {"threshold", "n_models"}, optional
        The horizontal axis. The default is the threshold, unless only the size was tuned.
    show : {"score", "n_active"}, optional
        The vertical axis: the measure (default), or the number of active predictors.
    ax : matplotlib.axes.Axes, optional
        By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_choice("along", along or "threshold", ["threshold", "n_models"])
    check_choice("show", show or "score", ["score", "n_active"])
    return fit_plots.draw_tuning(self._fitted, along, show, ax)


def plot_residuals(
    self: State,
    kind: Literal["deviance", "pearson", "response"] = "deviance",
    *,
    output: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw residuals against predicted means, with their averages over bins of the means.

    Both are out of fold. After ``fit(cv=None)`` they are those of the training
    fit, which with many predictors looks far better than new data will. Rows with no weight,
    and rows that no fold held out, have no such residual. Each class is drawn as a binary
    response against the rest. A Cox model's residuals stand against the log hazard,
    relative to an average training row.

    Parameters
    ----------
    kind : {"deviance", "pearson", "response"}, default "deviance"
        For a Cox model, "response" gives the martingale residuals.
    output : label or list of labels, optional
        The classes or responses to draw. By default each has a panel, up to twelve.
    ax : matplotlib.axes.Axes, optional
        By default a new figure is made. Several panels take the place of `ax`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_choice("kind", kind, ["deviance", "pearson", "response"])
    training, presenter = self._rows("plot_residuals", "Draw it before those"), self._presenter
    means, rows, inputs = training.means, "training fit", self._design.inputs
    if training.cv_means is not None:
        means, rows = training.cv_means, "out of fold" + caveat(self._validation)
    drawn = np.flatnonzero((inputs.weights > 0) & ~np.isnan(means[0]))
    loss, mu, inputs = training.problem.loss.take(drawn), means[:, drawn], inputs.take(drawn)
    with quiet():
        name, residuals, which = presenter.residuals_to_draw(loss, kind, mu)
        residuals *= inputs.trials if kind == "response" else inputs.var_weights**0.5
        x = mu if which == "mean" else self._distribution.link(mu)
    panels = []
    for k, heading in presenter.panels(output, MOST_PANELS).items():
        points = np.array([x[k], residuals[k], inputs.freq_weights])[:, loss.known[k]]
        panels.append((presenter.prediction_name(which, heading), *points))
    return fit_plots.draw_residuals(panels, name, rows, self._distribution.counts, ax)
