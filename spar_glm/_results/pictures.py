"""The plot methods of the results. They check options and gather data; `_display` draws."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._display import coef_plots, fit_plots
from .._display.arrangement import arrange
from .._display.wording import caveat
from .._support.options import check_choice, check_integer
from .predicting import Predicting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Pictures(Predicting):
    """The plots of `SPARResults`."""

    # SPARResults has these.
    _coefficients: Any
    _residuals: Any

    def plot_coefs(
        self,
        *,
        span: tuple[float, float] | None = None,
        order: Any = None,
        groups: Any = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw every member's standardised coefficients, as in the paper.

        Predictors run along the horizontal axis. Above each, its coefficients are stacked from the
        largest to the smallest in size, red if positive and blue if negative. After `fit_adaptive`
        a member's height is its weight. Where several predictors fall on one pixel, it shows the
        largest of their coefficients.

        Parameters
        ----------
        span : (float, float), optional
            The left and the right end of the axis, both included. They are numeric names if those
            are the axis, and otherwise positions counted from 1, after `order` and `groups`.
        order : {"data", "size"} or list of names, optional
            The order of the columns, decreasing size of the averaged coefficient, or just these
            predictors. By default numeric names, such as wavenumbers, are the axis, with any other
            predictors beside it; without such names the default is "data".
        groups : callable, dict, Series or list, optional
            Each predictor's group: by its name, or as a list with a label for every predictor.
            Groups are drawn side by side in the order of their first appearance.
        ax : matplotlib.axes.Axes, optional
            By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        coefficients, encoder = self._coefficients, self._encoder
        placed = arrange(encoder, partial(coefficients.leading, None), span, order, groups)
        return coef_plots.draw_members(coefficients.members, placed, encoder, ax)

    def plot_coef_distribution(self, top: int = 20, *, ax: Axes | None = None) -> Figure:
        """Draw the leading predictors, each with its standardised coefficient in every member.

        The share of members that use a predictor stands beside it. After `fit_adaptive` members
        count by their weights, which the areas of the dots show. The spread is no standard error.

        Parameters
        ----------
        top : int, default 20
            Draw at most this many active predictors, by decreasing standardised size.
        ax : matplotlib.axes.Axes, optional
            By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        coefficients = self._coefficients
        active = len(coefficients.combined.slots)
        columns = coefficients.leading(min(check_integer("top", top, 1), active))
        table, values = coefficients.table(columns), coefficients.standardized(columns)
        weights = coefficients.members.member_weights
        return coef_plots.draw_spread(table, values, weights, coefficients.aggregate, ax)

    def plot_tuning(
        self,
        *,
        along: Literal["threshold", "n_models"] | None = None,
        show: Literal["score", "n_active"] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the grid of `tuning`, or after `fit_adaptive` the candidates and their weights.

        The best point is marked. After `fit_cv` so is the choice of the 1-SE rule, and the best
        point's curve has a band of one standard error.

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
        record = self._record
        if record.blend:
            if along is not None or show is not None:
                raise ValueError(
                    "along and show describe the grid of fit or fit_cv, and fit_adaptive has none. "
                    "Leave them out to draw its candidates."
                )
            return fit_plots.draw_candidates(record.blend, record, ax)
        grid = record.grid
        assert grid is not None
        if along is None:
            along = (
                "n_models" if np.ptp(grid.n_models) and not np.ptp(grid.threshold) else "threshold"
            )
        show = "score" if show is None else show
        check_choice("along", along, ["threshold", "n_models"])
        check_choice("show", show, ["score", "n_active"])
        return fit_plots.draw_grid(record, grid, along, show, ax)

    def plot_residuals(
        self,
        kind: Literal["deviance", "pearson", "response"] = "deviance",
        *,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw residuals against predicted means, with their averages over bins of the means.

        After `fit_cv` or `fit_adaptive` both are out of fold. After `fit` they are the training
        fit, which with many predictors looks far better than new data will. Rows with no weight,
        and rows that no fold held out, have no such residual.

        Parameters
        ----------
        kind : {"deviance", "pearson", "response"}, default "deviance"
        ax : matplotlib.axes.Axes, optional
            By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        check_choice("kind", kind, ["deviance", "pearson", "response"])
        training, design, record = self._rows(), self._design, self._record
        (means,) = training.means if training.cv_means is None else training.cv_means
        drawn = (design.var_weights * design.freq_weights > 0) & ~np.isnan(means)
        means, residuals = means[drawn], np.asarray(self._residuals(kind, means[None]))[drawn]
        rows = "training fit" if training.cv_means is None else "out of fold" + caveat(record)
        frequencies, response = design.freq_weights[drawn], self._encoder.endog_name
        return fit_plots.draw_residuals(means, residuals, frequencies, kind, response, rows, ax)
